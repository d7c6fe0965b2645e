"""The log of what a board's link loses."""

from arraynav.drivers.board import Board
from arraynav.logs import log

EVERY_NS = 10_000_000_000
"""A bad cable loses frames all day, and must not fill the journal."""


class LossLog:
    """The first loss is logged at once, and those after it in sums."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._logged = (0, 0)
        self._quiet_until_ns = 0

    def tick(self, now_ns: int, port: str) -> None:
        if now_ns >= self._quiet_until_ns and self.flush(port):
            self._quiet_until_ns = now_ns + EVERY_NS

    def flush(self, port: str) -> bool:
        """Log what has been lost since the last line, and say whether anything has."""
        counters = self._board.counters
        lost, corrupt = counters.dropped_frames - self._logged[0], counters.checksum_errors - self._logged[1]
        if not (lost or corrupt):
            return False
        self._logged = counters.dropped_frames, counters.checksum_errors
        log.warning(
            "%s: lost frames: %d, checksum errors: %d (in all %d and %d, beside %d good frames)%s",
            self._board.name, lost, corrupt, *self._logged, counters.frames,
            f"; check the cable, and that no other program reads {port}" if corrupt else "",
        )  # fmt: skip
        return True
