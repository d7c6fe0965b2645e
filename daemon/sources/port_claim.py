"""Tells a port that another arraynav service holds from one that is merely busy.

The first is a mistake to refuse; the second, such as ModemManager's probe, is worth waiting out.
A claim is a name in Linux's abstract socket namespace, so it needs no file and dies with its process.
"""

import hashlib
import os
import socket


class PortClaim:
    def __init__(self) -> None:
        self._port: str | None = None
        self._socket: socket.socket | None = None

    def hold(self, port: str | None) -> None:
        """Claim the port that is now open, or with None give the claim up."""
        if port == self._port:
            return
        if self._socket:
            self._socket.close()
        self._port, self._socket = port, None
        if port:
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            try:
                self._socket.bind(_name(port))
            except OSError:
                self.hold(None)


def is_claimed(port: str) -> bool:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
        return probe.connect_ex(_name(port)) == 0


def _name(port: str) -> str:
    return f"\0arraynav-port-{hashlib.sha256(os.fsencode(os.path.realpath(port))).hexdigest()}"
