"""How each kind of measurement is written in files and messages. The client imports this, so no numpy."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Kind(NamedTuple):
    columns: tuple[str, ...]
    """In a file, one for each number of its value."""
    unit: str
    """Of the value inside arraynav and in messages."""
    std: float
    """In that unit, where nothing else states a deviation."""
    axes: tuple[str, ...]
    """What the pages call its numbers."""


_WORLD, _BODY = ("east", "north", "up"), ("x", "y", "z")

# Each deviation is that of the commonest cheap sensor of its kind.
KINDS = {
    "position": Kind(_BODY, "m", 1.0, _WORLD),  # radio ranging
    "velocity": Kind(("vx", "vy", "vz"), "m/s", 0.2, _WORLD),  # a GNSS receiver's Doppler
    "body_velocity": Kind(("vx", "vy", "vz"), "m/s", 0.2, _BODY),  # optical flow
    "speed": Kind(("speed",), "m/s", 0.2, ("speed",)),  # wheels, in whole km/h
    "height": Kind(("height",), "m", 0.5, ("height",)),  # a barometer
    "heading": Kind(("heading_deg",), "rad", math.radians(2.0), ("heading",)),  # two antennas close together
    "magnetic": Kind(("mx", "my", "mz"), "uT", 1.0, _BODY),  # a magnetometer near motors
}
SET_POSE = "set_pose"
"""The inbound topic that is no measurement."""
GEODETIC = ("latitude_deg", "longitude_deg", "height")
"""The columns or fields of a position on WGS 84."""
GEODETIC_STD = (2.5, 2.5, 5.0)
"""Metres, for a receiver that states none: a single-frequency fix under open sky."""


def filled(std: Sequence[float], usual: Sequence[float]) -> tuple[float, ...]:
    """`std`, with the usual deviation for each NaN, which stands for one that is not stated."""
    return tuple(other if math.isnan(own) else own for own, other in zip(std, usual, strict=True))
