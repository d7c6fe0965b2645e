"""Where each block of three states stands, and the room that they need."""

import math

from arraynav.fusion.maths.lanes import WIDTH

ATTITUDE, VELOCITY, POSITION, RATE = 0, 3, 6, 9
HEADING = ATTITUDE + 2
ANY_HEADING = math.pi**2 / 3.0
"""The variance of a heading about which nothing is known."""
CERTAIN = 1e-10
"""The variance of what holds by definition. It is not zero, so that the covariance has an inverse."""

_XYZ = ("x", "y", "z")
_COLUMNS = tuple(row + column for column in _XYZ for row in _XYZ)

OPTIONAL = {
    "angular_velocity": _XYZ,
    "gyro_bias": _XYZ,
    "accel_bias": _XYZ,
    "angular_acceleration_bias": _XYZ,
    "gyro_scale": _COLUMNS,
    "accel_scale": _COLUMNS,
    "delay": ("accel", "fix", "spare"),
    "lever_arm": _XYZ,
    "roll_arm": _XYZ,
    "mounting": ("pitch", "yaw", "axle_x", "axle_z", "slip", "dive"),
    "sources": (),  # each source's own, as many as they need
    "centripetal_bias": ("1", "2", "3", "4", "5", "6"),
}
"""The blocks that follow the position, in order, with the names of their states. `f.at` has their places."""

SOURCE_STATES = 22
"""Room for three compasses and seven more, and it fills the last lane."""

MOVING = RATE + 3
"""Only these first rows differ from the identity in a transition."""
NOISES = 6
"""White noises on rate and force. During a step they follow the last state in use."""

SIZE = -(-(RATE + sum(map(len, OPTIONAL.values())) + SOURCE_STATES + NOISES) // WIDTH) * WIDTH
"""Room for every state and noise at once, in whole lanes."""

ABSENT = SIZE
"""The place of a block that a model lacks. The estimate is always zero there."""
LARGEST_BLOCK = max(map(len, OPTIONAL.values()))


class Places:
    """The first state of each optional block, or `ABSENT`."""

    angular_velocity: int
    gyro_bias: int
    accel_bias: int
    angular_acceleration_bias: int
    gyro_scale: int
    accel_scale: int
    delay: int
    lever_arm: int
    roll_arm: int
    mounting: int
    sources: int
    centripetal_bias: int
