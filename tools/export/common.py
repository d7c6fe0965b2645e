"""What the trajectory writers share."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arraynav.errors import InputError
from arraynav.fusion import Array, Flag
from arraynav.pipeline.config import Origin

WORLD_FRAME = "map"
"""Not `odom`, which REP 105 keeps for estimates that never jump."""
BODY_FRAME = "imu_link"
# The share of the largest singular value below which sensors on a line do not see a turn.
_UNSEEN = 1e-12


class Noise(NamedTuple):
    """The (3, 3) covariances of one sample of the array as a whole; zero where unknown."""

    rate: np.ndarray = np.zeros((3, 3))
    force: np.ndarray = np.zeros((3, 3))


Writer = Callable[[Path, Iterable[np.ndarray], Noise, Origin | None], None]
"""Writes blocks of POSE rows, none of them empty, as they come. Their times are the file's."""


def noise_of(array: Array, model: str) -> Noise:
    """The white noise of the gyros' weighted mean, and of the force that least squares finds at the origin.

    An origin away from the sensors' centre takes on the noise of the angular acceleration too.
    """
    rate_weight = 0.0 if model == "gyro-free" else np.sum(array.gyro_noise**-2.0)
    arms = np.vstack([array.positions, np.zeros(3)]) - array.centre
    # The force at each place, by the force and the angular acceleration at the centre.
    *sensed, at_origin = (np.hstack([np.eye(3), np.cross(arm, np.eye(3))]) for arm in arms)
    weights = array.projectors / array.accel_noise[:, None, None] ** 2
    information = np.einsum("nia,nij,njb->ab", sensed, weights, sensed)
    force = at_origin @ np.linalg.pinv(information, _UNSEEN) @ at_origin.T
    return Noise(np.eye(3) / (rate_weight or np.inf), force)


def check_new_bag(path: Path) -> None:
    """As with `ros2 bag record`, nothing is replaced."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and a bag is a new folder: choose another name, or remove it first")


def measured(poses: np.ndarray) -> np.ndarray:
    """Which rows hold readings of their own. The others repeat old ones, which no IMU file should."""
    return poses["flags"] & Flag.NO_DATA == 0
