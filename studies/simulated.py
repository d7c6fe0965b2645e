"""What simulated studies share: the 32-IMU board and the service's tuning."""

from dataclasses import replace

import numpy as np

from arraynav.drivers.frames import Sensors
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.fusion.settings import Model, Settings
from arraynav.pipeline.filter_config import FilterConfig, MotionConfig, filter_settings


def mimu4444(**each: float) -> Sensors:
    """The board's sensors, with any of their fields set to one value for all."""
    sensors = make_board(BoardSettings(model="mimu4444")).sensors
    changes: dict = {name: np.full(len(sensors.numbers), value) for name, value in each.items()}
    return replace(sensors, **changes)


def service_settings(model: Model, calibrated: bool) -> Settings:
    """The tuning of a configuration that names only the model."""
    table, aiding = FilterConfig.model_validate({"model": model}), MotionConfig.model_validate({})
    return filter_settings(table, aiding, calibrated)
