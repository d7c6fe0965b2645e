"""A calibration file whose effect is easy to predict."""

import numpy as np

from arraynav.calibration.model import Calibration, Estimate
from arraynav.calibration.store import save

BIAS = 0.1


def write_calibration(path, numbers, board_id=None):
    """Every accelerometer has the same bias on each of its chip's axes."""
    bias = Estimate(np.full((len(numbers), 3), BIAS), np.full((len(numbers), 3), 0.1))
    save(
        Calibration(model="mimu4444", numbers=numbers, board_id=board_id, estimates={"accel_bias": bias}),
        path,
    )
    return path
