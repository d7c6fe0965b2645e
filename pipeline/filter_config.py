"""The configuration keys that tune the filter."""

import math
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from arraynav.fusion.core.process_noise import CONSUMER_MOTION_NOISE
from arraynav.fusion.settings import Model, Motion, Settings

_UNCALIBRATED_SCALE = 0.004
_WORTH_ESTIMATING = 5e-4
# The best consumer gyros have this bias, in rad/s, and this wander in one second.
_CONSUMER_BIAS = 0.003
_CONSUMER_WALK_DPS = 0.0005
_UNKNOWN_DELAY = 0.005  # seconds
_LOOSE_DELAY = 0.015  # seconds, for IMUs with lags: aligned to each other, they keep the mean of those
_LOOSE_SCALE = 0.007  # and the mean of their gains, of which a few are each off by 1.5%
_LOOSE_CENTRE = 0.03  # metres: likewise they keep the error of their centre, from which a lever arm counts

_Metres = Annotated[float, Field(ge=-1000, le=1000)]
Point = tuple[_Metres, _Metres, _Metres]
"""Of the body."""


class FilterConfig(BaseModel):
    """`[filter]`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    model: Model = "array"
    gravity: float | None = Field(None, gt=1, lt=30)
    """Default: normal gravity once an origin is known, and 9.81 until then."""
    health: bool = True
    """Leave out sensors that disagree with the rest."""
    self_align: bool | None = None
    """Learn each IMU's lag, rotation, position and noise. Default: unless one board's driver knows them."""
    heading_deg: float | None = None
    """The turn about the vertical at the start, anticlockwise. Default: fixes reveal it."""
    heading_std_deg: float = Field(5.0, gt=0, le=180)
    gyro_bias_walk_dps: float = Field(math.degrees(Settings.gyro_bias_walk), ge=0, le=10)
    """How far each gyro's bias wanders in one second."""
    accel_bias_walk: float = Field(Settings.accel_bias_walk, ge=0, le=1)
    """The same for each accelerometer, m/s2."""
    scale_std: float | None = Field(None, ge=0, le=0.2)
    """Scale and misalignment to estimate, as a fraction. Default: what the calibration leaves."""
    delay_std: float | None = Field(None, ge=0, le=0.2)
    """Seconds by which accelerometers and fixes may lag the gyros. Default: none if calibrated."""
    latency: float | None = Field(None, ge=0, le=0.2)
    """Seconds by which all readings are late. Default: a usual chip's for a log of bounded motion."""
    motion_noise: float | None = Field(None, ge=0, le=0.1)
    """Noise that grows with the motion: the share of a second's turn or push that a sensor loses."""


class MotionConfig(BaseModel):
    """The filter's keys in `[aiding]`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    zero_velocity: bool = True
    zero_rate: bool = True
    """Learn the gyro bias at rest."""
    motion: Motion = "free"
    level_floor: bool = False
    """Of a foot: take floors to be level."""
    axle: Point = (0.0, 0.0, 0.0)
    """Of a wheeled body: the point that neither slides sideways nor lifts."""
    lever_arm: Point = (0.0, 0.0, 0.0)
    """The point of the body whose position the fixes give."""
    lever_arm_std: float | None = Field(None, ge=0, le=10)
    """Above zero, the filter refines the lever arm. Default: zero, or 0.03 for IMUs that align themselves."""


def filter_settings(
    table: FilterConfig,
    aiding: MotionConfig,
    calibrated: bool,
    left: float = 0.0,
    aligning: bool = False,
    gyro_bias: float = math.inf,
) -> Settings:
    """`left` is the scale error that remains after the calibration. `aligning` IMUs align themselves.

    A gyro whose bias is both small and steady is of a better grade, with less of every other error too.
    """
    grade = min(1.0, max(gyro_bias / _CONSUMER_BIAS, table.gyro_bias_walk_dps / _CONSUMER_WALK_DPS))
    scale_std, delay_std, arm_std = _UNCALIBRATED_SCALE, _UNKNOWN_DELAY, 0.0
    if calibrated:
        scale_std, delay_std = left if left > _WORTH_ESTIMATING else 0.0, 0.0
    if aligning:
        delay_std, arm_std = _LOOSE_DELAY, _LOOSE_CENTRE
        scale_std = scale_std if calibrated else _LOOSE_SCALE
    return Settings(
        model=table.model,
        gravity=table.gravity or Settings.gravity,
        normal_gravity=table.gravity is None,
        health=table.health,
        heading=None if table.heading_deg is None else math.radians(table.heading_deg),
        heading_std=math.radians(table.heading_std_deg),
        gyro_bias_walk=math.radians(table.gyro_bias_walk_dps),
        accel_bias_walk=table.accel_bias_walk,
        scale_std=scale_std if table.scale_std is None else table.scale_std,
        delay_std=delay_std if table.delay_std is None else table.delay_std,
        motion_noise=grade * CONSUMER_MOTION_NOISE if table.motion_noise is None else table.motion_noise,
        motion=aiding.motion,
        axle=aiding.axle,
        level_floor=aiding.level_floor,
        latency=table.latency or 0.0,
        zero_velocity=aiding.zero_velocity,
        zero_rate=aiding.zero_rate,
        lever_arm=aiding.lever_arm,
        lever_arm_std=arm_std if aiding.lever_arm_std is None else aiding.lever_arm_std,
    )
