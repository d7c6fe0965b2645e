"""What the trajectory writers share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arraynav.fusion import Array, Flag

WORLD_FRAME = "map"
"""Not `odom`, which REP 105 keeps for estimates that never jump."""
BODY_FRAME = "imu_link"


class Noise(NamedTuple):
    """The (3, 3) covariances of one sample of the array as a whole; zero where unknown."""

    rate: np.ndarray = np.zeros((3, 3))
    force: np.ndarray = np.zeros((3, 3))


Writer = Callable[[Path, Iterable[np.ndarray], Noise], None]
"""Writes blocks of POSE rows, none of them empty, as they come. Their times are the file's."""


def noise_of(array: Array, model: str) -> Noise:
    """The white noise of the sensors' weighted mean."""
    rate_weight = 0.0 if model == "gyro-free" else np.sum(array.gyro_noise**-2.0)
    force_weight = np.tensordot(array.accel_noise**-2.0, array.projectors, 1)
    return Noise(np.eye(3) / (rate_weight or np.inf), np.linalg.pinv(force_weight))


def measured(poses: np.ndarray) -> np.ndarray:
    """Which rows hold readings of their own. The others repeat old ones, which no IMU file should."""
    return poses["flags"] & Flag.NO_DATA == 0
