"""Fills numba's cache before the tests, so that no process compiles it again, or times out on it."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from arraynav.calibration.apply import Corrector
from arraynav.calibration.model import Calibration
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.fusion import Array, Navigator
from arraynav.fusion.aids.bounded import stay_near
from arraynav.fusion.aids.foot import take_stance
from arraynav.fusion.aids.gate import take_measurements
from arraynav.fusion.aids.kinds import KINDS
from arraynav.fusion.aids.stillness import take_rate
from arraynav.fusion.aids.wheels import keep_to_wheels
from arraynav.fusion.core.earth import follow_earth
from arraynav.fusion.core.modes.orders import obey
from arraynav.fusion.maths.plug_in import address_of
from arraynav.fusion.state import STATE


def tick():
    Navigator(Array([[0, 0, 0]])).run([], np.empty((0, 6, 1)))


def the_rest():
    board = make_board(BoardSettings(model="mimu4444"))
    board.prepare()
    Corrector(Calibration("mimu4444", board.sensors.numbers), board.sensors).prepare()
    for plug_in in (take_rate, take_measurements, keep_to_wheels, stay_near, take_stance, follow_earth, obey):
        address_of(plug_in, STATE)
    for kind in KINDS:
        for plug_in in filter(None, (kind.predict, kind.way_back)):
            address_of(plug_in, STATE)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(tick), pool.submit(the_rest)]:
            job.result()
