"""The one loop that waits on boards and sources of measurements, and gives what they send as events."""

import select
from collections.abc import Iterator, Sequence
from time import monotonic_ns, sleep

from arraynav.daemon.sources.aiding import Aiding, Reader
from arraynav.daemon.sources.inbound import Arrival
from arraynav.drivers.link import Link
from arraynav.fusion.measurement import ORDERS, Measurement
from arraynav.pipeline.front_end import FrontEnd
from arraynav.recording.events import Aid, Event, Read

_MILLISECOND_NS = 1_000_000
_CHORES_NS = 50 * _MILLISECOND_NS
"""As often as a link's handshake and time-outs need a tick."""
_BACKLOG_NS = _MILLISECOND_NS
"""Fixes that no descriptor will announce wait this long, which gives the boards their turn."""
_LEAVING_S = 150e-6
"""For the last pose to leave before the chores. ZeroMQ's thread sends it, often on the loop's own core."""


class Intake:
    """Iterating gives a Read for each board's bytes and an Aid for each measurement or order, as they arrive.

    None comes at least every 50 ms, whether or not anything arrives. The caller feeds each Read to
    `front_end`, and ticks the links at each None.
    """

    def __init__(self, front_end: FrontEnd, links: Sequence[Link], aiding: Aiding | None = None) -> None:
        self._front_end, self._links, self._aiding = front_end, links, aiding
        self._poller = select.poll()
        self._boards: dict[int, int] = {}
        self._readers: dict[int, Reader] = {}
        self._chores_ns = 0
        self._stopping = False
        self._held: dict[str, Measurement] = {}
        """The latest order of each kind from before the first frame."""
        self.fixes_without_board = 0
        """Before the first frame there is no clock to put a fix on, and it is dropped."""

    def wake_by(self, due_ns: int) -> None:
        """Bring the next None forward to this monotonic time."""
        self._chores_ns = min(self._chores_ns, due_ns)

    def stop(self) -> None:
        """End the events, after those that have already arrived. A signal handler may call it."""
        self._stopping = True

    def __iter__(self) -> Iterator[Event | None]:
        poll, links, last = self._poller.poll, self._links, False
        while not last:
            now_ns, last = monotonic_ns(), self._stopping
            if now_ns >= self._chores_ns:
                if not poll(0):
                    sleep(_LEAVING_S)
                    now_ns = monotonic_ns()
                yield from self._chores(now_ns)
            wait_ms = (self._chores_ns - now_ns) // _MILLISECOND_NS + 1
            for fd, _ in poll(0 if last or wait_ms < 0 else wait_ms):
                now_ns = monotonic_ns()
                if (index := self._boards.get(fd)) is not None:
                    if data := links[index].read(now_ns):
                        yield Read(index, now_ns, data)
                        continue
                elif read := self._readers.get(fd):
                    arrivals = read(now_ns)
                    yield from self._aids(arrivals, now_ns)
                    if arrivals:
                        continue
                self._watch()  # A read that gives nothing may have lost its port.

    def _chores(self, now_ns: int) -> Iterator[Aid | None]:
        self._chores_ns = now_ns + _CHORES_NS
        if self._aiding:
            yield from self._aids(self._aiding.tick(now_ns), now_ns)
        yield None
        self._watch()

    def _aids(self, arrivals: list[Arrival], now_ns: int) -> Iterator[Aid]:
        """Measurements on the board's clock, counted from the newest frame."""
        if self._aiding and self._aiding.backlog:
            self.wake_by(now_ns + _BACKLOG_NS)
        if (latest_ns := self._front_end.latest_ns) is None:
            for measurement, _ in arrivals:
                self.fixes_without_board += measurement.kind == "position"
                if measurement.kind in ORDERS:
                    self._held.pop(measurement.kind, None)
                    self._held[measurement.kind] = measurement
            return
        # First, since what has just arrived may count from a new origin.
        for order in [*(self._aiding.earth_orders(now_ns) if self._aiding else ()), *self._held.values()]:
            yield Aid(now_ns, order._replace(time_ns=0))
        self._held.clear()
        for measurement, on_device_clock in arrivals:
            time_ns = measurement.time_ns
            time_ns = time_ns if on_device_clock else self._front_end.merger.from_host(time_ns)
            yield Aid(now_ns, measurement._replace(time_ns=time_ns - latest_ns))

    def _watch(self) -> None:
        """Follow the descriptors, which change as ports come and go."""
        before = self._boards.keys() | self._readers.keys()
        self._boards = {fd: k for k, link in enumerate(self._links) if (fd := link.fileno()) is not None}
        self._readers = self._aiding.readers() if self._aiding else {}
        wanted = self._boards.keys() | self._readers.keys()
        for fd in before - wanted:
            self._poller.unregister(fd)
        for fd in wanted - before:
            self._poller.register(fd, select.POLLIN)
