"""Other programs' logs as the frames of one array: a CSV, a folder of them, a bag or a ULog."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from arraynav.drivers.frames import Frames, Sensors
from arraynav.drivers.logs.kalibr import SUFFIXES, load_kalibr, match
from arraynav.drivers.logs.log_board import LogBoard
from arraynav.drivers.logs.resample import leader, resampled
from arraynav.drivers.logs.source import LogCounters, Tally
from arraynav.drivers.logs.sources import Sources
from arraynav.drivers.logs.stream import Stream, warn_of_losses
from arraynav.drivers.logs.topics import TopicLog
from arraynav.drivers.merge import join
from arraynav.drivers.settings import MAX_SENSOR_NUMBER, BoardSettings
from arraynav.errors import InputError

_SAME_RATE = 1.05
"""A sensor that is slower than the array by more than this lends each sample to several frames."""

log = logging.getLogger(__name__)


class LogCapture:
    """Iterate once. Every entry is of model "csv". Without `calibrate`, Kalibr's intrinsics are left out."""

    def __init__(self, path: Path, entries: Sequence[BoardSettings], calibrate: bool = True) -> None:
        self.path = path
        self.boards: list[LogBoard] = []
        self.aiding: dict[tuple[TopicLog, str], Stream] = {}
        """The aiding topics, each with a stream on its clock."""
        self.logs: dict[TopicLog, Stream] = {}
        """The bags and ULogs, likewise."""
        self._open(entries, calibrate)
        self.streams = [s for board in self.boards for group in board.groups for s in group.streams]
        self._share_a_clock()
        self.tallies = {stream: Tally() for stream in self.streams}
        self.rate_hz = self.streams[leader([1e9 / stream.rate_hz for stream in self.streams])].rate_hz
        self.sensors = self.joined([board.sensors for board in self.boards])
        ends = np.cumsum([len(board.chips) for board in self.boards]).tolist()
        self.columns = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        """Each board's place along the sensor axis."""
        self.calibrated = all(stream.source.calibrated for stream in self.streams)
        """Whether `decode` had applied a calibration, which must then not be applied again."""
        self._frames = 0

    @property
    def done(self) -> float:
        """The share that has been read."""
        return sum(tally.done for tally in self.tallies.values()) / len(self.tallies)

    @property
    def files(self) -> list[Path]:
        paths = [stream.source.path for stream in self.streams]
        return list(dict.fromkeys([*paths, *(b.settings.kalibr for b in self.boards if b.settings.kalibr)]))

    @property
    def counters(self) -> LogCounters:
        each = [asdict(tally.counters) for tally in self.tallies.values()]
        return replace(
            LogCounters(**{name: sum(own[name] for own in each) for name in each[0]}), frames=self._frames
        )

    def joined(self, parts: Sequence[Sensors]) -> Sensors:
        """The boards' sensors as one array. A sample that serves several frames must not count as several."""
        sensors, gains = join(parts), {}
        for kind in ("accel", "gyro"):
            streams = [g.stream_of(kind) for board in self.boards for g in board.groups for _ in g.numbers]
            ratios = np.array([self.rate_hz / stream.rate_hz if stream else 1.0 for stream in streams])
            gains[kind] = np.sqrt(np.where(ratios > _SAME_RATE, ratios, 1.0))
        return replace(
            sensors,
            accel_noise=gains["accel"] * sensors.accel_noise,
            gyro_noise=gains["gyro"] * sensors.gyro_noise,
        )

    def first_ns(self) -> int:
        """The first frame's time, on the log's clock."""
        for time_ns, _ in self._values({stream: Tally() for stream in self.streams}):
            return time_ns.item(0)
        raise self._apart()

    def reaches(self, time_ns: int) -> bool:
        """Whether the log lasts until then."""
        return any(stream.reaches(time_ns) for stream in self.streams)

    def warn_of_guesses(self) -> None:
        """Say what had to be taken from the readings themselves, and what the configuration lacks."""
        found: dict[str, list[str]] = {}
        for group in (group for board in self.boards for group in board.groups):
            for source in group.sources:
                whys = {"time": "the step between rows", "accel": "gravity's length", "gyro": group.evidence}
                for kind, unit in {"time": source.time_unit, **source.units}.items():
                    if unit.told_by == "readings":
                        basis = f"since {whys[kind]}" if kind == "gyro" else f"from {whys[kind]}"
                        found.setdefault(f'{kind}_unit = "{unit.name}" is assumed, {basis}', []).append(
                            source.name
                        )
        for guess, names in found.items():
            place = (
                self.path if len(set(names)) > 1 or names[0] == self.path.name else f"{self.path}, {names[0]}"
            )
            log.warning("%s: %s; set the key to confirm it", place, guess)
        if not np.isfinite(self.sensors.gyro_noise).any():
            log.warning("%s has no known gyro columns: if it has a gyro, set gyro_columns", self.path)
        if len(self.sensors.numbers) > 1 and not np.ptp(self.sensors.positions, axis=0).any():
            where = "its [[board]]" if len(self.boards) > 1 else "[[board.sensor]]"
            log.info("no sensor has a position in %s, so the pose is that of their centre", where)

    def __iter__(self) -> Iterator[Frames]:
        for time_ns, values in self._values(self.tallies):
            parts = [
                board.frames(time_ns, values[..., own])
                for board, own in zip(self.boards, self.columns, strict=True)
            ]
            self._frames += len(time_ns)
            arrays = (np.concatenate(each, axis=-1) for each in list(zip(*parts, strict=True))[1:])
            yield parts[0] if len(parts) == 1 else Frames(time_ns, *arrays)
        if not self._frames:
            raise self._apart()
        warn_of_losses(self.tallies.values())
        for fault in ("bursts", "rounded"):
            if names := [stream.source.name for stream, own in self.tallies.items() if own.clock == fault]:
                how = "in bursts" if fault == "bursts" else "rounded"
                log.info("the stamps of %s are %s, so its even clock was recovered", ", ".join(names), how)

    def _apart(self) -> InputError:
        return InputError(f"{self.path}: its accelerometer and its gyro have no readings at the same time")

    def _values(self, tallies: dict[Stream, Tally]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        pairs = zip(self.boards, self.columns, strict=True)
        return resampled(
            [part for b, own in pairs for part in b.parts(own.start, tallies)], len(self.sensors.numbers)
        )

    def _open(self, entries: Sequence[BoardSettings], calibrate: bool) -> None:
        if any(entry.model != "csv" for entry in entries):
            raise InputError(
                'boards of model "csv" read a log, and cannot be joined with boards of another model'
            )
        if len(entries) > 1 and not all(entry.files or entry.topics for entry in entries):
            raise InputError('each of several boards of model "csv" must name its files, or its topics')
        sources, owners = Sources(self.path), dict[int, str]()
        found = [sources.of(entry) for entry in entries]
        entries = _with_kalibr(self.path, entries, [imus[0][0].title for imus, _ in found])
        for place, (entry, (imus, logs)) in enumerate(zip(entries, found, strict=True), 1):
            name = entry.name or ("csv" if len(entries) == 1 else f"csv-{place}")
            first = entry.first_sensor or max(owners, default=0) + 1
            board = LogBoard(entry.model_copy(update={"name": name, "first_sensor": first}), imus, calibrate)
            for number in board.sensors.numbers:
                if number in owners:
                    raise InputError(
                        f"boards {owners[number]!r} and {name!r} both have sensor {number}: "
                        "change first_sensor"
                    )
                owners[number] = name
            if len(owners) > MAX_SENSOR_NUMBER:
                raise InputError(f"{self.path}: an array has at most {MAX_SENSOR_NUMBER} sensors")
            self.boards.append(board)
            for own in logs:
                self.logs.setdefault(own, board.groups[0].streams[0])
            if entry.aiding_topics is not None or all(other.aiding_topics is None for other in entries):
                for own in logs:
                    for topic in own.chosen_aiding(entry.aiding_topics):
                        self.aiding.setdefault((own, topic), board.groups[0].streams[0])

    def _share_a_clock(self) -> None:
        """Streams that never overlap count from different zeros, and were most likely started together."""
        if len(self.streams) == 1:
            return
        starts = {stream: stream.sample().time_ns.item(0) for stream in self.streams}
        first, apart = self.streams[0], []
        for stream in self.streams[1:]:
            earlier, later = sorted((first, stream), key=starts.__getitem__)
            if not earlier.reaches(starts[later]):
                apart.append(stream)
        for stream in apart:
            stream.shift_ns = starts[first] - starts[stream]
        if apart:
            log.warning(
                "%s: the stamps of %s never meet those of %s, so they are taken to start together; "
                "a board's time_offset puts it on the others' clock",
                *(self.path, ", ".join(stream.source.name for stream in apart), first.source.name),
            )


def _with_kalibr(path: Path, entries: Sequence[BoardSettings], titles: Sequence[str]) -> list[BoardSettings]:
    """Kalibr's file may be given as the calibration, and may lie in the capture's folder."""
    result = []
    for entry in entries:
        if entry.calibration and entry.calibration.suffix.lower() in SUFFIXES and not entry.kalibr:
            entry = entry.model_copy(update={"kalibr": entry.calibration, "calibration": None})
        if entry.kalibr and not entry.kalibr.exists() and (path / entry.kalibr.name).is_file():
            entry = entry.model_copy(update={"kalibr": path / entry.kalibr.name})
        result.append(entry)
    # Boards that share a file are matched together, so that their order can tell.
    for file in {entry.kalibr for entry in result if entry.kalibr} if len(result) > 1 else ():
        own = [
            place
            for place, entry in enumerate(result)
            if entry.kalibr == file and not any(s.kalibr_imu for s in entry.sensor)
        ]
        given = [result[place].kalibr_imu for place in own]
        for place, imu in zip(
            own, match(file, load_kalibr(file), [titles[place] for place in own], given), strict=True
        ):
            result[place] = result[place].model_copy(update={"kalibr_imu": imu.name})
    return result
