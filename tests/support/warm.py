"""Fills numba's cache before the tests, so that no process compiles it again, or times out on it."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from arraynav.calibration.apply import Corrector
from arraynav.calibration.identifier import Identifier
from arraynav.calibration.model import Calibration
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.fusion import navigator, set_up
from arraynav.fusion.aids.kinds import KINDS
from arraynav.fusion.maths.plug_in import address_of
from arraynav.fusion.state import STATE
from arraynav.tables.plain_rows import plain_rows
from arraynav.tools.export.text_rows import text_rows

# The two halves take about as long, and each holds what shares most code.
WITH_THE_TICK = [set_up.reduce_aligned, set_up.reduce_screened, set_up.diagnose, set_up.reduce_alone]


def tick_and_sensors():
    navigator._compiled_tick()
    for plug_in in WITH_THE_TICK:
        address_of(plug_in, STATE)
    board = make_board(BoardSettings(model="mimu4444"))
    board.prepare()
    Corrector(Calibration("mimu4444", board.sensors.numbers), board.sensors).prepare()
    Identifier(9.81, None).prepare()
    plain_rows("1,2", 1, ",", 2, [0])
    text_rows(np.zeros(1), np.zeros((1, 1)), ",", True)


def aids():
    """Every other plug-in that `set_up` can link, and those of each kind of measurement."""
    named = [own for own in vars(set_up).values() if hasattr(own, "py_func") and own not in WITH_THE_TICK]
    of_kinds = [own for kind in KINDS for own in (kind.predict, kind.way_back) if own]
    for plug_in in named + of_kinds:
        address_of(plug_in, STATE)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(tick_and_sensors), pool.submit(aids)]:
            job.result()
