"""What a user can tell the filter."""

from dataclasses import dataclass
from typing import Literal, get_args

from arraynav.fusion.maths.algebra import ZERO, Vec
from arraynav.fusion.maths.so3 import Quat

Model = Literal["array", "array2", "array1", "gyro2", "gyro1", "exact", "gyro-free"]
Motion = Literal["free", "wheeled", "bounded", "foot"]
KindName = Literal["position", "velocity", "body_velocity", "speed", "height", "heading", "magnetic"]


@dataclass(frozen=True, kw_only=True)
class Source:
    """Something that measures. A `Measurement` belongs to the source of its kind and name."""

    name: str
    kind: str
    lever_arm: Vec | None = None
    """The point of the body that it measures. By default that of `Settings` for a position or a velocity,
    the axle for a speed, and otherwise the origin."""
    delay: float = 0.0
    """Seconds by which its stamps are late."""
    delay_std: float = 0.0
    """Above zero, the filter refines the delay."""
    declination: float = 0.0
    """Of a compass: radians by which magnetic north lies east of true north."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Tuning, in SI units. An error whose deviation is zero has no states, and costs nothing."""

    model: Model = "array"
    gravity: float = 9.81
    origin: Vec | None = None
    """Latitude and longitude in degrees, and height, on WGS 84. With it, the Earth is round and turns."""
    normal_gravity: bool = False
    """Once there is an origin, take gravity from latitude and height instead."""
    motion: Motion = "free"
    level_floor: bool = False
    """Of a foot: a step that ends at nearly the height of the last is on the same floor."""
    axle: Vec = ZERO
    """Of a wheeled body: the point that has no sideways or vertical speed. The filter refines it."""
    sources: tuple[Source, ...] = ()
    """A source of positions, velocities or headings may also come unannounced."""
    zero_velocity: bool = True
    """Take the velocity to be zero at rest."""
    zero_rate: bool = True
    """Learn the gyro bias at rest."""
    health: bool = True
    """Leave out sensors that disagree with the rest."""
    gate: bool = True
    """Reject fixes that are far from the estimate, and check the heading against them."""
    lever_arm: Vec = ZERO
    """The point of the body whose position the fixes give."""
    lever_arm_std: float = 0.0
    heading: float | None = None
    """The turn about the vertical at the start. Without it, fixes have to reveal the heading."""
    heading_std: float = 0.1
    gyro_bias_walk: float = 1e-4
    """rad/s after one second, for each sensor."""
    accel_bias_walk: float = 4e-4
    """m/s2 after one second, likewise."""
    scale_std: float = 0.0
    """Scale and misalignment of the array's mean gyro and accelerometer, as a fraction."""
    delay_std: float = 0.0
    """Seconds by which accelerometers and fixes may be out of step with the gyros."""
    latency: float = 0.0
    """Seconds by which all the readings are late. The orientation is carried forward by that."""
    motion_noise: float = 0.0
    """Noise that grows with the signal: the share of a second's turn or push that a sensor loses."""

    def __post_init__(self) -> None:
        for name, choices in (("model", get_args(Model)), ("motion", get_args(Motion))):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")


@dataclass(frozen=True, kw_only=True)
class Start:
    """The body's state at the first frame, where it is known. The filter then does not level itself."""

    position: Vec = ZERO
    velocity: Vec = ZERO
    orientation: Quat = (0.0, 0.0, 0.0, 1.0)
    position_std: float = 0.01
    velocity_std: float = 0.01
    orientation_std: float = 0.01
