"""Any capture as blocks of frames: a board's raw bytes, the service's recording, or another program's log."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from arraynav.drivers.board import Board
from arraynav.drivers.frames import Frames
from arraynav.drivers.logs.bag import is_bag_folder
from arraynav.drivers.logs.decoded import DecodedCsv, is_decoded
from arraynav.drivers.logs.kalibr import kalibr_in
from arraynav.drivers.logs.log_capture import LogCapture
from arraynav.drivers.logs.sources import is_topic_log, refuse_archive
from arraynav.errors import InputError, naming
from arraynav.fusion.measurement import Measurement
from arraynav.logs import log
from arraynav.pipeline.config import Config
from arraynav.pipeline.correction import Correction, all_scaled
from arraynav.pipeline.front_end import FrontEnd
from arraynav.pipeline.kalibr_noise import with_walks
from arraynav.progress import progress
from arraynav.recording.folder import holds_recording, is_recording
from arraynav.text import HEAD_BYTES, detect_encoding, open_input

_CHUNK_BYTES = 1 << 16


class Capture:
    """Iterate once, for blocks of frames that are never empty. Memory does not grow with the file.

    The configured calibration is applied, unless `calibrate` is false or a CSV has had one already.
    Only a board's raw bytes need a `config`.
    """

    def __init__(self, path: Path, config: Config | None = None, *, calibrate: bool = True) -> None:
        head = None if path.is_dir() else read_head(path)
        self.path, self.recording = path, None
        if holds_recording(path) if head is None else is_recording(head):
            from arraynav.recording.reader import Recording  # It needs the `record` extra.

            self.recording = Recording(path)
            config = config or self.recording.config()
        self.config = config or _config_of_a_log(path, head)
        entries = self.config.board
        self.boards: list[Board] = []
        """Empty for model "csv"."""
        self.log: LogCapture | None = None
        """For model "csv"."""
        self._table: LogCapture | DecodedCsv | None = None
        self._corrections: list[tuple[Correction | None, slice]]
        if not self.recording and any(entry.model == "csv" for entry in entries):
            self._open_log(calibrate)
        else:
            if not self.recording and (head is None or is_topic_log(head)):
                what = (
                    "a folder with no recording in it"
                    if head is None and not is_bag_folder(path)
                    else "a log"
                )
                raise InputError(f'{path} is {what}: for logs, set model = "csv", or leave out -c')
            if head and not self.recording and is_decoded(head, entries):
                self._table = DecodedCsv(path, entries)
            self._front_end = front_end = FrontEnd(entries, calibrate=calibrate)
            self._corrections = list(zip(front_end.corrections, front_end.merger.columns, strict=True))
            self.sensors, self.boards = front_end.sensors, front_end.boards
        self.already_calibrated = bool(self._table and self._table.calibrated)
        """Whether this is a CSV that `decode` wrote with a calibration."""
        configured = [correction for correction, _ in self._corrections]
        by_kalibr = bool(self.log and any(board.corrected for board in self.log.boards))
        self.corrected = self.already_calibrated or any(configured) or by_kalibr
        """Whether any board's frames come out corrected."""
        self.calibrated = all_scaled(configured) if any(configured) else self.already_calibrated
        self.seconds = 0.0
        """From the first frame to the latest one given out."""

    def __iter__(self) -> Iterator[Frames]:
        return (item for item in self._timed() if isinstance(item, Frames))

    def with_measurements(self) -> Iterator[Frames | Measurement]:
        """The frames, and among them the measurements that a recording holds."""
        return self._timed()

    def board_names(self) -> list[str]:
        """For each sensor."""
        boards = self.log.boards if self.log else self.boards
        return [board.name for board in boards for _ in board.sensors.numbers]

    def counts(self) -> dict[str, int]:
        """Frames, and what was lost, so far."""
        counts = asdict(self._table.counters) if self._table else self._front_end.counts()
        return counts | ({"recording_holes": self.recording.holes} if self.recording else {})

    def _open_log(self, calibrate: bool) -> None:
        self._table = self.log = capture = LogCapture(self.path, self.config.board, calibrate)
        capture.warn_of_guesses()
        self._corrections, parts = [], []
        for board, columns in zip(capture.boards, capture.columns, strict=True):
            file = board.settings.calibration if calibrate else None
            correction = Correction(file, "csv", board.sensors) if file else None
            self._corrections.append((correction, columns))
            parts.append((correction or board).sensors)
        self.sensors = capture.joined(parts)
        imus = [imu for board in capture.boards for imu in board.kalibr.values()]
        self.config = self.config.model_copy(update={"filter": with_walks(self.config.filter, imus)})
        if not any(board.kalibr for board in capture.boards) and (file := kalibr_in(self.path)):
            log.info("%s is not applied: the key kalibr applies it", file)

    def _timed(self) -> Iterator[Frames | Measurement]:
        start_ns = None
        for item in self._read():
            if isinstance(item, Frames):
                if not len(item.time_ns):
                    continue
                start_ns = item.time_ns.item(0) if start_ns is None else start_ns
                self.seconds = (item.time_ns.item(-1) - start_ns) / 1e9
            yield item

    def _read(self) -> Iterator[Frames | Measurement]:
        if self.recording:
            with progress(self.path.name, self.recording.size, "B") as advance, naming(self.path):
                yield from self.recording.play(self._front_end, advance)
        else:
            yield from self._read_table(self._table) if self._table else self._read_raw()

    def _read_table(self, table: LogCapture | DecodedCsv) -> Iterator[Frames]:
        done = 0
        with progress(self.path.name, 100, "%") as advance:
            for frames in table:
                if not self.already_calibrated:
                    self._correct(frames)
                yield frames
                advance(round(100 * table.done) - done)
                done = round(100 * table.done)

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
        size = self.path.stat().st_size
        with open_input(self.path) as file, progress(self.path.name, size, "B") as advance, naming(self.path):
            while data := file.read(_CHUNK_BYTES):
                yield self._front_end.feed(0, data, None)
                advance(len(data))
            yield self._front_end.finish()


def read_head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file; for a live port, use `arraynav run`")
    with open_input(path) as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty, so it is no capture")
    return head


def _config_of_a_log(path: Path, head: bytes | None) -> Config:
    if head and not is_topic_log(head) and not detect_encoding(head, noisy=True):
        refuse_archive(path, head)
        raise InputError(f"{path} does not hold its configuration, as a recording would: give one with -c")
    if kalibr := kalibr_in(path):
        log.info("%s is applied", kalibr)
    return Config.model_validate({"board": [{"model": "csv", "kalibr": kalibr}]})
