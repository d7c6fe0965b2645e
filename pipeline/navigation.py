"""The second half of the pipeline: the filter that a configuration describes."""

from dataclasses import replace

import numpy as np

from arraynav.calibration.in_motion import can_align
from arraynav.drivers.frames import Sensors
from arraynav.errors import InputError
from arraynav.fusion import Alignment, Array, LayoutError, Navigator, Settings
from arraynav.pipeline.config import Config
from arraynav.pipeline.filter_config import filter_settings
from arraynav.pipeline.identification import Identification

_USUAL_LATENCY = 0.003  # seconds: the delay of a MEMS gyro's low-pass filter, at a bandwidth near 100 Hz


def array_of(sensors: Sensors, alignment: Alignment | None = None) -> Array:
    return Array(
        sensors.positions,
        accel_noise=sensors.accel_noise,
        gyro_noise=sensors.gyro_noise,
        accel_bias=sensors.accel_bias,
        gyro_bias=sensors.gyro_bias,
        gyro_limit=sensors.gyro_limit,
        axes=sensors.axes,
        alignment=alignment,
    )


def self_aligns(config: Config, sensors: Sensors, calibrated: bool) -> bool:
    """One board's chips share a clock and have their places from the drawing. Others' IMUs have neither."""
    if not can_align(sensors) or config.filter.model == "gyro-free":
        return False
    if config.filter.self_align is not None:
        return config.filter.self_align
    loose = config.board[0].model == "csv" or (len(config.board) > 1 and not calibrated)
    return loose or sensors.alignment is not None


def configured_array(config: Config, sensors: Sensors, calibrated: bool) -> Array:
    """The array that the service would use, with what a calibration says of its alignment as the prior."""
    if not self_aligns(config, sensors, calibrated):
        return array_of(sensors)
    prior = Alignment.unknown(sensors.positions)
    if sensors.alignment is not None:
        value, std = sensors.alignment.transpose(1, 0, 2)
        prior = Alignment(np.where(np.isnan(std), 0.0, value), np.fmin(std, prior.std))
    return array_of(sensors, prior)


def settings_of(config: Config, sensors: Sensors, calibrated: bool, alone: bool = False) -> Settings:
    """With `alone`, the settings for any one of the sensors."""
    aligning = not alone and self_aligns(config, sensors, calibrated)
    bias = float(np.max(sensors.gyro_bias))
    # Where the orientation is all that is wanted, and the chip is unknown, a usual delay is the best guess.
    guessed = config.aiding.motion == "bounded" and config.board[0].model == "csv" and not calibrated
    return replace(
        filter_settings(config.filter, config.aiding, calibrated, sensors.scale_std, aligning, bias),
        latency=_USUAL_LATENCY * guessed if config.filter.latency is None else config.filter.latency,
        origin=config.aiding.origin.geodetic if config.aiding.origin else None,
        sources=tuple(source.settings() for source in config.aiding.sources),
    )


def make_navigator(config: Config, sensors: Sensors, calibrated: bool) -> Navigator:
    try:
        return Navigator(
            configured_array(config, sensors, calibrated), settings_of(config, sensors, calibrated)
        )
    except LayoutError as error:
        raise InputError(str(error)) from error


def identification_of(config: Config, sensors: Sensors) -> Identification | None:
    """None unless the configuration enables it."""
    if not config.identifier.enabled:
        return None
    latitude = config.aiding.origin.latitude_deg if config.aiding.origin else None
    return Identification(config.identifier, sensors, config.gravity, latitude)
