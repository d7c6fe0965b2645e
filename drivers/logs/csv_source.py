"""A CSV file of readings as a source of samples."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from arraynav.drivers.logs.csv_columns import KINDS, Columns
from arraynav.drivers.logs.csv_time import find_time, is_counter
from arraynav.drivers.logs.headers import kind_in_name
from arraynav.drivers.logs.loggers import ARRAYNAV, SENSOR_LOGGER, has_apple_signs
from arraynav.drivers.logs.source import (
    ACCEL,
    CHANNELS,
    MARKS,
    SI,
    TEMPERATURE,
    TRIADS,
    UNITS,
    LogSource,
    Samples,
    Tally,
    Unit,
    unit_of,
)
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.tables.table import Skipped, Table

_TAKING_TURNS = 0.1
"""If fewer of the rows than this hold both the accelerometer and the gyro, each has rows of its own."""


class CsvSource(LogSource):
    """`kinds` are the kinds of sensor to take from the file."""

    def __init__(self, path: Path, settings: BoardSettings, kinds: Collection[str] = KINDS) -> None:
        super().__init__(path, path.name)
        self._axes = {entry.number: entry.axis for entry in settings.sensor}
        self._shares_rows = False
        self.title = path.stem
        with Table(path, Skipped()) as table:
            self._table = table
            self._columns = columns = Columns(table, settings, kinds, bare=len(kinds) == 1)
            self.columns = columns.sensors
            self.numbers = list(self.columns)
            self.logger, self.exact = columns.logger.name, columns.logger is ARRAYNAV
            self.may_start_cut = not table.names
            self.is_gravity = kinds == ("accel",) and kind_in_name(path.stem) == "gravity"
            self.units = {}
            if not self.columns:
                return
            self._read_units(settings)
            self._time = find_time(table, columns, settings)
            counts = np.empty(0) if columns.counter is None else table.peek_numbers(columns.counter)
            self._counter = columns.counter if is_counter(counts) else None
            flag = table.find("calibrated")
            self.calibrated = flag is not None and table.peek_numbers(flag)[:1].tolist() == [1]
        self.tick_ns = self._time.tick_ns if self._time else 0.0
        if self._time:
            self.clock, self.time_unit = table.label(self._time.column), self._time.unit
            self.day_ns = self._time.day_ns

    @property
    def header_line(self) -> int:
        return self._table.header_line

    @property
    def header(self) -> Sequence[str]:
        return self._table.names

    def takes_turns(self) -> bool:
        """Whether the accelerometer and the gyro each have rows of their own, with the other's empty."""
        if len(self.numbers) != 1 or len(self.units) != 2:
            return False
        columns = self.columns[self.numbers[0]]
        accel, gyro = (np.isfinite(self._table.peek_numbers(at[0])) for at in (columns.accel, columns.gyro))
        enough = len(accel) == len(gyro) and min(accel.sum(), gyro.sum()) > 1
        return bool(enough and (accel & gyro).sum() < _TAKING_TURNS * min(accel.sum(), gyro.sum()))

    def share_rows(self) -> None:
        """Pass over the rows that hold another sensor's readings."""
        self._shares_rows = True

    def place(self, number: int) -> str:
        return f"{self.path}, line {number}"

    def label(self, channel: int, sensor: int = 0) -> str:
        columns = self.columns[self.numbers[sensor]]
        triad = columns.accel if channel < ACCEL.stop else columns.gyro
        return self._table.label(triad[channel % 3 % len(triad)])

    def empty(self) -> InputError:
        return self.error(self.header_line, "no rows of readings follow the header")

    def has(self, kind: str, sensor: int) -> bool:
        return bool(getattr(self.columns[self.numbers[sensor]], kind))

    def drop_gyro(self, sensor: int) -> None:
        self.columns[self.numbers[sensor]] = replace(self.columns[self.numbers[sensor]], gyro=[])

    def factors(self) -> np.ndarray:
        factors = super().factors()
        for index, number in enumerate(self.numbers):
            for kind, unit in self.units.items():
                places = getattr(self.columns[number], kind)
                if places and unit.told_by == "header":
                    factors[TRIADS[kind], index] = [
                        UNITS[kind][self._stated(kind, at) or SI[kind]] for at in places
                    ]
            if len(self.columns[number].accel) == 1 and (axis := self._axes.get(number)):
                factors[ACCEL, index] *= np.divide(axis, np.linalg.norm(axis))
        return factors

    def _stated(self, kind: str, column: int) -> str:
        unit = self._columns.stated_unit(column)
        if unit and unit not in UNITS[kind]:
            raise self.error(
                self.header_line,
                f"the unit of {self._table.label(column)} is unknown: set {kind}_unit to one of "
                f"{', '.join(UNITS[kind])}, and for raw counts {kind}_scale, the size of one count",
            )
        return unit

    def _read_units(self, settings: BoardSettings) -> None:
        logger = self._columns.logger
        apple = logger is SENSOR_LOGGER and has_apple_signs(self.path.parent)
        for kind in KINDS:
            places = [at for columns in self.columns.values() for at in getattr(columns, kind)]
            if not places:
                continue
            usual = getattr(logger, f"{kind}_unit")
            if apple and kind == "accel" and "uncalibrated" in self.name.lower():
                usual = "g"
            unit = Unit(usual, "logger") if usual else Unit(SI[kind], "default")
            if stated := next(filter(None, map(self._columns.stated_unit, places)), None):
                unit = Unit(stated if stated in UNITS[kind] else SI[kind], "header")
            self.units[kind] = unit_of(kind, settings, unit)
            # Whoever names the columns takes them as they are, and turns them with rpy_deg.
            if not self._columns.configured:
                sign = 1.0 if kind == "gyro" else -1.0 if apple else logger.accel_sign
                self.signs[kind] = tuple(sign * own for own in logger.signs)

    def _written(self, tally: Tally) -> Iterator[Samples]:
        time = self._time
        source = np.full((CHANNELS, len(self.numbers)), -1)
        for index, sensor in enumerate(map(self.columns.__getitem__, self.numbers)):
            for kind, rows in TRIADS.items():
                source[rows, index] = getattr(sensor, kind) or -1
            source[[TEMPERATURE, MARKS], index] = [
                -1 if at is None else at for at in (sensor.temperature, sensor.clipped)
            ]
        counter, rest = (-1 if at is None else at for at in (self._counter, time and time.nanoseconds))
        wanted = sorted({*source.ravel().tolist(), counter, rest} - {-1})
        # Whatever the file lacks reads from a last column of NaN.
        place = {column: index for index, column in enumerate(wanted)} | {-1: len(wanted)}
        gather = np.vectorize(place.get)(source)
        with Table(self.path, tally.skipped) as table:
            size = max(self.path.stat().st_size, 1)
            untimed = ((lines, 0 * lines, cells) for lines, cells in table.blocks(wanted))
            for lines, time_ns, cells in (
                table.timed_blocks(time.column, self.tick_ns, wanted) if time else untimed
            ):
                cells = np.pad(cells, ((0, 0), (0, 1)), constant_values=np.nan)
                time_ns += np.nan_to_num(cells[:, place[rest]]).clip(0, 1e9).astype(np.int64)
                samples = Samples(lines, time_ns, cells.take(gather, axis=1), cells[:, place[counter]])
                tally.done = table.position / size
                if self._shares_rows:
                    samples = samples.take(~np.isnan(samples.values[:, :TEMPERATURE]).all(axis=(1, 2)))
                if len(samples.places):
                    yield samples
