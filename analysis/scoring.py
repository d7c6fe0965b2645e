"""What simulated studies share: the 32-IMU board, the service's tuning, and errors of attitude."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.daemon.filter_config import FilterConfig, MotionConfig, filter_settings
from arraynav.drivers.frames import Sensors
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.fusion.settings import Model, Settings


def mimu4444(**each: float) -> Sensors:
    """The board's sensors, with any of their fields set to one value for all."""
    sensors = make_board(BoardSettings(model="mimu4444")).sensors
    changes: dict = {name: np.full(len(sensors.numbers), value) for name, value in each.items()}
    return replace(sensors, **changes)


def service_settings(model: Model, calibrated: bool) -> Settings:
    """The tuning of a configuration that names only the model."""
    table, aiding = FilterConfig.model_validate({"model": model}), MotionConfig.model_validate({})
    return filter_settings(table, aiding, calibrated)


def attitude_error(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The rotation vectors, in the world's axes, that turn estimated quaternions into the true ones."""
    return (Rotation.from_quat(truth) * Rotation.from_quat(estimate).inv()).as_rotvec()


def tilt_error(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The angles between estimated and true "up" in the body."""
    ours, true = (Rotation.from_quat(q).inv().apply([0.0, 0.0, 1.0]) for q in (estimate, truth))
    return np.arctan2(np.linalg.norm(np.cross(ours, true), axis=-1), np.sum(ours * true, axis=-1))
