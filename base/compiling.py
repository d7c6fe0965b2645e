"""Says on standard error that the filter is being compiled, and that this is still going on."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

NOTICE = (
    "compiling, once, the parts that this needs: up to a minute on a desktop, and several on a Raspberry Pi"
)
STILL = "still compiling"


class _Notices(logging.Handler):
    """The compiler logs the start and the end of each part. A thread speaks in between."""

    def __init__(self, every_s: float) -> None:
        super().__init__()
        self._every_s = every_s
        self._began: float | None = None
        self._due = 0.0
        self._parts = self._depth = 0
        self._ended = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        starts = record.msg == "start"
        self._depth += 1 if starts else -1
        if starts and self._depth == 1:
            self._begin_part()
        elif not self._depth:
            self._ended.set()
            self._speaker.join()

    def _begin_part(self) -> None:
        if self._began is None:
            self._began = time.monotonic()
            self._due = self._began + self._every_s
            _say(NOTICE)
        self._parts += 1
        self._ended.clear()
        self._speaker = threading.Thread(target=self._speak, args=[self._began], daemon=True)
        self._speaker.start()

    def _speak(self, began: float) -> None:
        while not self._ended.wait(max(0.0, self._due - time.monotonic())):
            self._due = time.monotonic() + self._every_s
            _say(f"{STILL}: part {self._parts}, after {time.monotonic() - began:.0f} s")


def _say(text: str) -> None:
    with suppress(OSError):
        print(f"arraynav: {text}", file=sys.stderr, flush=True)


@contextmanager
def announced_compiling(every_s: float = 10.0) -> Iterator[None]:
    """Nothing is said if all comes from the cache."""
    log, notices = logging.getLogger("arraynav.compiler"), _Notices(every_s)
    level, propagate = log.level, log.propagate
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.addHandler(notices)
    try:
        yield
    finally:
        log.removeHandler(notices)
        log.setLevel(level)
        log.propagate = propagate
