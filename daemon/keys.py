"""CURVE keys, in ZeroMQ's certificate format."""

import os
import re
import struct
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from arraynav.errors import ArraynavError, InputError
from arraynav.text import read_text


class Keys(NamedTuple):
    """What a client needs to reach a service that has keys."""

    server: Path
    """The service's public `.key` file."""
    client: Path | None = None
    """This client's `.key_secret` file. It is needed where the service lists its clients."""

    def apply(self, socket: zmq.Socket) -> None:
        """Set up a socket, before it connects."""
        socket.curve_serverkey = public_key(self.server)
        pair = key_pair(self.client) if self.client else zmq.curve_keypair()
        socket.curve_publickey, socket.curve_secretkey = pair


def create_keys(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key and STEM.key_secret, the second for its owner's eyes only. Nothing is overwritten."""
    if not zmq.has("curve"):
        raise ArraynavError("this build of libzmq has no CURVE: install pyzmq from its wheel")
    public_path, secret_path = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in (public_path, secret_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists: choose another name, or remove it first")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    _write(secret_path, f'# ZeroMQ CURVE secret certificate\n{text}    secret-key = "{secret}"\n', 0o600)
    _write(public_path, f"# ZeroMQ CURVE public certificate\n{text}", 0o644)
    return public_path, secret_path


def public_key(path: Path) -> bytes:
    return _key(path, "public-key")


def key_pair(path: Path) -> tuple[bytes, bytes]:
    """The public and the secret key of a `.key_secret` file."""
    return public_key(path), _key(path, "secret-key")


def _key(path: Path, name: str) -> bytes:
    found = re.search(rf"""^\s*{name}\s*=\s*["'](.{{40}})["']""", read_text(path), re.MULTILINE)
    if not found:
        raise InputError(f"{path} holds no {name}: `arraynav keys NAME` makes NAME.key and NAME.key_secret")
    try:
        z85.decode(found[1])
    except (KeyError, ValueError, struct.error):
        raise InputError(f"{path}: its {name} is damaged") from None
    return found[1].encode()


def _write(path: Path, text: str, mode: int) -> None:
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
