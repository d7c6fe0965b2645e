"""One `[[board]]` of model "csv": its IMUs, with their units settled and their places in the body."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from arraynav.drivers.frames import Frames
from arraynav.drivers.logs import unit_checks
from arraynav.drivers.logs.csv_source import CsvSource
from arraynav.drivers.logs.kalibr import KalibrImu, load_kalibr, match
from arraynav.drivers.logs.resample import Part, resampled
from arraynav.drivers.logs.source import GYRO, READINGS, TEMPERATURE, LogSource, Samples, Tally, mark, marked
from arraynav.drivers.logs.stream import Stream
from arraynav.drivers.mounting import Chip, Turner, mount, select
from arraynav.drivers.settings import MAX_SENSOR_NUMBER, BoardSettings
from arraynav.drivers.units import STANDARD_GRAVITY
from arraynav.errors import InputError, naming

# A consumer MEMS IMU: 200 ug and 0.01 degrees/s for each root hertz.
ACCEL_DENSITY = 200e-6 * STANDARD_GRAVITY
GYRO_DENSITY = math.radians(0.01)
ROUNDING = 1e-5
"""A value this close to a limit has reached it. One count of a 16-bit sensor is three times as much."""
_LEAST_BANDWIDTH_HZ = 250.0
"""A slow log is usually a fast chip's samples thinned out, and is no quieter than they are."""
_TRIMMED_BIAS = 0.02
"""m/s2. A logger's output is usually calibrated; gravity's length tells the filter when it is not."""


@dataclass
class Group:
    """Sensors that are sampled together: those of one source, or an accelerometer and its gyro."""

    sources: list[LogSource]
    numbers: list[int]
    """On the board."""
    streams: list[Stream] = field(default_factory=list)
    evidence: str = ""
    """Why the gyros' unit is not the one that the log implied."""

    def stream_of(self, kind: str) -> Stream | None:
        return next((stream for stream in self.streams if kind in stream.source.units), None)

    def parts(self, first: int, blocks: Sequence[Iterator[Samples]]) -> list[Part]:
        sensors = slice(first, first + len(self.numbers))
        return [
            Part(own, 1e9 / stream.rate_hz, sensors, tuple(stream.source.units), stream.source.is_gravity)
            for stream, own in zip(self.streams, blocks, strict=True)
        ]

    def read(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return resampled(self.parts(0, [stream.read(Tally()) for stream in self.streams]), len(self.numbers))


class LogBoard:
    """`imus` are each IMU's sources. Without `calibrate`, Kalibr's intrinsics are left out."""

    def __init__(self, settings: BoardSettings, imus: Sequence[list[LogSource]], calibrate: bool) -> None:
        self.settings, self.name = settings, settings.name or settings.model
        self.groups = _numbered(imus)
        self._select()
        self.kalibr = self._match_kalibr()
        """By the sensor's number on the board."""
        self._split_by_offset()
        for group in self.groups:
            known = self.kalibr.get(group.numbers[0])
            offset = (settings.time_offset or 0.0) + (known.time_offset if known else 0.0)
            group.streams = [Stream(source, settings.rate_hz, offset) for source in group.sources]
            self._settle(group)
        self.chips = self._chips()
        self.sensors = mount(settings, self.chips)
        self._turn = Turner(self.sensors)
        # A calibration of our own is fitted to the raw readings, and stands in for Kalibr's.
        calibrate &= not (settings.calibration or self.groups[0].sources[0].calibrated)
        self._corrections = {
            index: known.correction
            for index, chip in enumerate(self.chips)
            if calibrate and (known := self.kalibr.get(chip.number)) and known.correction is not None
        }
        self.corrected = bool(self._corrections)

    def parts(self, first: int, tallies: dict[Stream, Tally]) -> list[Part]:
        """`first` is its first sensor's place in the array."""
        parts, own = [], 0
        for group in self.groups:
            chips = self.chips[own : own + len(group.numbers)]
            parts += group.parts(first + own, [self._read(s, tallies[s], chips) for s in group.streams])
            own += len(chips)
        return parts

    def frames(self, time_ns: np.ndarray, values: np.ndarray) -> Frames:
        """From its own sensors' values, as in `Samples`."""
        readings = np.ascontiguousarray(values[:, READINGS])
        for index, correction in self._corrections.items():
            own = readings[..., index]
            # A missing triad must not void the other.
            readings[..., index] = np.where(
                np.isnan(own), own, (np.nan_to_num(own)[:, None] * correction).sum(2)
            )
        frames = self._turn(time_ns, readings, marked(values), values[:, TEMPERATURE])
        if self._sharing != list(range(len(self.chips))):
            # A shared gyro has the axes of the first sensor that it serves.
            for part in (frames.readings, frames.clipped):
                part[:, GYRO] = part[:, GYRO][..., self._sharing]
        return frames

    def _read(self, stream: Stream, tally: Tally, chips: Sequence[Chip]) -> Iterator[Samples]:
        """Saturation is marked here, before interpolation can blur it."""
        limits = np.repeat([[c.accel_limit for c in chips], [c.gyro_limit for c in chips]], 3, axis=0)
        for samples in stream.read(tally):
            if not self.settings.gyro_limit_dps:
                unit_checks.check_rates(stream.source, samples)
            if np.isfinite(limits).any():
                mark(samples.values, np.abs(samples.values[:, READINGS]) >= limits * (1 - ROUNDING))
            yield samples

    def _select(self) -> None:
        first = self.groups[0].sources[0]
        with naming(first.path):
            chips = select(self.settings, [Chip(number) for group in self.groups for number in group.numbers])
        axes = {chip.number: np.any(chip.axis) for chip in chips}
        for group in self.groups:
            kept = [index for index, number in enumerate(group.numbers) if number in axes]
            group.numbers = [group.numbers[index] for index in kept]
            for source in group.sources:
                source.keep([source.numbers[index] for index in kept])
            if isinstance(accel := group.sources[0], CsvSource):
                for number, own in zip(group.numbers, accel.numbers, strict=True):
                    if len(accel.columns[own].accel) not in ((1, 3) if axes[number] else (3,)):
                        raise InputError(f"sensor {number} needs three accel_columns, or one and an axis")
        self.groups = [group for group in self.groups if group.numbers]
        self._triads = {number for number, single in axes.items() if not single}

    def _match_kalibr(self) -> dict[int, KalibrImu]:
        settings = self.settings
        if not settings.kalibr:
            if settings.kalibr_imu or any(entry.kalibr_imu for entry in settings.sensor):
                raise InputError("kalibr_imu needs kalibr too, the file that it is in")
            return {}
        entries = {entry.number: entry.kalibr_imu for entry in settings.sensor}
        names = {
            number: group.sources[0].title if len(group.numbers) == 1 else f"sensor {number}"
            for group in self.groups
            for number in group.numbers
        }
        given = [entries.get(number) or settings.kalibr_imu for number in names]
        found = match(settings.kalibr, load_kalibr(settings.kalibr), list(names.values()), given)
        return dict(zip(names, found, strict=True))

    def _split_by_offset(self) -> None:
        """Sensors that share a file's rows, but whose samples differ in age, are each read on their own."""
        groups = []
        for group in self.groups:
            if len({self.kalibr[number].time_offset for number in group.numbers if self.kalibr}) < 2:
                groups.append(group)
                continue
            for number, own in zip(group.numbers, group.sources[0].numbers, strict=True):
                source = copy(group.sources[0])
                source.units = dict(source.units)
                source.keep([own])
                groups.append(Group([source], [number]))
        self.groups = groups

    def _settle(self, group: Group) -> None:
        triads = [index for index, number in enumerate(group.numbers) if number in self._triads]
        lacks_gravity = any(source.is_gravity for source in group.sources)
        for stream in group.streams:
            source, rows = stream.source, stream.sample()
            unit_checks.check_filled(source, rows)
            if "accel" in source.units and triads and source.is_gravity == lacks_gravity:
                unit_checks.settle_accel_unit(source, rows, triads)
        gyros = group.stream_of("gyro")
        if gyros and not gyros.source.exact and any(gyros.source.has("gyro", index) for index in triads):
            group.evidence = unit_checks.settle_gyro_unit(gyros.source, gyros.sample(), group.read)

    def _chips(self) -> list[Chip]:
        chips, rates, gyro_of = [], [], {}
        for group in self.groups:
            accel, gyro = group.streams[0], group.stream_of("gyro")
            for index, number in enumerate(group.numbers):
                known = self.kalibr.get(number)
                has_gyro = gyro and gyro.source.has("gyro", index)
                chip = Chip(
                    number,
                    accel_noise=_noise(accel, ACCEL_DENSITY, known and known.accel_density),
                    gyro_noise=_noise(gyro, GYRO_DENSITY, known and known.gyro_density)
                    if gyro and has_gyro
                    else math.inf,
                    accel_bias=_TRIMMED_BIAS,
                    accel_limit=(self.settings.accel_limit_g or math.inf) * STANDARD_GRAVITY,
                )
                rates.append((accel.rate_hz, (gyro or accel).rate_hz))
                place = (known and known.placement) or accel.source.placement
                chips.append(replace(chip, position=place[0], board_from_chip=place[1]) if place else chip)
                if gyro and has_gyro and number in self._triads and isinstance(gyro.source, CsvSource):
                    gyro_of[number] = gyro.source.path, *gyro.source.columns[gyro.source.numbers[index]].gyro
        numbers = {chip.number for chip in chips}
        entries = tuple(entry for entry in self.settings.sensor if entry.number in numbers)
        chips = select(self.settings.model_copy(update={"sensor": entries}), chips, rates)
        self._sharing = _sharing(chips, gyro_of)
        return [
            replace(chip, gyro_noise=chip.gyro_noise * gain, gyro_bias=chip.gyro_bias * gain)
            for chip, gain in zip(chips, np.sqrt(np.bincount(self._sharing)[self._sharing]), strict=True)
        ]


def _sharing(chips: Sequence[Chip], gyro_of: dict[int, tuple[object, ...]]) -> list[int]:
    """For each sensor, the index of the first one with the same gyro. That gyro must count only once."""
    keys = [gyro_of.get(chip.number, (chip.number,)) for chip in chips]
    return [keys.index(key) for key in keys]


def _numbered(imus: Sequence[list[LogSource]]) -> list[Group]:
    """A lone file's sensors keep their numbers. Those of further files follow on."""
    groups, last = [], 0
    for sources in imus:
        own = sources[0].numbers
        numbers = own if len(imus) == 1 else list(range(last + 1, last + 1 + len(own)))
        last = numbers[-1]
        if last > MAX_SENSOR_NUMBER:
            raise InputError(f"{sources[0].path}: an array has at most {MAX_SENSOR_NUMBER} sensors")
        groups.append(Group(sources, list(numbers)))
    return groups


def _noise(stream: Stream, usual_density: float, measured_density: float | None) -> float:
    if measured_density:
        return measured_density * math.sqrt(stream.rate_hz)
    return usual_density * math.sqrt(max(1e9 / stream.period_ns, _LEAST_BANDWIDTH_HZ))
