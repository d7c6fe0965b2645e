"""Errors of attitude, between quaternions."""

import numpy as np
from scipy.spatial.transform import Rotation


def attitude_error(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The rotation vectors, in the world's axes, that turn estimated quaternions into the true ones."""
    return (Rotation.from_quat(truth) * Rotation.from_quat(estimate).inv()).as_rotvec()


def tilt_error(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The angles between estimated and true "up" in the body."""
    ours, true = (Rotation.from_quat(q).inv().apply([0.0, 0.0, 1.0]) for q in (estimate, truth))
    return np.arctan2(np.linalg.norm(np.cross(ours, true), axis=-1), np.sum(ours * true, axis=-1))
