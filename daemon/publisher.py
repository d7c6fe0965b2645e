"""The outbound socket."""

from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np
import zmq

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.messages import IMU_VECTORS, POSE_VECTORS, RowPacker, geodetic_messages
from arraynav.daemon.sockets import Sockets
from arraynav.pipeline.world import World

_MORE = int(zmq.SNDMORE)
# Time for the last poses to leave at a stop, without waiting long on a stalled subscriber.
_LINGER_MS = 1000
# A subscriber sends only topics' names and its handshake.
_MAX_REQUEST_BYTES = 1024
_OPTIONAL_TOPICS = (b"imu", b"covariance", b"identifier", b"geodetic")


class Publisher:
    """It never waits: a subscriber that is `queue` messages behind misses the next ones, and only it does.

    The socket is an XPUB, which tells what is subscribed to, so that unwanted topics cost nothing.
    """

    def __init__(self, sockets: Sockets, endpoint: str, queue: int, wall: WallClock, world: World) -> None:
        self._wall, self._world = wall, world
        self._host_ns = 0
        options = {zmq.SNDHWM: queue, zmq.LINGER: _LINGER_MS, zmq.MAXMSGSIZE: _MAX_REQUEST_BYTES}
        self._socket = sockets.bind(zmq.XPUB, endpoint, options)
        # pyzmq's own `send` is a Python wrapper around this one, for options that we do not use.
        self._send = super(zmq.Socket, self._socket).send
        self._pose, self._imu = RowPacker(POSE_VECTORS), RowPacker(IMU_VECTORS)
        self._prefixes: set[bytes] = set()
        self.wanted: set[bytes] = set()
        """The optional topics that have a subscriber."""
        self.seq = 0
        """The number of the next pose."""

    def send_poses(self, poses: np.ndarray, host_minus_device_ns: int) -> None:
        send, rows, wall_ns = self._send, poses.tobytes(), self._wall.offset_ns
        offset_ns, after_ns = host_minus_device_ns + wall_ns, self._host_ns + wall_ns
        messages, last_ns = self._pose.pack(rows, self.seq, offset_ns, after_ns)
        for message in messages:
            send(b"pose", _MORE)
            send(message)
        if b"imu" in self.wanted:
            for message in self._imu.pack(rows, self.seq, offset_ns, after_ns)[0]:
                send(b"imu", _MORE)
                send(message)
        if b"geodetic" in self.wanted and self._world.origin:
            for message in geodetic_messages(messages, self._world.origin):
                send(b"geodetic", _MORE)
                send(message)
        self.seq += len(messages)
        self._host_ns = last_ns - wall_ns

    def send(self, topic: bytes, fields: Mapping[str, Any], host_ns: int | None = None) -> None:
        """The timestamp is that of `host_ns`, or else of the last pose."""
        timestamp = ((host_ns or self._host_ns) + self._wall.offset_ns) / 1e9
        body = msgpack.packb({"timestamp": timestamp, **fields}, default=lambda value: value.tolist())
        self._send(topic, _MORE)
        self._send(body)

    def read_subscriptions(self) -> None:
        while self._socket.get(zmq.EVENTS) == zmq.POLLIN | zmq.POLLOUT:
            request = self._socket.recv()
            action, prefix = request[:1], request[1:]
            if action == b"\x00":
                self._prefixes.discard(prefix)
            elif action == b"\x01" and any(topic.startswith(prefix) for topic in _OPTIONAL_TOPICS):
                self._prefixes.add(prefix)
            self.wanted = {topic for topic in _OPTIONAL_TOPICS if topic.startswith(tuple(self._prefixes))}
