"""All that enters the pipeline. The same events in the same order give the same poses."""

from typing import NamedTuple


class Read(NamedTuple):
    """The bytes of one read of a board's port. The answers of its handshakes are among them."""

    board: int
    """The index of its [[board]] entry."""
    arrival_ns: int
    """Host monotonic time."""
    data: bytes


class Aid(NamedTuple):
    """A position fix, as the filter was given it."""

    arrival_ns: int
    offset_ns: int
    """The fix's time less the newest frame's, so that it holds in a recording that starts mid-run."""
    position: tuple[float, ...]
    std: tuple[float, ...]


Event = Read | Aid
