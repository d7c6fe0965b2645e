"""The one form in which aiding travels, from socket, receiver, file and recording to the filter."""

from typing import NamedTuple


class Measurement(NamedTuple):
    kind: str
    """What is measured, such as "position". `fusion/aids/kinds.py` lists the kinds."""
    source: str
    """Who measured it. Each source has its own gate and counts."""
    time_ns: int
    """On the frames' clock, unless what carries it says otherwise."""
    value: tuple[float, ...]
    std: tuple[float, ...]
    """The deviation of each number in `value`."""

    def shifted(self, by_ns: int) -> "Measurement":
        """The same, on a clock that is `by_ns` ahead."""
        return self._replace(time_ns=self.time_ns + by_ns)
