"""Serial ports: finding a board by its USB id, and opening it for ourselves alone."""

import errno
import os
import stat
import termios
from collections.abc import Collection
from contextlib import suppress
from typing import Literal

import serial
from serial.tools import list_ports

from arraynav.drivers.registry import board_class, live_models
from arraynav.errors import ArraynavError, InputError

Reason = Literal["absent", "busy", "permission", "not_serial", "ambiguous"]


class PortError(InputError):
    """A port that cannot be opened now. Waiting may mend it."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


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


def open_port(path: str, baud: int) -> serial.Serial:
    """Open and lock a port. A refusal leaves its settings and its unread bytes to whoever has it."""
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
