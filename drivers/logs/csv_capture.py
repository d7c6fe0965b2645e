"""A CSV file of readings as blocks of frames: `decode`'s own output, or other people's data."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arraynav.drivers.frames import Counters, Frames
from arraynav.drivers.logs.csv_checks import check_filled, check_gravity, check_period, check_rates
from arraynav.drivers.logs.csv_columns import UNITS, Columns, SensorColumns
from arraynav.drivers.merge import join
from arraynav.drivers.mounting import Chip, Turner, mount, select, turning
from arraynav.drivers.registry import BUILT_IN, make_boards
from arraynav.drivers.settings import BoardSettings
from arraynav.drivers.units import STANDARD_GRAVITY
from arraynav.errors import InputError
from arraynav.number_lists import format_numbers
from arraynav.tables.table import Table
from arraynav.text import detect_encoding

# A consumer MEMS IMU: 200 ug and 0.01 degrees/s for each root hertz.
ACCEL_DENSITY = 200e-6 * STANDARD_GRAVITY
GYRO_DENSITY = math.radians(0.01)
_LEAST_BANDWIDTH_HZ = 250.0
"""A slow log is usually a fast chip's samples thinned out, and is no quieter than they are."""
_TRIMMED_BIAS = 0.02
"""m/s2. A logger's output is usually calibrated; gravity's length tells the filter when it is not."""
_SAMPLE_ROWS = 1000
_GAP = 1.5
_ROUNDING = 1e-5
"""A value this close to a limit has reached it. One count of a 16-bit sensor is three times as much."""

log = logging.getLogger(__name__)


class _Rows(NamedTuple):
    lines: np.ndarray
    time_ns: np.ndarray
    values: np.ndarray
    """(M, 8, N): the six readings in SI, the temperature, and the bits of saturation."""
    calibrated: np.ndarray


def is_csv(head: bytes, entries: Sequence[BoardSettings]) -> bool:
    """Whether a capture that starts with these bytes is a table of readings, and no board's raw dump."""
    if any(entry.model == "csv" for entry in entries):
        return True
    encoding = detect_encoding(head)
    if not encoding or len(entries) > 1 or entries[0].model in BUILT_IN:
        return bool(encoding)
    # Another package's board may speak text itself, so only `decode`'s header tells.
    return bool(re.search(r"imu\d+[ _]ax", head.decode(encoding, "replace"), re.IGNORECASE))


class CsvCapture:
    """Iterate once. `entries` is one board of model "csv", or the boards whose frames `decode` wrote.

    The first thousand rows give the rate, and show whether the units can be right.
    """

    def __init__(self, path: Path, entries: Sequence[BoardSettings]) -> None:
        self._own = all(entry.model != "csv" for entry in entries)
        if not self._own and len(entries) > 1:
            raise InputError('model "csv" must be the only [[board]]: one file holds all the sensors')
        self._settings = entries[0] if not self._own else BoardSettings(model="csv")
        self.counters = Counters()
        self._table = Table(path)
        try:
            self._open(entries)
        except BaseException:
            self._table.close()
            raise

    @property
    def position(self) -> int:
        """Bytes read so far."""
        return self._table.position

    def _open(self, entries: Sequence[BoardSettings]) -> None:
        table, settings = self._table, self._settings
        self._columns = Columns(table, settings)
        if self._own:
            boards = make_boards(entries)
            chips = [chip for board in boards for chip in board.chips]
            self.sensors = join([board.sensors for board in boards])
            self._check_own(entries[0].model)
        else:
            chips = self._chips(math.inf)
        used = self.sensors.numbers if self._own else [chip.number for chip in chips]
        self._rows = self._read([self._columns.sensors[number] for number in used], chips)
        self._sample: list[_Rows] = []
        while sum(len(rows.lines) for rows in self._sample) < _SAMPLE_ROWS and (
            rows := next(self._rows, None)
        ):
            self._sample.append(rows)
        if not self._sample:
            raise table.error(table.header_line, "no rows of readings follow the header")
        sample = _Rows(*(np.concatenate(part)[:_SAMPLE_ROWS] for part in zip(*self._sample, strict=True)))
        steps = np.diff(sample.time_ns)
        self._period = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1e7
        self.rate_hz = 1e9 / self._period
        self.calibrated = bool(sample.calibrated[0] == 1)
        """Whether `decode` had applied a calibration, which must then not be applied again."""
        if not self._own:
            check_period(table, self._columns, sample.lines, steps)
            self._check_columns(used, sample)
            chips = self._chips(self.rate_hz)
            self.sensors = mount(settings, chips)
            if not np.isfinite(self.sensors.gyro_noise).any():
                log.warning("%s has no known gyro columns: if it has a gyro, set gyro_columns", table.path)
            if len(chips) > 1 and not np.ptp(self.sensors.positions, axis=0).any():
                log.warning(
                    "no sensor has a position in [[board.sensor]], so all are taken to be at one point"
                )
        triads = [index for index, chip in enumerate(chips) if not np.any(chip.axis)]
        if triads:
            column = self._columns.sensors[used[triads[0]]].accel[0]
            check_gravity(table, self._columns, column, sample.lines, sample.values[:, :3, triads])
        self._limits = np.repeat([[c.accel_limit for c in chips], [c.gyro_limit for c in chips]], 3, axis=0)
        self._turn = Turner(self.sensors)

    def _check_columns(self, numbers: Sequence[int], sample: _Rows) -> None:
        if np.isnan(sample.values[:, :3]).all():
            raise self._table.error(
                sample.lines[0], f"no acceleration is given up to line {sample.lines[-1]}"
            )
        for number, values in zip(numbers, sample.values.transpose(2, 0, 1), strict=True):
            columns = self._columns.sensors[number]
            check_filled(self._table, columns.accel, sample.lines, values[:, :3])
            check_filled(self._table, columns.gyro, sample.lines, values[:, 3:6])
            if np.isnan(values[:, 3:6]).all() and not np.isnan(values[:, :3]).all():
                columns.gyro = []  # As `decode` writes a sensor that has none.

    def _check_own(self, model: str) -> None:
        found, table = self._columns.sensors, self._table
        for number, noise in zip(self.sensors.numbers, self.sensors.gyro_noise, strict=True):
            if number not in found or (math.isfinite(noise) and not found[number].gyro):
                held = f"it has IMUs {format_numbers(found)}" if found else "it has no readings"
                raise table.error(
                    table.header_line,
                    f"no columns imu{number}_ax to imu{number}_gz for the {model} configuration ({held}): "
                    'set imus, or model = "csv" for a file that `arraynav decode` did not write',
                )

    def _chips(self, rate_hz: float) -> list[Chip]:
        table, found = self._table, self._columns.sensors
        if not found:
            seen = f"among {', '.join(map(repr, table.names[:12]))}" if table.names else "without a header"
            raise table.error(table.header_line, f"no accelerometer is known {seen}: set accel_columns")
        root_hertz = math.sqrt(max(rate_hz, _LEAST_BANDWIDTH_HZ)) if math.isfinite(rate_hz) else 1.0
        typical = Chip(
            0,
            accel_noise=ACCEL_DENSITY * root_hertz,
            gyro_noise=GYRO_DENSITY * root_hertz,
            accel_bias=_TRIMMED_BIAS,
            accel_limit=(self._settings.accel_limit_g or math.inf) * STANDARD_GRAVITY,
        )
        chips = [
            replace(typical, number=number, gyro_noise=typical.gyro_noise if columns.gyro else math.inf)
            for number, columns in found.items()
        ]
        try:
            chips = select(self._settings, chips)
        except InputError as error:
            raise table.error(table.header_line, str(error)) from error
        for chip in chips:
            if len(found[chip.number].accel) not in ((1, 3) if np.any(chip.axis) else (3,)):
                raise InputError(f"sensor {chip.number} needs three accel_columns, or one and an axis")
        return chips

    def _read(self, sensors: Sequence[SensorColumns], chips: Sequence[Chip]) -> Iterator[_Rows]:
        columns = self._columns
        source = np.full((8, len(sensors)), -1)
        factor = np.ones(source.shape)
        for index, (sensor, chip) in enumerate(zip(sensors, chips, strict=True)):
            for rows, kind, places in ((slice(3), "accel", sensor.accel), (slice(3, 6), "gyro", sensor.gyro)):
                if places:
                    source[rows, index] = places
                    factor[rows, index] = [
                        UNITS[kind].get(columns.unit(kind, at) or "", 1.0) for at in places
                    ]
            if len(sensor.accel) == 1:
                factor[:3, index] *= np.divide(chip.axis, np.linalg.norm(chip.axis))
            source[6:, index] = [-1 if at is None else at for at in (sensor.temperature, sensor.clipped)]
        flag = -1 if columns.calibrated is None else columns.calibrated
        wanted = sorted({*source.ravel().tolist(), flag} - {-1})
        # Whatever the file lacks reads from a last column of NaN.
        place = {column: index for index, column in enumerate(wanted)} | {-1: len(wanted)}
        gather = np.vectorize(place.get)(source)
        for lines, time_ns, cells in self._timed(wanted):
            if np.isinf(cells).any():
                row, column = np.argwhere(np.isinf(cells))[0]
                raise self._table.error(lines[row], f"{self._table.label(wanted[column])} is infinite")
            cells = np.pad(cells, ((0, 0), (0, 1)), constant_values=np.nan)
            values = cells.take(gather, axis=1) * factor
            if not self._own and not self._settings.gyro_limit_dps:
                check_rates(self._table, columns, source[3:6], lines, values[:, 3:6])
            yield _Rows(lines, time_ns, values, cells[:, place[flag]])

    def _timed(self, wanted: list[int]) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        table, time, rate_hz = self._table, self._columns.time, self._settings.rate_hz
        if time is not None:
            unit_ns = int(UNITS["time"][self._columns.unit("time", time) or "s"])
            yield from table.timed_blocks(time, unit_ns, wanted)
            return
        if not rate_hz:
            raise table.error(
                table.header_line, "no column is known to be the time: set time_column or rate_hz"
            )
        count = 0
        for lines, cells in table.blocks(wanted):
            yield lines, np.rint((count + np.arange(len(lines))) * (1e9 / rate_hz)).astype(np.int64), cells
            count += len(lines)

    def __iter__(self) -> Iterator[Frames]:
        last = None
        with self._table:
            sample, self._sample = self._sample, []
            for rows in chain(sample, self._rows):
                steps = np.diff(rows.time_ns, prepend=rows.time_ns[0] - 1 if last is None else last)
                last = rows.time_ns[-1]
                self._count(rows.lines, steps)
                if steps.any():
                    yield self._frames(rows.time_ns[steps > 0], rows.values[steps > 0])

    def _count(self, lines: np.ndarray, steps: np.ndarray) -> None:
        if (steps < 0).any():
            row = int(np.argmax(steps < 0))
            raise self._table.error(lines[row], f"time runs backward, by {-steps[row] / 1e9:.6g} s")
        gaps = steps[steps > _GAP * self._period]
        self.counters.frames += int(np.count_nonzero(steps))
        self.counters.repeated_timestamps += int((steps == 0).sum())
        self.counters.gaps += len(gaps)
        self.counters.dropped_frames += int((np.rint(gaps / self._period) - 1).sum())

    def _frames(self, time_ns: np.ndarray, values: np.ndarray) -> Frames:
        readings, temperature = np.ascontiguousarray(values[:, :6]), np.ascontiguousarray(values[:, 6])
        marked = np.nan_to_num(values[:, 7:]).clip(0, 63).astype(int) >> np.arange(6)[:, None] & 1 == 1
        limits = self._limits * (1 - _ROUNDING)
        if not self._own:
            return self._turn(time_ns, readings, marked | (np.abs(readings) >= limits), temperature)
        # These are in the body already, while a limit applies along a chip's own axes.
        if not self.calibrated or np.isnan(values[:, 7]).all():
            matrices, pairs = turning(self.sensors), readings.reshape(len(readings), 2, 3, -1)
            over = np.abs(np.einsum("nij,mpin->mpjn", matrices, pairs)) >= limits.reshape(2, 3, -1)
            if over.any():
                marked |= np.einsum("nij,mpjn->mpin", matrices != 0, over).reshape(readings.shape)
        return Frames(time_ns, readings, np.ascontiguousarray(marked), temperature)
