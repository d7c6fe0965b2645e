"""All that enters the pipeline, and how it is stored. The same events in order give the same poses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack

from arraynav.fusion.measurement import Measurement

_READ, _MEASUREMENT = "read", "measurement"
"""The tags that open the rows."""


class Read(NamedTuple):
    """The bytes of one read of a board's port. The answers of its handshakes are among them."""

    board: int
    """The index of its [[board]] entry."""
    arrival_ns: int
    """Host monotonic time."""
    data: bytes


class Aid(NamedTuple):
    """A measurement, as the filter was given it."""

    arrival_ns: int
    measurement: Measurement
    """Its time counts from the newest frame, so that it holds in a recording that starts mid-run."""


Event = Read | Aid


def pack(events: Sequence[Event]) -> bytes:
    rows = [
        (_READ, *event) if isinstance(event, Read) else (_MEASUREMENT, event.arrival_ns, *event.measurement)
        for event in events
    ]
    return bytes(msgpack.packb(rows, default=_saturated))


def unpack(data: bytes, version: int) -> list[Event]:
    """Raises ValueError or TypeError for what `pack` did not write."""
    rows = msgpack.unpackb(data, use_list=False)
    return [_event(*(_tagged(row) if version == 1 else row)) for row in rows]


def _event(tag: str, *fields: Any) -> Event:
    if tag == _READ:
        return Read(*fields)
    if tag == _MEASUREMENT:
        arrival_ns, *measurement = fields
        return Aid(arrival_ns, Measurement(*measurement))
    raise ValueError(tag)


def _tagged(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """Version 1 has no tags: a row of three is a read, and any other a position fix."""
    if len(row) == len(Read._fields):
        return _READ, *row
    arrival_ns, *fix = row
    return _MEASUREMENT, arrival_ns, "position", "position", *fix


def _saturated(number: int) -> int:
    """A measurement's time can be too large for msgpack. The filter refuses this one likewise."""
    return 2**63 - 1 if number > 0 else -(2**63)
