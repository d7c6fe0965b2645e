"""A small calibration file."""

import numpy as np

from arraynav.calibration.model import Calibration, Estimate
from arraynav.calibration.store import save


def write_calibration(path, imus=8, board_id=None):
    bias = Estimate(np.full((imus, 3), 0.05), np.full((imus, 3), 0.1))
    save(Calibration("mimu4444", tuple(range(1, imus + 1)), board_id, {"accel_bias": bias}), path)
    return path
