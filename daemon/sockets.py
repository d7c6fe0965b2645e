"""The service's ZeroMQ sockets: bound by one service only, and guarded by its keys."""

import errno
import os
import socket
import stat
from pathlib import Path
from typing import TYPE_CHECKING

import zmq

from arraynav.daemon.keys import key_pair, public_key
from arraynav.errors import ArraynavError, InputError
from arraynav.pipeline.endpoints import socket_file

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator


class Sockets:
    """Makes bound sockets. With `secret_key` they encrypt; with `clients` they admit only those keys."""

    def __init__(self, secret_key: Path | None = None, clients: Path | None = None) -> None:
        self._pair = key_pair(secret_key) if secret_key else None
        admitted = _Admitted(clients) if clients else None
        self._context = zmq.Context()
        self._made: list[zmq.Socket] = []
        self._authenticator = _authenticate(self._context, admitted) if admitted else None

    def bind(self, kind: int, endpoint: str, options: dict[zmq.SocketOption, int]) -> zmq.Socket:
        _refuse_taken_file(endpoint)
        bound = self._context.socket(kind)
        self._made.append(bound)
        for option, value in options.items():
            bound.set(option, value)
        bound.ipv6 = endpoint.startswith("tcp://[")
        if self._pair:
            bound.curve_publickey, bound.curve_secretkey = self._pair
            bound.curve_server = True
        try:
            bound.bind(endpoint)
        except zmq.ZMQError as error:
            if error.errno == errno.EADDRINUSE:
                raise _in_use(endpoint) from error
            if error.errno in (errno.ENODEV, errno.EADDRNOTAVAIL):
                # Not bad input, which systemd would not retry: the network may just not be up yet.
                raise ArraynavError(f"cannot listen on {endpoint}: no such address here") from error
            raise InputError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}") from error
        return bound

    def monitor(self, bound: zmq.Socket, events: int) -> zmq.Socket:
        """A socket that receives one message for each of these events."""
        self._made.append(bound.get_monitor_socket(events))
        return self._made[-1]

    def close(self) -> None:
        """Returns once the queued messages have left, or each socket's linger has passed."""
        if self._authenticator:
            self._authenticator.stop()
        for made in self._made:
            made.disable_monitor()
        for made in self._made:
            made.close()
        self._context.destroy()


class _Admitted:
    """The public keys in a folder, as pyzmq's authenticator asks for them."""

    def __init__(self, folder: Path) -> None:
        self._keys = {public_key(path) for path in folder.glob("*.key")}
        if not self._keys:
            raise InputError(f"{folder} holds no client's .key file, so nobody could connect")

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


def _authenticate(context: zmq.Context, admitted: _Admitted) -> "ThreadAuthenticator":
    from zmq.auth.thread import ThreadAuthenticator  # It imports asyncio, which would slow every start.

    authenticator = ThreadAuthenticator(context)
    authenticator.configure_curve_callback(credentials_provider=admitted)
    authenticator.start()
    return authenticator


def _refuse_taken_file(endpoint: str) -> None:
    """libzmq deletes whatever is at an ipc:// path, be it a user's file or a running service's socket."""
    path = socket_file(endpoint)
    if path is None or not os.path.exists(path):
        return
    if not stat.S_ISSOCK(os.stat(path).st_mode):
        raise InputError(f"cannot listen on {endpoint}: {path} exists and is not a socket")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(path) != errno.ECONNREFUSED:
            raise _in_use(endpoint)


def _in_use(endpoint: str) -> InputError:
    return InputError(f"{endpoint} is already in use: is another arraynav service running?")
