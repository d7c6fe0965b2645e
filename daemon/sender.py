"""The sender's side: measurements and poses, to the service's `position_endpoint`."""

import time
from collections.abc import Sequence
from typing import Any, Self

import msgpack
import zmq

from arraynav.daemon.client import LONGEST_WAIT_S, connect
from arraynav.daemon.keys import Keys
from arraynav.pipeline.endpoints import USUAL_INBOUND
from arraynav.pipeline.kinds import GEODETIC, KINDS, SET_POSE

_LINGER_MS = 1000
"""Time for the last messages to leave at `close`."""

Numbers = float | Sequence[float]


class Sender:
    """It reconnects by itself, and never blocks: what is sent while the service is away is lost.

    Raises TimeoutError if no service has admitted it within `timeout` seconds. With None, it does not wait.
    """

    def __init__(
        self, endpoint: str = USUAL_INBOUND, *, keys: Keys | None = None, timeout: float | None = 5.0
    ) -> None:
        # A plain PUB could not tell when the service has subscribed, and drops all until then.
        # Its context is its own, since only ending a context waits for the last messages to leave.
        self._socket = connect(zmq.Context(), zmq.XPUB, endpoint, keys)
        if timeout is not None and not self._socket.poll(round(min(timeout, LONGEST_WAIT_S) * 1000)):
            self.close()
            raise TimeoutError(f"no service at {endpoint} admitted this sender within {timeout:g} s")
        self._socket.set(zmq.LINGER, _LINGER_MS)

    def send(
        self,
        kind: str,
        value: Numbers,
        *,
        std: Numbers | None = None,
        source: str | None = None,
        timestamp: float | None = None,
        device_time_ns: int | None = None,
        geodetic: bool = False,
    ) -> None:
        """One measurement, in SI units and radians. It is of now, unless one of the two times is given.

        With `geodetic`, a position is latitude and longitude in degrees, and height.
        """
        if kind not in KINDS or (geodetic and kind != "position"):
            raise ValueError(
                f"kind must be {'position' if geodetic else 'one of ' + ', '.join(KINDS)}, not {kind!r}"
            )
        fields = _value(kind, value, geodetic) | {"std": _plain(std), "source": source}
        fields["timestamp"] = time.time() if timestamp is None else float(timestamp)
        self._send(kind, fields | {"device_time_ns": None if device_time_ns is None else int(device_time_ns)})

    def set_pose(
        self,
        position: Sequence[float] | None = None,
        heading: float | None = None,
        *,
        position_std: Numbers | None = None,
        heading_std: float | None = None,
        geodetic: bool = False,
        afresh: bool = False,
    ) -> None:
        """Say where the body's origin is now, or its heading in radians anticlockwise from east.

        With `afresh`, the filter first forgets its estimate and levels itself again.
        """
        if position is None and heading is None and not afresh:
            raise ValueError("give a position, a heading or afresh")
        fields = {
            "afresh": bool(afresh),
            "position_std": _plain(position_std),
            "heading_std": _plain(heading_std),
        }
        fields |= {} if position is None else _value("position", position, geodetic)
        self._send(SET_POSE, fields | ({} if heading is None else _value("heading", heading)))

    def close(self) -> None:
        """Returns once the last messages have left, or after a second."""
        self._socket.close()
        self._socket.context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, topic: str, fields: dict[str, Any]) -> None:
        while self._socket.poll(0):  # Each reconnection leaves a subscription to be read.
            self._socket.recv()
        body = msgpack.packb({key: value for key, value in fields.items() if value is not None})
        self._socket.send_multipart([topic.encode(), body])


def _plain(numbers: Any) -> Any:
    """Python's own floats, from any numbers."""
    if numbers is None:
        return None
    try:
        return [float(number) for number in numbers]
    except TypeError:
        return float(numbers)


def _value(kind: str, value: Numbers, geodetic: bool = False) -> dict[str, Any]:
    plain, size = _plain(value), len(KINDS[kind].columns)
    numbers = plain if isinstance(plain, list) else [plain]
    if len(numbers) != size or plain is None:
        raise ValueError(f"a {kind} is {'three numbers' if size > 1 else 'one number'}, not {value!r}")
    return (
        dict(zip(GEODETIC, numbers, strict=True)) if geodetic else {kind: numbers if size > 1 else numbers[0]}
    )
