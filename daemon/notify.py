"""Readiness, status and the watchdog, by systemd's notify protocol. Outside systemd nothing is sent."""

import os
import socket
from contextlib import suppress

_FEEDS = 4
"""Messages in each period of the watchdog, so that a lost one does no harm."""
# systemd kills a service whose READY is lost, so that message alone may wait for room.
_PATIENCE_S = 5.0


class Notifier:
    """Only `ready` ever waits. No thread feeds the watchdog, so a loop that hangs is found out."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._period_ns = _watchdog_ns() // _FEEDS
        self._due_ns = 0
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1", _PATIENCE_S)

    def status(self, text: str) -> None:
        """The line that `systemctl status` shows. It is sent only when it changes."""
        if text != self._status and self._send("STATUS=" + "".join(filter(str.isprintable, text))):
            self._status = text

    def watchdog(self, now_ns: int) -> None:
        if self._period_ns and now_ns >= self._due_ns and self._send("WATCHDOG=1"):
            self._due_ns = now_ns + self._period_ns

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str, patience: float = 0.0) -> bool:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.settimeout(patience)
                channel.connect(self._address)
                channel.send(message.encode())
                return True
        return False


def _watchdog_ns() -> int:
    """Zero if there is no watchdog, or if it watches a process from which we only inherited it."""
    period, watched = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
    return 1000 * int(period) if period.isdecimal() and watched in (None, str(os.getpid())) else 0
