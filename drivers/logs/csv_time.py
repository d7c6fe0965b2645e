"""Which column of a table is the sensor's clock, and in what unit."""

import math
import re
from typing import NamedTuple

import numpy as np

from arraynav.drivers.logs.csv_columns import Columns, configured_column
from arraynav.drivers.logs.headers import PLAIN_CLOCK, Header, clock_header, split_unit
from arraynav.drivers.logs.loggers import XSENS, stated_rate, xsens_tick_us
from arraynav.drivers.logs.source import Unit, UnknownColumns
from arraynav.drivers.settings import BoardSettings
from arraynav.drivers.units import TIME_UNITS
from arraynav.tables.head import plain_name
from arraynav.tables.table import Table
from arraynav.tables.times import DAY_NS, written_date, written_time

PERIODS_S = (1e-5, 0.75)
"""No IMU's rows are closer together, or further apart."""
_LIKELY_PERIODS_S = (2.5e-4, 0.25)
"""4 Hz to 4 kHz: a factor of a thousand, so that just one unit puts a step here."""
_UNIX_S = (9e8, 4e9)
"""The years 1998 to 2096."""
_LEAST_ROWS = 20
"""Fewer say too little to guess a unit from."""
_SPANS = 8
_CLOCKS_AGREE = 3.0
"""Two clocks in one file run within this factor of each other."""
_STEADIER = 0.05
"""The scatter of a column's steps, in steps, that is worth preferring another column for."""


class Time(NamedTuple):
    column: int
    unit: Unit
    nanoseconds: int | None = None
    """The column with the rest, as ROS writes its stamps."""
    day_ns: int = 0

    @property
    def tick_ns(self) -> float:
        scale = self.unit.scale
        return TIME_UNITS[self.unit.name] * (scale if isinstance(scale, float) else 1)


class _Candidate(NamedTuple):
    time: Time
    rank: int
    period_s: float
    """NaN if its cells are no times, and zero if they stand still."""
    stalls: bool
    scatter: float


def find_time(table: Table, columns: Columns, settings: BoardSettings) -> Time | None:
    """None if nothing in the rows tells the time, or if `rate_hz` must stand in for stamps of no use."""
    if settings.time_column:
        column = configured_column(table, "time_column", settings.time_column)
        name = table.names[column] if table.names else ""
        header = clock_header(name) or Header("time", None, "", split_unit(name)[1])
        chosen: _Candidate | None = _judge(table, columns, settings, column, header)
    else:
        chosen = _best(table, columns, settings)
    moves = bool(chosen and chosen.period_s > 0)
    if chosen and moves and (not settings.rate_hz or _is_possible(chosen)):
        return _checked(table, chosen.time)
    rate_hz = settings.rate_hz or stated_rate(table.preamble)
    if rate_hz and columns.counter is not None and is_counter(table.peek_numbers(columns.counter)):
        return Time(columns.counter, Unit("s", "key" if settings.rate_hz else "logger", 1 / rate_hz))
    if settings.rate_hz:
        return None
    if chosen:
        return _checked(table, chosen.time)
    raise UnknownColumns(
        f"{table.path}, line {table.header_line}: no column is known to be the time: "
        "set time_column or rate_hz"
    )


def is_counter(numbers: np.ndarray) -> bool:
    return len(numbers) > 1 and bool(np.mean(np.diff(numbers) == 1) > 0.5)


def usual_step(times: np.ndarray) -> float:
    """The mean step, undisturbed by bursts, by rounding, or by a few holes and wraps."""
    if len(times) < 2:
        return math.nan
    lag = max(1, len(times) // _SPANS)
    spans = times[lag:] - times[:-lag]
    if lag > 1 and np.mean(spans < 0) > 0.25:  # A narrow counter wraps within the span.
        return float(np.median(np.diff(times)))
    moving = spans[spans > 0]
    if not len(moving):
        return 0.0
    return float(
        np.median(moving) / lag if len(moving) > 0.75 * len(spans) else moving.sum() / len(spans) / lag
    )


def _checked(table: Table, time: Time) -> Time:
    if time.unit.name not in TIME_UNITS:
        raise table.error(
            table.header_line,
            f"the unit of {table.label(time.column)} is unknown: set time_unit to one of "
            f"{', '.join(TIME_UNITS)}, and time_scale for a count of ticks",
        )
    return time


def _is_possible(candidate: _Candidate) -> bool:
    return candidate.time.unit.name in TIME_UNITS and PERIODS_S[0] <= candidate.period_s <= PERIODS_S[1]


def _best(table: Table, columns: Columns, settings: BoardSettings) -> _Candidate | None:
    """The sensor's own clock before any other. Of equals, the steadiest, and then the first."""
    headers = [(column, clock_header(name)) for column, name in enumerate(table.names)]
    found = [_judge(table, columns, settings, column, header) for column, header in headers if header]
    usable = [candidate for candidate in found if _is_possible(candidate)]
    sure = [candidate.period_s for candidate in usable if candidate.time.unit.told_by != "readings"]
    usable = [
        candidate
        for candidate in usable
        if candidate.time.unit.told_by != "readings"
        or not sure
        or abs(math.log(candidate.period_s / sure[0])) < math.log(_CLOCKS_AGREE)
    ]
    if not usable:
        # Reading it will say what is wrong with it.
        return min(found, key=lambda c: (not c.period_s > 0, c.rank != PLAIN_CLOCK, c.rank), default=None)
    return min(usable, key=lambda c: (c.stalls, c.rank, c.scatter > _STEADIER, c.time.unit.is_guess))


def _judge(
    table: Table, columns: Columns, settings: BoardSettings, column: int, header: Header
) -> _Candidate:
    cells, stamps = table.peek(column), table.peek_numbers(column)
    rest = _nanoseconds_beside(table, column)
    written = [] if 2 * np.isfinite(stamps).sum() > len(cells) else list(map(written_time, cells))
    times = [time for time in written if time is not None]
    if 2 * len(times) > len(cells):
        stamps = np.array([(time - times[0]) / 1e9 for time in times])
        time = Time(column, Unit("s", "header"), day_ns=_day(table) if times[0] < DAY_NS else 0)
    else:
        if rest is not None and len(fractions := table.peek_numbers(rest)) == len(stamps):
            stamps, header = stamps + fractions / 1e9, header._replace(unit="s")
        stamps = stamps[np.isfinite(stamps)] if 2 * np.isfinite(stamps).sum() > len(cells) else stamps[:0]
        time = Time(column, _unit(table, columns, settings, column, header, stamps), rest)
    step, steps = usual_step(stamps), np.diff(stamps)
    tick_s = time.tick_ns / 1e9 if time.unit.name in TIME_UNITS else 1.0
    if not step > 0:
        return _Candidate(time, header.rank, step, True, math.inf)
    scatter = float(np.percentile(np.abs(steps / step - 1), 75))
    return _Candidate(time, header.rank, step * tick_s, bool(np.mean(steps == 0) > 0.5), scatter)


def _unit(
    table: Table, columns: Columns, settings: BoardSettings, column: int, header: Header, stamps: np.ndarray
) -> Unit:
    if settings.time_unit or settings.time_scale:
        stated = header.unit if header.unit in TIME_UNITS else "s"
        return Unit(settings.time_unit or stated, "key", settings.time_scale)
    if header.unit:
        return Unit(header.unit, "header")
    step, logger = usual_step(stamps), columns.logger
    if logger is XSENS and plain_name(table.names[column]) == "sampletimefine" and step >= 1:
        return Unit("us", "logger", xsens_tick_us(step) if xsens_tick_us(step) > 1 else None)
    if not step > 0 or step <= PERIODS_S[1]:
        return Unit("s", "default")
    fitting = [name for name, size in TIME_UNITS.items() if PERIODS_S[0] <= step * size / 1e9 <= PERIODS_S[1]]
    for name in fitting:
        if name == logger.time_unit or _UNIX_S[0] < stamps[-1] * TIME_UNITS[name] / 1e9 < _UNIX_S[1]:
            return Unit(name, "logger")
    # Steps of one may as well count the rows.
    if len(stamps) >= _LEAST_ROWS and not is_counter(stamps):
        for name in fitting:
            if _LIKELY_PERIODS_S[0] <= step * TIME_UNITS[name] / 1e9 < _LIKELY_PERIODS_S[1]:
                return Unit(name, "logger" if logger.name else "readings")
    return Unit("s", "default")


def _nanoseconds_beside(table: Table, column: int) -> int | None:
    whole = re.fullmatch(r"(.*)secs?", plain_name(table.names[column])) if table.names else None
    rests = [f"{whole[1]}{ending}" for ending in ("nanosec", "nsec", "nsecs")] if whole else []
    return next((index for index, name in enumerate(table.names) if plain_name(name) in rests), None)


def _day(table: Table) -> int:
    """The first row's date, if a column has it with the year first. Midnights then count the days."""
    for column in range(table.width):
        if (cells := table.peek(column)) and (day_ns := written_date(cells[0])) is not None:
            return day_ns
    return 0
