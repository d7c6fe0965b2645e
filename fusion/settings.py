"""What a user can tell the filter."""

from dataclasses import dataclass
from typing import Literal, get_args

from arraynav.fusion.maths.algebra import ZERO, Vec
from arraynav.fusion.maths.so3 import Quat

Model = Literal["array", "array2", "array1", "gyro2", "gyro1", "exact", "gyro-free"]
Motion = Literal["free", "bounded", "foot"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Tuning, in SI units. An error whose deviation is zero has no states, and costs nothing."""

    model: Model = "array"
    gravity: float = 9.81
    motion: Motion = "free"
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
