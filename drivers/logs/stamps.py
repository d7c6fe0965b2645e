"""Stamps that wrap, or now and then step back, made into a time that never decreases."""

from collections.abc import Iterable, Iterator

import numpy as np

from arraynav.drivers.logs.csv_time import usual_step
from arraynav.drivers.logs.source import READINGS, LogSource, Samples, Tally, joined
from arraynav.errors import InputError
from arraynav.tables.times import DAY_NS

_BITS = (8, 16, 24, 32)
_TICKS_NS = (1e3, 1e6, 1e9 / 32768)
"""A logger may turn its counter into seconds before it writes it. These are the usual counters."""
_DIALS_NS = (DAY_NS // 24, DAY_NS // 2, DAY_NS, 7 * DAY_NS)
"""Minutes and seconds, a twelve-hour clock, a time of day, and GPS's time of week."""
_LONGEST_BRIDGE_NS = 2e9
"""A wrap may fall in a hole this long, or in a hundredth of the counter's span. Any longer is a restart."""
_SMALL_STEP_NS = 10**9
"""A clock that is set back by more than this has begun another run."""
_RARE = 0.05
"""The share of rows at which time may step back."""
_NEAR_ROWS = 64
"""How far from its place a row is looked for."""
_LEAST_ROWS = 1000
_LONE_FIRST_NS = 60 * 10**9
"""A first row this long before the second was stamped before the clock was set."""


def unwrapped(blocks: Iterable[Samples], source: LogSource, tally: Tally) -> Iterator[Samples]:
    spans = [2**bits * tick for bits in _BITS for tick in (source.tick_ns, *_TICKS_NS * (bits > 8))]
    last, carried = None, 0.0
    for samples in blocks:
        times = samples.time_ns
        before = np.append(times[0] if last is None else last, times[:-1])
        added = np.zeros(len(times))
        for row in np.flatnonzero(times < before).tolist():
            added[row] = _wrap(int(before[row]), int(times[row]), [*spans, *_DIALS_NS])
        tally.wraps += int(np.count_nonzero(added))
        total = carried + np.cumsum(added)
        last, carried = times[-1], total[-1]
        yield samples._replace(time_ns=times + np.rint(total).astype(np.int64) + source.day_ns)


def _wrap(before: int, after: int, spans: list[float]) -> float:
    """The span of the counter that went from `before` to `after` by wrapping; zero if none did."""
    for span in sorted(spans):
        longest = span / 2 if span == DAY_NS else min(span / 2, max(_LONGEST_BRIDGE_NS, span / 100))
        # A twelve-hour clock runs from one to thirteen.
        top = span * 13 / 12 if span == DAY_NS // 2 else span
        if -span / 2 <= after and before <= top and 0 <= after + span - before <= longest:
            return span
    return 0.0


def in_order(blocks: Iterable[Samples], source: LogSource, tally: Tally) -> Iterator[Samples]:
    """Leave out the rows that are out of place. Where the clock was set back a little, time goes on."""
    mender, waiting = _Mender(source, tally), []
    for samples in blocks:
        waiting.append(samples)
        if sum(len(block.places) for block in waiting) >= _LEAST_ROWS:
            yield from mender.mend(joined(waiting), ended=False)
            waiting = []
    yield from mender.mend(joined(waiting) if waiting else None, ended=True)


class _Mender:
    def __init__(self, source: LogSource, tally: Tally) -> None:
        self._source, self._tally = source, tally
        self._held: Samples | None = None
        """The last rows given out, and then those that wait for the rows after them."""
        self._given = 0
        self._shift_ns = self._rows = self._steps_back = 0

    def mend(self, fresh: Samples | None, ended: bool) -> Iterator[Samples]:
        parts = [self._held] if self._held else []
        if fresh:
            parts.append(fresh._replace(time_ns=fresh.time_ns + self._shift_ns))
            self._rows += len(fresh.places)
        if not parts:
            return
        rows = joined(parts) if self._held else self._without_lone_first(parts[0])
        end = len(rows.places) - (0 if ended else _NEAR_ROWS)
        if (np.diff(rows.time_ns) < 0).any():
            kept = self._kept(rows, end)
            rows, end = rows.take(kept), int(kept[:end].sum())
        if self._steps_back > _RARE * self._rows:
            raise InputError(
                f"{self._tally.backward.first}, and does so in {self._steps_back} of {self._rows} rows: "
                "set time_column to the sensor's clock, or rate_hz"
            )
        # The last row stays back, since the next one may show it to be wild.
        end = max(end - (not ended), self._given)
        if end > self._given:
            yield rows.take(slice(self._given, end))
        start = max(0, end - _LEAST_ROWS)
        self._held, self._given = rows.take(slice(start, None)), end - start

    def _without_lone_first(self, rows: Samples) -> Samples:
        steps = np.diff(rows.time_ns[:_NEAR_ROWS]).astype(float)
        longest = _SMALL_STEP_NS if self._source.may_start_cut else _LONE_FIRST_NS
        if len(steps) < 3 or abs(steps[0]) <= max(longest, 10 * np.abs(steps[1:]).max()):
            return rows
        self._tally.skipped.add(f"{self._source.place(rows.places[0])}: its time is far from the next rows'")
        return rows.take(slice(1, None))

    def _kept(self, rows: Samples, end: int) -> np.ndarray:
        """Which rows stay. It moves their times in place, where the clock was set back."""
        times, kept = rows.time_ns, np.ones(len(rows.places), bool)
        period = max(round(usual_step(times - times[0])), 1)
        row = 1
        for step_back in (np.flatnonzero(np.diff(times[:end]) < 0) + 1).tolist():
            if step_back < row:
                continue
            row, latest = step_back, step_back - 1
            back_ns = int(times[latest] - times[row])
            message = f"{self._source.place(rows.places[row])}: time runs backward, by {back_ns / 1e9:.6g} s"
            self._steps_back += 1
            earlier = times[:latest][kept[:latest]][-1:]
            if (
                latest >= self._given
                and len(earlier)
                and earlier[0] < min(times[row], times[latest] - 1.5 * period)
            ):
                kept[latest] = False  # It was the row before that jumped ahead.
                self._tally.backward.add(message)
                continue
            ahead = np.flatnonzero(times[row:] >= times[latest])
            behind = int(ahead[0]) if len(ahead) else len(times) - row
            jumps = (
                len(ahead)
                and behind < _NEAR_ROWS
                and times[row + behind] - times[row + behind - 1] > 2 * period
            )
            if behind <= 2 or jumps or _is_resent(rows, row):
                kept[row : row + behind] = False
                self._tally.backward.add(message, behind)
                row += behind
            elif back_ns <= _SMALL_STEP_NS:
                times[row:] += back_ns + period
                self._shift_ns += back_ns + period
                self._tally.backward.add(message)
            else:
                raise self._source.error(
                    rows.places[row],
                    f"time runs backward, by {back_ns / 1e9:.6g} s: if another run begins here, give each "
                    "run a file; rate_hz reads the rows as one",
                )
        return kept


def _is_resent(rows: Samples, row: int) -> bool:
    """Whether an earlier row has this time and these readings, as when a radio link repeats its packets."""
    twins = np.flatnonzero(rows.time_ns[:row] == rows.time_ns[row])
    readings = rows.values[:, READINGS]
    return any(np.array_equal(readings[twin], readings[row], equal_nan=True) for twin in twins)
