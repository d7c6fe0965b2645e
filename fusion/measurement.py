"""The one form in which aiding travels, from socket, receiver, file and recording to the filter."""

from typing import NamedTuple

ORIGIN, DECLINATION, SET_POSITION, SET_HEADING, START_AFRESH = ORDERS = (
    "origin",
    "declination",
    "set_position",
    "set_heading",
    "start_afresh",
)
"""Kinds that tell the filter something, instead of measuring it. They act before the next frame, whatever
their time: the origin as in `Settings`, the declination of the compass that `source` names, the position of
the body's origin, its heading, and a new start."""


class Measurement(NamedTuple):
    kind: str
    """What is measured, such as "position". `fusion/aids/kinds.py` lists the kinds."""
    source: str
    """Who measured it. Each source has its own gate and counts."""
    time_ns: int
    """On the frames' clock, unless what carries it says otherwise."""
    value: tuple[float, ...]
    std: tuple[float, ...]
    """The deviation of each number in `value`, or one for all."""

    def shifted(self, by_ns: int) -> "Measurement":
        """The same, on a clock that is `by_ns` ahead."""
        return self._replace(time_ns=self.time_ns + by_ns)
