"""The subscriber's side: what the service publishes, as Python values."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import msgpack
import zmq

from arraynav.daemon.keys import Keys
from arraynav.errors import InputError
from arraynav.pipeline.endpoints import DEFAULT_ENDPOINT, checked

Vector = tuple[float, float, float]
# Between the probes of a silent connection; `status` alone comes more often.
_KEEPALIVE_S = 2
# libzmq keeps its time-out in 31 bits of milliseconds.
LONGEST_WAIT_S = 2e6
# The longest that `close` waits for the collecting thread.
_STOP_CHECK_S = 0.1
# Messages read under the lock at once, so that a flood cannot keep `take` out for ever.
_LONGEST_BACKLOG = 100_000


@dataclass(frozen=True, slots=True)
class Pose:
    """One `pose` message. The world is east-north-up; units are SI and radians."""

    timestamp: float
    """Unix time."""
    seq: int
    device_time_ns: int
    position: Vector
    velocity: Vector
    orientation: tuple[float, float, float, float]
    """World-from-body, x y z w."""
    angular_velocity: Vector
    """In the body, as is `angular_acceleration`."""
    angular_acceleration: Vector
    position_std: Vector
    velocity_std: Vector
    orientation_std: Vector
    flags: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Place:
    """One `geodetic` message: the position of the pose with the same `seq`, on WGS 84."""

    timestamp: float
    seq: int
    device_time_ns: int
    latitude_deg: float
    longitude_deg: float
    height: float
    """Above the ellipsoid."""
    position_std: Vector
    """Metres east, north and up."""
    flags: tuple[str, ...]


_Message = TypeVar("_Message", Pose, Place)


def connect(context: zmq.Context, kind: int, endpoint: str, keys: Keys | None) -> zmq.Socket:
    socket: zmq.Socket = context.socket(kind)
    socket.set(zmq.LINGER, 0)
    # Without these probes, a service that lost its power would be waited for on a dead connection.
    socket.set(zmq.TCP_KEEPALIVE, 1)
    socket.set(zmq.TCP_KEEPALIVE_IDLE, _KEEPALIVE_S)
    socket.set(zmq.TCP_KEEPALIVE_INTVL, _KEEPALIVE_S)
    socket.set(zmq.IPV6, "://[" in endpoint)
    try:
        if keys:
            keys.apply(socket)
        socket.connect(checked(endpoint))
    except (ValueError, zmq.ZMQError, InputError) as error:
        socket.close()
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot {'subscribe' if kind == zmq.SUB else 'send'}: {error}") from error
    return socket


class Subscriber:
    """Messages of some topics; of all, if none is named. It reconnects by itself.

    With `newest`, a thread keeps only the latest message of each topic, so a slow reader never lags.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        topics: Sequence[str] = (),
        *,
        newest: bool = False,
        keys: Keys | None = None,
    ) -> None:
        self._socket = connect(zmq.Context.instance(), zmq.SUB, endpoint, keys)
        for topic in topics or [""]:
            self._socket.subscribe(topic)
        self._newest = _Newest(self._socket) if newest else None

    def receive(self, timeout: float | None = None) -> tuple[str, dict[str, Any]]:
        """The next topic and its map, with arrays as tuples. Raises TimeoutError after `timeout` seconds."""
        parts = self._newest.take(timeout) if self._newest else _receive(self._socket, timeout)
        if parts is None:
            raise TimeoutError(f"no message within {timeout:g} s")
        try:
            topic, body = parts
            return topic.decode(), dict(msgpack.unpackb(body, use_list=False))
        except (ValueError, TypeError) as error:
            raise InputError("the endpoint sent a message that is not arraynav's") from error

    def close(self) -> None:
        if self._newest:
            self._newest.stop()
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def subscribe(
    endpoint: str = DEFAULT_ENDPOINT,
    *,
    newest: bool = False,
    timeout: float | None = None,
    keys: Keys | None = None,
) -> Iterator[Pose]:
    """Every pose that the service publishes from now on, or with `newest` the latest at each step.

    Raises TimeoutError if none comes for `timeout` seconds.
    """
    return _each(Pose, Subscriber(endpoint, ["pose"], newest=newest, keys=keys), timeout)


def subscribe_geodetic(
    endpoint: str = DEFAULT_ENDPOINT,
    *,
    newest: bool = False,
    timeout: float | None = None,
    keys: Keys | None = None,
) -> Iterator[Place]:
    """Like `subscribe`, for latitude, longitude and height. None comes until the service has an origin."""
    return _each(Place, Subscriber(endpoint, ["geodetic"], newest=newest, keys=keys), timeout)


def _each(kind: type[_Message], subscriber: Subscriber, timeout: float | None) -> Iterator[_Message]:
    names = [field.name for field in fields(kind)]
    with closing(subscriber):
        while True:
            _, message = subscriber.receive(timeout)
            yield kind(*[message[name] for name in names])


def _receive(socket: zmq.Socket, timeout: float | None) -> list[bytes] | None:
    socket.set(zmq.RCVTIMEO, -1 if timeout is None else round(min(max(timeout, 0), LONGEST_WAIT_S) * 1000))
    try:
        return socket.recv_multipart()
    except zmq.Again:
        return None


class _Newest:
    """ZeroMQ's own CONFLATE breaks two-frame messages, and a full queue drops the new ones, not the old."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._latest: dict[bytes, list[bytes]] = {}
        self._arrived = threading.Condition()
        self._running = True
        self._thread = threading.Thread(target=self._collect, args=[socket], daemon=True)
        self._thread.start()

    def _collect(self, socket: zmq.Socket) -> None:
        while self._running:
            if parts := _receive(socket, _STOP_CHECK_S):
                # The lock is held through a backlog, so that `take` cannot pick from its middle.
                with self._arrived:
                    for _ in range(_LONGEST_BACKLOG):
                        self._latest[parts[0]] = parts
                        if not socket.poll(0):
                            break
                        parts = socket.recv_multipart()
                    self._arrived.notify()

    def take(self, timeout: float | None) -> list[bytes] | None:
        with self._arrived:
            if not self._arrived.wait_for(lambda: self._latest, timeout):
                return None
            return self._latest.pop(next(iter(self._latest)))

    def stop(self) -> None:
        self._running = False
        self._thread.join()
