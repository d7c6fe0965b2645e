"""Measurements and poses that arrive over ZeroMQ."""

import math
from typing import Any, NamedTuple

import msgpack
import zmq

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sockets import Sockets
from arraynav.daemon.sources import inbound_message
from arraynav.daemon.sources.inbound_message import TOPICS, Reading
from arraynav.daemon.sources.senders import Senders
from arraynav.fusion.measurement import Measurement
from arraynav.logs import log
from arraynav.pipeline.config import AidingConfig
from arraynav.pipeline.kinds import SET_POSE
from arraynav.pipeline.world import World

OLDEST_S = 0.5
"""The filter takes no measurement that is older."""
# A fix takes about 100; the rest is room for a sender's own fields.
MAX_MESSAGE_BYTES = 4096
_CUT_OFF_BYTES = 1 << 20  # libzmq drops a sender that announces more, before reading any of it.
# Messages held for each sender. With the cut-off above, it bounds the memory that one can take.
_QUEUE = 32
# Messages read at once, so that no sender can hold up the tick.
_PER_READ = 8
# Messages. Even under a slow limit, one that comes a little early passes.
_LEAST_BURST = 2
_COUNTS = ("received", "malformed", "too_large", "too_fast", "unconfigured", "held_back", "disconnects")


class Arrival(NamedTuple):
    """A measurement as it arrives, before the pipeline has placed it on the frames' clock."""

    measurement: Measurement
    on_device_clock: bool = False
    """Otherwise its time is the host's monotonic one."""


class Inbound:
    """A bound SUB socket. What is too large, too frequent or malformed is counted and dropped."""

    def __init__(self, sockets: Sockets, config: AidingConfig, wall: WallClock, world: World) -> None:
        assert config.position_endpoint
        options = {zmq.MAXMSGSIZE: _CUT_OFF_BYTES, zmq.RCVHWM: _QUEUE, zmq.LINGER: 0}
        self._socket = sockets.bind(zmq.SUB, config.position_endpoint, options)
        self._socket.subscribe(b"")
        self._departures = sockets.monitor(self._socket, zmq.EVENT_DISCONNECTED)
        self._wall, self._world, self._senders = wall, world, Senders(config)
        self._rate = config.max_fix_rate_hz
        self._allowances = dict.fromkeys(TOPICS, (self._rate, 0))
        """The messages that each topic had left, and when. A flood of one kind must not cost the others."""
        self.backlog = False
        """More may be waiting. The descriptor signals only when an empty queue fills."""
        self.counters = dict.fromkeys(_COUNTS, 0)

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self, now_ns: int) -> list[Arrival]:
        """A few messages at most, so that no sender can hold up the tick."""
        arrivals = []
        for _ in range(_PER_READ):
            self.backlog = self._socket.get(zmq.EVENTS) == zmq.POLLIN
            if not self.backlog:
                break
            arrivals += self._accept(self._socket.recv_multipart(), now_ns)
        return arrivals

    def count_disconnects(self) -> None:
        while self._departures.poll(0):
            self._departures.recv_multipart()
            self.counters["disconnects"] += 1

    def _accept(self, parts: list[bytes], now_ns: int) -> list[Arrival]:
        self.counters["received"] += 1
        if sum(map(len, parts)) > MAX_MESSAGE_BYTES:
            self._drop("too_large", f"it is over {MAX_MESSAGE_BYTES} bytes")
            return []
        try:
            topic, fields = _unpacked(parts)
            return (
                self._orders(fields, now_ns)
                if topic == SET_POSE
                else self._measurement(topic, fields, now_ns)
            )
        except ValueError as error:
            self._drop("malformed", str(error))
            return []

    def _measurement(self, kind: str, fields: dict[str, Any], now_ns: int) -> list[Arrival]:
        reading, name = inbound_message.reading(kind, fields), inbound_message.source_name(kind, fields)
        time_ns = device_ns = inbound_message.device_time_ns(fields)
        if time_ns is None:
            time_ns = self._wall.to_monotonic(inbound_message.timestamp(fields), now_ns)
        if not (source := self._senders.find(kind, name)):
            self.counters["unconfigured"] += 1
            return []
        if not self._is_allowed(kind, now_ns):
            return []
        pairs = zip(reading.std, source.usual_std(reading.geodetic), strict=True)
        value, std = reading.value, tuple(usual if own is None else own for own, usual in pairs)
        if reading.geodetic:
            if not all(0 <= own < math.inf for own in std):
                raise ValueError("std must be finite, and not negative")
            if not self._world.learn(source.name, time_ns / 1e9, value, std):
                self._drop("held_back", "the first geodetic fixes are far from each other")
                return []
            value, std = self._world.local(source.name, value, std)
        return [Arrival(Measurement(kind, source.name, time_ns, value, std), device_ns is not None)]

    def _orders(self, fields: dict[str, Any], now_ns: int) -> list[Arrival]:
        orders = inbound_message.pose_orders(fields)
        return [self._order(order, now_ns) for order in orders] if self._is_allowed(SET_POSE, now_ns) else []

    def _order(self, order: Reading, now_ns: int) -> Arrival:
        value, std = order.value, tuple(own or 0.0 for own in order.std)
        if order.geodetic:
            if not self._world.origin:
                self._world.learn(SET_POSE, 0.0, value, std)
            value, std = self._world.local(SET_POSE, value, std)
        return Arrival(Measurement(order.kind, SET_POSE, now_ns, value, std))

    def _is_allowed(self, topic: str, now_ns: int) -> bool:
        left, then_ns = self._allowances[topic]
        left = min(left + (now_ns - then_ns) * 1e-9 * self._rate, max(self._rate, _LEAST_BURST))
        self._allowances[topic] = left - (left >= 1), now_ns
        if left < 1:
            self._drop("too_fast", f"{topic} messages come faster than max_fix_rate_hz, {self._rate:g}")
        return left >= 1

    def _drop(self, counter: str, cause: str) -> None:
        self.counters[counter] += 1
        count = self.counters[counter]
        if not count & (count - 1):  # The 1st, 2nd, 4th, 8th...
            log.warning("dropped an inbound message (%d such so far): %s", count, cause)


def _unpacked(parts: list[bytes]) -> tuple[str, dict[str, Any]]:
    topic = parts[0].decode("latin-1")
    if len(parts) != 2 or topic not in TOPICS:
        raise ValueError(f"it must be two frames: one of the topics {', '.join(TOPICS)}, then a msgpack map")
    try:
        fields = msgpack.unpackb(parts[1])
    except (ValueError, TypeError):
        fields = None
    if not isinstance(fields, dict):
        raise ValueError("its second frame is not a msgpack map")
    return topic, fields
