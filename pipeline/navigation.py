"""The second half of the pipeline: the filter that a configuration describes."""

from arraynav.drivers.frames import Sensors
from arraynav.errors import InputError
from arraynav.fusion import Array, LayoutError, Navigator, Settings
from arraynav.pipeline.config import Config
from arraynav.pipeline.filter_config import filter_settings


def array_of(sensors: Sensors) -> Array:
    return Array(
        sensors.positions,
        accel_noise=sensors.accel_noise,
        gyro_noise=sensors.gyro_noise,
        accel_bias=sensors.accel_bias,
        gyro_bias=sensors.gyro_bias,
        gyro_limit=sensors.gyro_limit,
        axes=sensors.axes,
    )


def settings_of(config: Config, sensors: Sensors, calibrated: bool) -> Settings:
    return filter_settings(config.filter, config.aiding, calibrated, sensors.scale_std)


def make_navigator(config: Config, sensors: Sensors, calibrated: bool) -> Navigator:
    try:
        return Navigator(array_of(sensors), settings_of(config, sensors, calibrated))
    except LayoutError as error:
        raise InputError(str(error)) from error
