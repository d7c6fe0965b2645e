"""Fills numba's cache before the tests, so that no process compiles it again, or times out on it."""

from concurrent.futures import ProcessPoolExecutor

from arraynav.calibration.apply import Corrector
from arraynav.calibration.model import Calibration
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.fusion import Array, Navigator


def tick():
    Navigator(Array([[0, 0, 0]])).prepare()


def front_end():
    board = make_board(BoardSettings(model="mimu4444"))
    board.prepare()
    Corrector(Calibration("mimu4444", board.sensors.numbers), board.sensors).prepare()


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(tick), pool.submit(front_end)]:
            job.result()
