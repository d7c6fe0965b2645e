"""Position fixes that arrive over ZeroMQ."""

from typing import Any, NamedTuple

import msgpack
import zmq

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sockets import Sockets
from arraynav.fusion.measurement import Measurement
from arraynav.logs import log

# A fix takes about 100; the rest is room for a sender's own fields.
MAX_MESSAGE_BYTES = 4096
_CUT_OFF_BYTES = 1 << 20  # libzmq drops a sender that announces more, before reading any of it.
# Messages held for each sender. With the cut-off above, it bounds the memory that one can take.
_QUEUE = 32
# Messages read at once, so that no sender can hold up the tick.
_PER_READ = 8
_LATEST = 9e9  # Seconds; a later time would not fit in 64 bits of nanoseconds.
# Fixes. Even under a slow limit, one that comes a little early passes.
_LEAST_BURST = 2


class Arrival(NamedTuple):
    """A measurement as it arrives, before the pipeline has placed it on the frames' clock."""

    measurement: Measurement
    on_device_clock: bool = False
    """Otherwise its time is the host's monotonic one."""


class Inbound:
    """A bound SUB socket. What is too large, too frequent or malformed is counted and dropped."""

    def __init__(self, sockets: Sockets, endpoint: str, max_rate_hz: float, wall: WallClock) -> None:
        options = {zmq.MAXMSGSIZE: _CUT_OFF_BYTES, zmq.RCVHWM: _QUEUE, zmq.LINGER: 0}
        self._socket = sockets.bind(zmq.SUB, endpoint, options)
        self._socket.subscribe(b"")
        self._departures = sockets.monitor(self._socket, zmq.EVENT_DISCONNECTED)
        self._wall = wall
        self._rate = self._allowance = max_rate_hz
        self._read_ns = 0
        self.backlog = False
        """More may be waiting. The descriptor signals only when an empty queue fills."""
        self.counters = dict.fromkeys(("received", "malformed", "too_large", "too_fast", "disconnects"), 0)

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self, now_ns: int) -> list[Arrival]:
        """A few messages at most, so that no sender can hold up the tick."""
        earned = (now_ns - self._read_ns) * 1e-9 * self._rate
        self._allowance = min(self._allowance + earned, max(self._rate, _LEAST_BURST))
        self._read_ns = now_ns
        arrivals = []
        for _ in range(_PER_READ):
            self.backlog = self._socket.get(zmq.EVENTS) == zmq.POLLIN
            if not self.backlog:
                break
            if arrival := self._accept(self._socket.recv_multipart(), now_ns):
                arrivals.append(arrival)
        return arrivals

    def count_disconnects(self) -> None:
        while self._departures.poll(0):
            self._departures.recv_multipart()
            self.counters["disconnects"] += 1

    def _accept(self, parts: list[bytes], now_ns: int) -> Arrival | None:
        self.counters["received"] += 1
        if sum(map(len, parts)) > MAX_MESSAGE_BYTES:
            self._drop("too_large", f"it is over {MAX_MESSAGE_BYTES} bytes")
            return None
        try:
            arrival = self._parse(parts, now_ns)
        except ValueError as error:
            self._drop("malformed", str(error))
            return None
        if self._allowance < 1:
            self._drop("too_fast", f"they come faster than max_fix_rate_hz, {self._rate:g}")
            return None
        self._allowance -= 1
        return arrival

    def _parse(self, parts: list[bytes], now_ns: int) -> Arrival:
        if len(parts) != 2 or parts[0] != b"position":
            raise ValueError("it must be two frames: `position`, then a msgpack map")
        try:
            message = msgpack.unpackb(parts[1])
        except (ValueError, TypeError):
            message = None
        if not isinstance(message, dict):
            raise ValueError("its second frame is not a msgpack map")
        std = message.get("std")
        position = _three(message.get("position"), "position must be three numbers")
        std = _three([std] * 3 if _is_number(std) else std, "std must be one number, or three")
        device_ns = message.get("device_time_ns")
        if type(device_ns) is int and abs(device_ns) < _LATEST * 1e9:
            return Arrival(Measurement("position", "inbound", device_ns, position, std), on_device_clock=True)
        timestamp: Any = message.get("timestamp")
        if not (_is_number(timestamp) and 0 <= timestamp < _LATEST):
            raise ValueError("timestamp must be seconds of Unix time")
        host_ns = self._wall.to_monotonic(timestamp, now_ns)
        return Arrival(Measurement("position", "inbound", host_ns, position, std))

    def _drop(self, counter: str, cause: str) -> None:
        self.counters[counter] += 1
        count = self.counters[counter]
        if not count & (count - 1):  # The 1st, 2nd, 4th, 8th...
            log.warning("dropped an inbound message (%d such so far): %s", count, cause)


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _three(value: object, complaint: str) -> tuple[float, ...]:
    if not (isinstance(value, list) and len(value) == 3 and all(map(_is_number, value))):
        raise ValueError(complaint)
    return tuple(map(float, value))
