"""The boards and the fixes as a stream of events, for the commands that listen and publish nothing."""

import select
from collections.abc import Iterator, Sequence
from time import monotonic_ns

from arraynav.daemon.sources.aiding import Aiding
from arraynav.daemon.sources.inbound import Arrival
from arraynav.drivers.link import Link
from arraynav.pipeline.front_end import FrontEnd
from arraynav.recording.events import Aid, Event, Read

_CHORES_NS = 50_000_000


def intake(
    front_end: FrontEnd, links: Sequence[Link], aiding: Aiding | None = None
) -> Iterator[Event | None]:
    """Never ends. The caller feeds each Read to `front_end`, and ticks the links at each None.

    None comes every 50 ms, whether or not anything arrives.
    """
    due_ns = 0
    while True:
        now_ns = monotonic_ns()
        if now_ns >= due_ns:
            due_ns = now_ns + _CHORES_NS
            yield None
            if aiding:
                yield from as_events(front_end, aiding.tick(now_ns), now_ns)
        boards = {fd: index for index, link in enumerate(links) if (fd := link.fileno()) is not None}
        readers = aiding.readers() if aiding else {}
        for fd in select.select([*boards, *readers], [], [], (due_ns - now_ns) / 1e9)[0]:
            now_ns = monotonic_ns()
            if fd in readers:
                yield from as_events(front_end, readers[fd](now_ns), now_ns)
            elif data := links[boards[fd]].read(now_ns):
                yield Read(boards[fd], now_ns, data)


def as_events(front_end: FrontEnd, arrivals: list[Arrival], now_ns: int) -> Iterator[Aid]:
    """Fixes on the board's clock. Before the first frame there is none, and they are dropped."""
    if (latest_ns := front_end.latest_ns) is not None:
        for measurement, on_device_clock in arrivals:
            time_ns = measurement.time_ns
            time_ns = time_ns if on_device_clock else front_end.merger.from_host(time_ns)
            yield Aid(now_ns, measurement._replace(time_ns=time_ns - latest_ns))
