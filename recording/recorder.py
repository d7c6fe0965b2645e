"""The recorder. The loop only packs events; a thread compresses and writes them."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from arraynav.logs import log
from arraynav.pipeline.config import Config
from arraynav.recording.events import Event, pack
from arraynav.recording.file import Batch, RecordFile
from arraynav.recording.folder import RunFolder
from arraynav.text import read_text

SYNC_S = 0.5
"""How often the disk is brought up to date."""
BACKLOG_BYTES = 16_000_000
"""What waits for a slow or full disk. Events beyond it are not recorded."""

_RETRY_S = 2.0
_REMIND_S = 600.0
_FILE_S = 1800.0
"""A file's index is kept in memory, so a slow board's files are ended by age."""
_CHUNK_BYTES = 1 << 20
_BATCH_OVERHEAD = 200
_CLOSING_S = 5.0


class Recorder:
    """Records to the configured folder, or else to the one file `output`, until its first error.

    Only `close` waits for the disk. Trouble with it costs one warning, and recording resumes when it passes.
    """

    def __init__(self, config: Config, output: Path | None = None) -> None:
        table = config.record
        self._output = output
        self._folder = (
            None if output or not table.folder else RunFolder(table.folder, int(table.quota_mb * 1e6))
        )
        self._file_bytes = int(min(table.file_mb, table.quota_mb / 4) * 1e6)
        self._place = output or table.folder
        self._setup = {
            "arraynav": version("arraynav"),
            "run": uuid.uuid4().hex,
            "config": config.model_dump(mode="json", exclude_defaults=True),
            "calibrations": [entry.calibration and read_text(entry.calibration) for entry in config.board],
        }
        self._events: list[Event] = []
        self.write: Callable[[Event], None] = self._events.append
        self.error: str | None = None
        """Why nothing can be written now."""
        self.path: Path | None = None
        """The newest file."""
        self._backlog: deque[Batch] = deque()
        # Each count is changed by one thread only.
        self._sequence = self._accepted = self._lost = 0
        self._written = self._part = 0
        self._file: RecordFile | None = None
        self._opened = 0.0
        self._troubled = -_REMIND_S
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def tick(self) -> None:
        """Hand the events over. Call it every 50 ms or so."""
        if not self._events:
            return
        data = pack(self._events)
        self._events.clear()
        waiting = self._accepted - self._written + _BATCH_OVERHEAD * len(self._backlog)
        if waiting + len(data) <= BACKLOG_BYTES:
            self._backlog.append(Batch(self._sequence, time.time_ns(), data))
            self._accepted += len(data)
        else:
            self._lost += len(data)
            self._warn("the disk is too slow")
        self._sequence += 1

    def status(self) -> dict[str, Any]:
        return {
            "file": self.path and str(self.path).encode(errors="replace").decode(),
            "error": self.error,
            "recorded_bytes": self._written,
            "waiting_bytes": self._accepted - self._written,
            "lost_bytes": self._lost,
        }

    def close(self, keep: bool = True) -> None:
        """Unless `keep`, the events since the last `tick` are dropped."""
        if keep:
            self.tick()
        self._closing.set()
        self._thread.join(_CLOSING_S)

    def _work(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_RETRY_S if self.error else SYNC_S)
            try:
                self._drain()
                if closing:
                    self._finish_file()
            except OSError as error:
                if self._file:
                    self._file.abandon()
                self._file, self.error = None, error.strerror or str(error)
                if not self._folder:
                    return
                self._warn(self.error)

    def _drain(self) -> None:
        """A batch leaves the backlog only once it is on the disk, so a short outage loses nothing."""
        count = len(self._backlog)
        while count:
            batches: list[Batch] = []
            size = 0
            while len(batches) < count and size < min(_CHUNK_BYTES, self._file_bytes // 4):
                batches.append(self._backlog[len(batches)])
                size += len(batches[-1].data)
            file = self._file_for(batches)
            file.write(batches)
            for _ in batches:
                self._backlog.popleft()
            count -= len(batches)
            if self.error or not self.path:
                log.info("recording to %s", file.path)
            self._part += file.path != self.path
            self.path, self.error = file.path, None
            self._written += size  # Last, so that `status` never counts bytes without their file.

    def _file_for(self, batches: list[Batch]) -> RecordFile:
        if self._file and self._folder:
            old = time.monotonic() - self._opened > _FILE_S
            if old or self._file.size_with(batches) > self._file_bytes:
                self._finish_file()
        if not self._file:
            part = self._part + 1
            path = self._folder.path(part, self._file_bytes) if self._folder else self._output
            assert path
            self._file, self._opened = RecordFile(path, self._setup | {"part": part}), time.monotonic()
        return self._file

    def _finish_file(self) -> None:
        if self._file:
            self._file.finish()
        self._file = None

    def _warn(self, cause: str) -> None:
        """Once for each spell of trouble, however often recording resumes within it."""
        before, self._troubled = self._troubled, time.monotonic()
        if self._troubled - before >= _REMIND_S:
            log.warning("cannot record to %s: %s; recording resumes when that passes", self._place, cause)
