"""The service's log: one line an event, and no flood."""

import logging
import os
import sys
import time
from contextlib import suppress

log = logging.getLogger("arraynav")

_SYSLOG_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
_BURST = 10
_WINDOW = 60.0


class _Stderr(logging.Handler):
    """Whatever standard error is at the time. A log on a full disk must not disturb the loop."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print(self.format(record), file=sys.stderr, flush=True)


class RateLimit(logging.Filter):
    """Lets each line of code log ten times a minute, and says how many messages it then held back."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        origin, now = (record.pathname, record.lineno), time.monotonic()
        start, count = self._windows.get(origin, (now, 0))
        if now - start >= _WINDOW:
            if count > _BURST:
                record.msg = f"{record.msg} ({count - _BURST} more like this were not logged)"
            start, count = now, 0
        self._windows[origin] = start, count + 1
        return count < _BURST


class _Line(logging.Formatter):
    """journald adds the time and the name itself, and reads a leading <N> as the priority."""

    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in record.getMessage())
        if self._journal:
            return f"<{_SYSLOG_PRIORITY.get(record.levelno, 3)}>{text}"
        return f"arraynav: warning: {text}" if record.levelno >= logging.WARNING else f"arraynav: {text}"


def log_to_stderr(quiet: bool = False) -> None:
    handler = _Stderr()
    handler.setFormatter(_Line(_stderr_is_journal()))
    handler.addFilter(RateLimit())
    log.handlers = [handler]
    log.setLevel(logging.WARNING if quiet else logging.INFO)


def _stderr_is_journal() -> bool:
    stream = os.environ.get("JOURNAL_STREAM")
    if not stream:
        return False
    status = os.fstat(2)
    return stream == f"{status.st_dev}:{status.st_ino}"
