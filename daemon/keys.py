"""CURVE keys, in ZeroMQ's certificate format."""

import os
import re
import struct
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import zmq
import zmq.auth
from zmq.utils import z85

from arraynav.errors import ArraynavError, InputError
from arraynav.text import read_text

_KEY = re.compile(rb"""(.{40})(?:$|["'])""")
"""32 bytes in Z85. The closing quote remains where a comment follows it."""
# File modes: the secret is its owner's alone...
_OWNER_ONLY = 0o600
# ...and the public key is anyone's to read.
_READABLE_BY_ALL = 0o644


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
    try:
        # zmq.auth would make both readable by all, but keeps the mode of a file that exists.
        secret_path.touch(_OWNER_ONLY, exist_ok=False)
        public_path.touch(_READABLE_BY_ALL, exist_ok=False)
        zmq.auth.create_certificates("", str(stem))
    except OSError as error:
        raise InputError(f"cannot write {error.filename or secret_path}: {error.strerror}") from error
    return public_path, secret_path


def public_key(path: Path) -> bytes:
    return _checked(_load(path)[0], "public-key", path)


def key_pair(path: Path) -> tuple[bytes, bytes]:
    """The public and the secret key of a `.key_secret` file."""
    public, secret = _load(path)
    return _checked(public, "public-key", path), _checked(secret, "secret-key", path)


def _load(path: Path) -> tuple[bytes | None, bytes | None]:
    plain = read_text(path).encode()
    try:
        if os.path.isfile(path) and Path(path).read_bytes().replace(b"\r\n", b"\n") == plain:
            return zmq.auth.load_certificate(path)
        # zmq.auth reads only files, and only UTF-8. Nobody else can enter this folder.
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "key")).write_bytes(plain)
            return zmq.auth.load_certificate(copy)
    except (ValueError, IndexError):
        return None, None


def _checked(key: bytes | None, name: str, path: Path) -> bytes:
    """zmq.auth returns the rest of the line, whatever it is. libzmq would refuse it without a name."""
    if not key:
        raise InputError(f"{path} holds no {name}: `arraynav keys NAME` makes NAME.key and NAME.key_secret")
    found = _KEY.match(key)
    with suppress(KeyError, ValueError, struct.error):
        if found and z85.decode(found[1]):
            return found[1]
    raise InputError(f"{path}: its {name} is damaged")
