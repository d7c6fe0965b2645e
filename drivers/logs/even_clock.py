"""Rows put on the sensor's own even clock, where the stamps are not that clock."""

from collections.abc import Iterable, Iterator

import numpy as np

from arraynav.drivers.logs.clock_fit import fit_clock
from arraynav.drivers.logs.clock_signs import fault_of, repeats
from arraynav.drivers.logs.source import Samples, Tally, joined

_ROWS = 3072
"""Rows are timed so many at once, with as many after them in view."""
_ROWS_BEHIND = 512
_TRUNCATING_NS = 10**8
"""Stamps in whole tenths or seconds have had their digits cut off, so they are early and not late."""
_SAME_RATE = 1e-3


def counted(blocks: Iterable[Samples], rate_hz: float) -> Iterator[Samples]:
    """One period a row, from the first row's stamp."""
    start_ns, count = None, 0
    for samples in blocks:
        start_ns = samples.time_ns[0] if start_ns is None else start_ns
        index = count + np.arange(len(samples.places))
        yield samples._replace(time_ns=start_ns + np.rint(index * (1e9 / rate_hz)).astype(np.int64))
        count += len(index)


def evened(blocks: Iterable[Samples], tally: Tally, rate_hz: float | None) -> Iterator[Samples]:
    """Honest stamps pass as they are. Given `rate_hz`, the stamps only tell where samples were lost."""
    clock, waiting, behind = _Clock(tally, rate_hz), [], 0
    for samples in blocks:
        waiting.append(samples)
        while sum(len(block.places) for block in waiting) >= behind + 2 * _ROWS:
            rows = joined(waiting) if len(waiting) > 1 else waiting[0]
            end = behind + _ROWS
            yield clock.time(rows.take(slice(end + _ROWS)), behind, end)
            waiting, behind = [rows.take(slice(end - _ROWS_BEHIND, None))], _ROWS_BEHIND
    if waiting:
        rows = joined(waiting)
        yield clock.time(rows, behind, len(rows.places))


class _Clock:
    def __init__(self, tally: Tally, rate_hz: float | None) -> None:
        self._tally, self._rate_hz = tally, rate_hz
        self._fault = ""
        self._next_ns: int | None = None
        """The time that the last fit gave to the first row after its own."""

    def time(self, rows: Samples, start: int, end: int) -> Samples:
        """The rows from `start` to `end`, timed with all of `rows` in view."""
        self._fault = self._fault or fault_of(rows)
        origin = int(rows.time_ns[0])
        stamps = (rows.time_ns - origin).astype(float)
        if not stamps[-1] or not (self._fault or self._is_overridden(stamps)):
            self._next_ns = rows.time_ns.item(min(end, len(stamps) - 1))
            return rows.take(slice(start, end))
        # In a burst, rows may be alike by chance. They are repeats only if the rest are not.
        again = repeats(rows)
        fresh = ~again if again.sum() > 0.5 * np.sum(np.diff(stamps) == 0) else np.ones(len(again), bool)
        index = _index(rows.counts[fresh])
        fit = fit_clock(index, stamps[fresh], self._fault != "bursts")
        times = fit.times
        if self._rate_hz:
            times = (index + np.cumsum(fit.lost)) * (1e9 / self._rate_hz)
        elif not (rows.time_ns % _TRUNCATING_NS).any():
            times = times + np.percentile(stamps[fresh] - times, 99.5)
        times = times[np.cumsum(fresh) - 1]
        if self._next_ns is not None:
            # A recovered clock slews from the last fit to this one. A given rate never yields to the stamps.
            fading = np.interp(times, [times[start], times[end - 1] + 1], [1, 0])
            times = times + (self._next_ns - origin - times[start]) * (1 if self._rate_hz else fading)
        time_ns = origin + np.rint(np.maximum.accumulate(times)).astype(np.int64)
        self._next_ns = time_ns.item(min(end, len(times) - 1))
        self._tally.clock = (
            "rate_hz" if self._rate_hz else "rounded" if self._fault == "rounded" else "bursts"
        )
        return rows._replace(time_ns=time_ns).take(slice(start, end))

    def _is_overridden(self, stamps: np.ndarray) -> bool:
        """Stamps that already keep the given rate are left alone."""
        if not self._rate_hz:
            return False
        periods = np.diff(stamps) * self._rate_hz / 1e9
        return bool(
            self._tally.clock or (np.abs(periods - periods.round()) > _SAME_RATE * periods.clip(1)).any()
        )


def _index(counts: np.ndarray) -> np.ndarray:
    """Each row's sample, counted from the first: by the sensor's counter where that can be believed."""
    steps = np.ones(len(counts) - 1)
    if np.isfinite(counts).any():
        span = next((2.0**bits for bits in (8, 16, 24, 32) if np.nanpercentile(counts, 99) < 2**bits), np.inf)
        with np.errstate(invalid="ignore"):
            told = np.diff(counts) % span
        # A garbled count jumps there and back.
        sound = (told >= 1) & (told < min(span / 2, _ROWS))
        sound[:-1] &= sound[1:] | (told[:-1] == 1)
        sound[1:] &= sound[:-1] | (told[1:] == 1)
        steps[sound] = told[sound]
    return np.append(0, np.cumsum(steps)).astype(np.int64)
