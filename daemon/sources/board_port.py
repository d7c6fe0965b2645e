"""The boards' ports, as the service sees them: which are worth waiting for, and what to log of them."""

import os

from arraynav.daemon.sources.losses import LossLog
from arraynav.daemon.sources.port_claim import PortClaim, is_claimed
from arraynav.drivers.board import Board
from arraynav.drivers.capacity import overload
from arraynav.drivers.link import Link
from arraynav.drivers.ports import PortError
from arraynav.errors import InputError
from arraynav.logs import log


class Port:
    """One board's link, with its claim and its log."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.link = Link(board)
        self._claim = PortClaim()
        self._losses = LossLog(board)
        self._logged = ""
        self._judged_port: str | None = None

    def refuse_if_hopeless(self, wait: bool) -> None:
        """Raise InputError for a port that waiting cannot help. The board is not touched."""
        path = self.board.settings.port
        if path == "auto":
            return
        if is_claimed(path):
            raise InputError(f"{path} is in use by another arraynav service")
        if os.path.isfile(path) or os.path.isdir(path):
            raise InputError(f"{path} is not a serial port; `arraynav replay` reads captures")
        could_appear = path.startswith("/dev/") or os.path.isdir(os.path.dirname(path))
        if not os.path.exists(path) and not (wait and could_appear):
            raise InputError(f"port {path} does not exist")

    def open(self, wait: bool) -> None:
        self.refuse_if_hopeless(wait)
        try:
            self.link.open()
        except PortError as error:
            if not wait or error.reason in ("not_serial", "ambiguous"):
                raise
            if error.reason == "busy" and self.link.port and is_claimed(self.link.port):
                raise InputError(f"{self.link.port} is in use by another arraynav service") from error

    def tick(self, now_ns: int) -> None:
        link = self.link
        link.tick(now_ns)
        self._claim.hold(None if link.fileno() is None else link.port)
        if link.state not in (self._logged, "starting"):
            self._logged = link.state
            report = log.info if link.state == "streaming" else log.warning
            report("%s: %s", self.board.name, link.detail)
        if link.fileno() is not None and link.port != self._judged_port:
            self._judged_port = link.port
            if trouble := overload(self.board, link.port):
                log.warning("%s: %s: %s", self.board.name, *trouble)
        self._losses.tick(now_ns, link.port)

    def close(self) -> None:
        """Stop the board."""
        self._losses.flush(self.link.port)
        self._claim.hold(None)
        self.link.close()
