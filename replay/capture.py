"""Any capture as blocks of frames: a board's raw bytes, the service's recording, or a CSV of readings."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path

from arraynav.drivers.board import Board
from arraynav.drivers.frames import Frames
from arraynav.drivers.logs.csv_capture import CsvCapture, is_csv
from arraynav.errors import InputError, naming
from arraynav.fusion.measurement import Measurement
from arraynav.pipeline.config import Config
from arraynav.pipeline.correction import Correction, all_scaled
from arraynav.pipeline.front_end import FrontEnd
from arraynav.progress import progress
from arraynav.recording.folder import is_recording
from arraynav.text import HEAD_BYTES, open_input

_CHUNK_BYTES = 1 << 16


class Capture:
    """Iterate once, for blocks of frames that are never empty. Memory does not grow with the file.

    The configured calibration is applied, unless `calibrate` is false or a CSV has had one already.
    Only a recording, or a folder of them, needs no `config`.
    """

    def __init__(self, path: Path, config: Config | None = None, *, calibrate: bool = True) -> None:
        head = None if path.is_dir() else _head(path)
        self._recording = None
        if head is None or is_recording(head):
            from arraynav.recording.reader import Recording  # It needs the `record` extra.

            self._recording = Recording(path)
            config = config or self._recording.config()
        if config is None:
            raise InputError(
                f"{path} does not hold its configuration, as a recording would: give one with -c"
            )
        self.path, self.config = path, config
        entries = config.board
        foreign = entries[0].model == "csv"
        text = head and not self._recording and is_csv(head, entries)
        self._csv = CsvCapture(path, entries) if text else None
        self.boards: list[Board] = []
        """Empty for model "csv"."""
        self._corrections: list[tuple[Correction | None, slice]]
        if self._csv and foreign:
            file = entries[0].calibration if calibrate else None
            correction = Correction(file, "csv", self._csv.sensors) if file else None
            self._corrections = [(correction, slice(None))]
            self.sensors = (correction or self._csv).sensors
        else:
            self._front_end = front_end = FrontEnd(entries, calibrate=calibrate)
            self._corrections = list(zip(front_end.corrections, front_end.merger.columns, strict=True))
            self.sensors, self.boards = front_end.sensors, front_end.boards
        self.already_calibrated = bool(self._csv and self._csv.calibrated)
        """Whether this is a CSV that `decode` wrote with a calibration."""
        configured = [correction for correction, _ in self._corrections]
        self.corrected = self.already_calibrated or any(configured)
        """Whether any board's frames come out corrected."""
        self.calibrated = all_scaled(configured) if any(configured) else self.already_calibrated
        self.seconds = 0.0
        """From the first frame to the latest one given out."""

    def __iter__(self) -> Iterator[Frames]:
        return (item for item in self.with_measurements() if isinstance(item, Frames))

    def with_measurements(self) -> Iterator[Frames | Measurement]:
        """The frames, and among them the measurements that a recording holds."""
        start_ns = None
        for item in self._read():
            if isinstance(item, Frames):
                if not len(item.time_ns):
                    continue
                start_ns = item.time_ns.item(0) if start_ns is None else start_ns
                self.seconds = (item.time_ns.item(-1) - start_ns) / 1e9
            yield item

    def counts(self) -> dict[str, int]:
        """Frames, and what was lost, so far."""
        counts = asdict(self._csv.counters) if self._csv else self._front_end.counts()
        return counts | ({"recording_holes": self._recording.holes} if self._recording else {})

    def _read(self) -> Iterator[Frames | Measurement]:
        if self._recording:
            with progress(self.path.name, self._recording.size, "B") as advance, naming(self.path):
                yield from self._recording.play(self._front_end, advance)
        else:
            yield from self._read_csv(self._csv) if self._csv else self._read_raw()

    def _read_csv(self, csv: CsvCapture) -> Iterator[Frames]:
        done = 0
        with self._progress() as advance:
            for frames in csv:
                if not self.already_calibrated:
                    self._correct(frames)
                yield frames
                advance(csv.position - done)
                done = csv.position

    def _correct(self, frames: Frames) -> None:
        for correction, columns in self._corrections:
            if correction:
                part = Frames(frames.time_ns, *(array[..., columns].copy() for array in frames[1:]))
                correction.apply(part)
                frames.readings[..., columns] = part.readings

    def _read_raw(self) -> Iterator[Frames]:
        if len(self.boards) > 1:
            raise InputError(
                f"{self.path} can hold one board's bytes, but the configuration has {len(self.boards)} "
                "boards: `arraynav record` records several"
            )
        with open_input(self.path) as file, self._progress() as advance, naming(self.path):
            while data := file.read(_CHUNK_BYTES):
                yield self._front_end.feed(0, data, None)
                advance(len(data))
            yield self._front_end.finish()

    def _progress(self) -> AbstractContextManager[Callable[[float], object]]:
        return progress(self.path.name, self.path.stat().st_size, "B")


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file; for a live port, use `arraynav run`")
    with open_input(path) as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty, so it is no capture")
    return head
