"""Serial ports: finding a board by its USB id, and opening it for ourselves alone."""

import errno
import fcntl
import os
import stat
import termios
import time
from collections.abc import Collection
from contextlib import suppress
from typing import Literal

import serial
from serial.tools import list_ports

from arraynav.drivers.registry import board_class, live_models
from arraynav.errors import ArraynavError, InputError

Reason = Literal["absent", "busy", "permission", "not_serial", "ambiguous"]

UDEV_NS = 2_000_000_000
"""How long a new port may be root's alone, before udev gives it its group. A busy Pi needs a second."""
_RETRY_S = 0.05
# Linux's major device numbers.
_USB_CDC = 166
_PSEUDO_TERMINALS = range(136, 144)


class PortError(InputError):
    """A port that cannot be opened now. Waiting may mend it."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Hotplug:
    """Tells a refusal that lasts from the moment in which a port that was just plugged in has no group."""

    def __init__(self) -> None:
        self._refused_since_ns: int | None = None

    def excuses(self, error: PortError | None, now_ns: int) -> bool:
        """Give it the outcome of every try."""
        if not (error and error.reason == "permission"):
            self._refused_since_ns = None
            return False
        if self._refused_since_ns is None:
            self._refused_since_ns = now_ns
        return now_ns - self._refused_since_ns < UDEV_NS


def usb_ports(usb_ids: Collection[tuple[int, int]]) -> list[str]:
    """The ports of the plugged-in devices with one of these (vendor, product) ids."""
    # A device that leaves in mid-listing makes pyserial stumble over its missing attributes.
    with suppress(OSError, TypeError, ValueError):
        return sorted(port.device for port in list_ports.comports() if (port.vid, port.pid) in usb_ids)
    return []


def discover() -> list[tuple[str, str]]:
    """(model, port) for each plugged-in board. Where models share a USB id, the first is named."""
    found: dict[str, str] = {}
    for model in live_models():
        with suppress(ArraynavError):
            for port in usb_ports(board_class(model).usb_ids):
                found.setdefault(port, model)
    return [(model, port) for port, model in found.items()]


def find_port(model: str, usb_ids: Collection[tuple[int, int]]) -> str:
    """The one port that `port = "auto"` means."""
    ports = usb_ports(usb_ids)
    if not ports:
        ids = " or ".join(f"{vendor:04x}:{product:04x}" for vendor, product in usb_ids)
        raise PortError("absent", f"no {model} board (USB id {ids}) is plugged in; plug one in, or set port")
    if len(ports) > 1:
        raise PortError("ambiguous", f"{' and '.join(ports)} could each be the {model} board: set port")
    return ports[0]


def is_usb_cdc(path: str) -> bool:
    return _major(path) == _USB_CDC


def is_pseudo_terminal(path: str) -> bool:
    return _major(path) in _PSEUDO_TERMINALS


def _major(path: str) -> int | None:
    try:
        return os.major(os.stat(path).st_rdev)
    except OSError:
        return None


def open_port(path: str, baud: int) -> serial.Serial:
    """Open a port for ourselves alone, until `close_port`.

    A refusal leaves its settings and its unread bytes to whoever has it.
    """
    port = _open_and_lock(path, baud)
    # The lock stops only programs that ask for it. This stops all but root's.
    with suppress(OSError):
        fcntl.ioctl(port, termios.TIOCEXCL)
    return port


def open_settled_port(path: str, baud: int) -> serial.Serial:
    """`open_port` for a caller that tries only once. It waits while udev may be at work on a new port."""
    while True:
        try:
            return open_port(path, baud)
        except PortError as error:
            if error.reason != "permission" or not _is_new(path):
                raise
        time.sleep(_RETRY_S)


def _is_new(path: str) -> bool:
    try:
        return 0 <= time.time_ns() - os.stat(path).st_ctime_ns < UDEV_NS
    except OSError:
        return False


def close_port(port: serial.Serial) -> None:
    with suppress(OSError, termios.error):
        if port.out_waiting:
            port.reset_output_buffer()  # Closing would wait half a minute for it.
    with suppress(OSError):
        fcntl.ioctl(port, termios.TIOCNXCL)  # It would outlive us on a port that something else has open.
    with suppress(OSError):
        port.close()


def _open_and_lock(path: str, baud: int) -> serial.Serial:
    try:
        if not stat.S_ISCHR(os.stat(path).st_mode):
            raise PortError(
                "not_serial", f"{path} is not a serial port; for a capture, use `arraynav replay`"
            )
        # This time-out makes a read of nothing an error, so that an empty read can only mean a hang-up.
        return serial.Serial(path, baud, timeout=0, inter_byte_timeout=0, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        code = getattr(error, "errno", None)
        if code in (errno.EAGAIN, errno.EBUSY):
            raise PortError("busy", f"port {path} is busy: another program has it open") from error
        if code in (errno.EACCES, errno.EPERM):
            advice = "add this user to the port's group, usually dialout, and log in again"
            raise PortError("permission", f"no permission to open port {path}: {advice}") from error
        if code in (errno.ENOENT, errno.ENOTDIR):
            raise PortError("absent", f"port {path} does not exist") from error
        if code:
            raise PortError("absent", f"cannot open port {path}: {os.strerror(code)}") from error
        raise PortError("not_serial", f"{path} is not a serial port that runs at {baud} baud") from error
