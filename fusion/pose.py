"""What the filter reports for each frame."""

import enum
from functools import cache

import numpy as np


class Flag(enum.IntFlag):
    ALIGNING = 1
    AT_REST = 2
    GYRO_SATURATED = 4
    ACCEL_SATURATED = 8
    UNAIDED = 16
    HEADING_UNKNOWN = 32
    GAP = 64
    FREE_FALL = 128
    NO_DATA = 256
    IMU_EXCLUDED = 512
    SIGN_AMBIGUOUS = 1024
    FIX_REJECTED = 2048
    POSITION_LOST = 4096


POSE = np.dtype(
    [
        ("time_ns", np.int64),
        ("flags", np.int64),
        ("position", np.float64, 3),
        ("velocity", np.float64, 3),
        ("orientation", np.float64, 4),  # world-from-body, x y z w
        ("angular_velocity", np.float64, 3),  # body axes, as are the next two
        ("angular_acceleration", np.float64, 3),
        ("specific_force", np.float64, 3),  # at the body's origin, less the estimated bias
        ("position_std", np.float64, 3),
        ("velocity_std", np.float64, 3),
        ("orientation_std", np.float64, 3),  # about the world's axes
    ]
)


@cache
def flag_names(flags: int) -> tuple[str, ...]:
    """The names that messages and files use, such as `at_rest`."""
    return tuple(name.lower() for name, flag in Flag.__members__.items() if flags & flag)
