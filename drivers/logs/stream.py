"""One source's usable rows on the sensor's clock, with what was lost counted."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from arraynav.drivers.logs.csv_time import PERIODS_S, usual_step
from arraynav.drivers.logs.even_clock import counted, evened
from arraynav.drivers.logs.source import READINGS, LogSource, Samples, Tally, joined
from arraynav.drivers.logs.stamps import in_order, unwrapped
from arraynav.errors import InputError

SAMPLE_ROWS = 1000
"""So many of the first rows give the rate, and show whether the units can be right."""
_GAP = 1.5
"""In periods."""
_RATES_AGREE = 0.05
"""A chip's oscillator is within this share of its nominal rate."""
_INFINITE = 1e12
"""No sensor reads this much in any unit. Some loggers write a float's largest value for no reading."""
_LONE_PERIOD_NS = 1e7
"""For a log of one row."""

log = logging.getLogger(__name__)


class Stream:
    """It can be read any number of times. `rate_hz` overrides the stamps."""

    def __init__(self, source: LogSource, rate_hz: float | None = None, offset_s: float = 0.0) -> None:
        self.source = source
        self._offset_ns = round(offset_s * 1e9)
        self.shift_ns = 0
        """Added to its times as well, to put it on the array's clock."""
        self._rate_hz = rate_hz
        self._sample: tuple[object, Samples] | None = None
        self._follows_stamps = bool(source.tick_ns)
        if rate_hz and source.tick_ns:
            self._compare_rates(rate_hz)
        tally = Tally()
        rows = _first(self._timed(tally))
        if rows is None:
            tally.skipped.refuse_if_most(0, ended=True)
            raise source.empty()
        self._check_period(rows)
        steps = np.diff(rows.time_ns)
        self.period_ns = float(np.median(steps[steps > 0])) if (steps > 0).any() else _LONE_PERIOD_NS
        """The usual step."""
        regular = steps[(steps > 0) & (steps <= _GAP * self.period_ns)]
        self.rate_hz = 1e9 / (float(regular.mean()) if len(regular) else self.period_ns)
        """From the mean step, which rounded stamps do not bend."""

    def sample(self) -> Samples:
        """The first rows."""
        if self._sample is None or self._sample[0] != (self.source.units, self.shift_ns):
            rows = _first(self.read(Tally()))
            assert rows is not None
            self._sample = (dict(self.source.units), self.shift_ns), rows
        return self._sample[1]

    def read(self, tally: Tally) -> Iterator[Samples]:
        """Blocks that are never empty, in which time always increases."""
        counters, source, rows = tally.counters, self.source, 0
        for samples in self._timed(tally):
            samples = self._finite(samples, tally)
            rows += len(samples.places)
            tally.skipped.refuse_if_most(rows, ended=False)
            if not len(samples.places):
                continue
            times = samples.time_ns + self._offset_ns + self.shift_ns
            if tally.first_ns is None:
                tally.first_ns, tally.last_ns = times.item(0), times.item(0) - 1
            steps = np.diff(np.maximum.accumulate(np.append(tally.last_ns, times)))
            tally.last_ns += int(steps.sum())
            gaps = steps[steps > _GAP * self.period_ns]
            counters.frames += int(np.count_nonzero(steps))
            counters.repeated_timestamps += int((steps == 0).sum())
            counters.gaps += len(gaps)
            counters.dropped_frames += int((np.rint(gaps / self.period_ns) - 1).sum())
            counters.skipped_lines, counters.backward_timestamps = tally.skipped.count, tally.backward.count
            if steps.any():
                samples = samples._replace(time_ns=times)
                yield samples if steps.all() else samples.take(steps > 0)
        counters.skipped_lines, counters.backward_timestamps = tally.skipped.count, tally.backward.count
        tally.skipped.refuse_if_most(rows, ended=True)
        if not rows:
            raise source.empty()

    def reaches(self, time_ns: int) -> bool:
        """Whether it lasts until then."""
        return any(samples.time_ns[-1] >= time_ns for samples in self.read(Tally()))

    def _timed(self, tally: Tally) -> Iterator[Samples]:
        source = self.source
        if self._rate_hz and not self._follows_stamps:
            tally.clock = "rate_hz"
            return counted(unwrapped(source.read(tally), source, Tally()), self._rate_hz)
        blocks = in_order(unwrapped(source.read(tally), source, tally), source, tally)
        return blocks if source.exact and not self._rate_hz else evened(blocks, tally, self._rate_hz)

    def _compare_rates(self, rate_hz: float) -> None:
        """Stamps at the given rate still show where samples were lost. Any others show nothing."""
        source, tally = self.source, Tally()
        try:
            # All of them, since one restart of the clock spoils them.
            blocks = in_order(unwrapped(source.read(tally), source, tally), source, tally)
            rows = _first(blocks)
            for _ in blocks:
                pass
        except InputError:
            rows = None
        period_ns = usual_step(rows.time_ns - rows.time_ns[0]) if rows else 0.0
        if rows and period_ns > 0:
            # Frequent losses lengthen the mean step, and leave the usual one alone.
            misses = [abs(step * rate_hz / 1e9 - 1) for step in (period_ns, np.median(np.diff(rows.time_ns)))]
            if min(misses) <= _RATES_AGREE:
                return
            log.warning(
                "%s: rate_hz = %g overrides %s, which shows %.4g Hz; without the key, the stamps decide",
                *(source.path, rate_hz, source.clock, 1e9 / period_ns),
            )
        self._follows_stamps = False

    def _check_period(self, rows: Samples) -> None:
        source, steps = self.source, np.diff(rows.time_ns)
        if self._rate_hz or source.exact or not len(steps):
            return
        if (steps == 0).mean() > 0.9:
            raise source.error(
                rows.places[1],
                f"the time in {source.clock} hardly moves: it needs more digits or another unit; "
                "rate_hz overrides it",
            )
        period = np.median(steps[steps > 0]) / 1e9
        if not PERIODS_S[0] <= period <= PERIODS_S[1]:
            raise source.error(
                rows.places[1],
                f"with {source.clock} in {source.time_unit.name}, the rows are {period:.3g} s apart: "
                "set time_unit (s, ms, us, ns), or rate_hz",
            )

    def _finite(self, samples: Samples, tally: Tally) -> Samples:
        """A sensor with an infinite reading has none, and a row with no readings is no row."""
        values = samples.values
        if (np.abs(values[:, READINGS]) < _INFINITE).all():
            return samples
        infinite = (np.abs(values[:, READINGS]) >= _INFINITE).any(axis=1)
        values[:, READINGS] = np.where(infinite[:, None], np.nan, values[:, READINGS])
        void = np.isnan(values[:, READINGS]).all(axis=(1, 2)) & (not self.source.exact)
        for rows, book, fault in (
            (void, tally.skipped, "it has no finite readings"),
            (infinite.any(axis=1) & ~void, tally.infinite, "a reading is infinite"),
        ):
            if rows.any():
                book.add(f"{self.source.place(samples.places[rows.argmax()])}: {fault}", int(rows.sum()))
        return samples.take(~void) if void.any() else samples


def warn_of_losses(tallies: Iterable[Tally]) -> None:
    """Once for each file, however many streams it holds."""
    messages = []
    for tally in tallies:
        faults = [
            (tally.skipped, "left out"),
            (tally.backward, "out of order, and left out or moved"),
            (tally.infinite, "read without that sensor"),
        ]
        parts = [
            f"{book.first}; {book.count} line{'s are' if book.count > 1 else ' is'} {fate}"
            for book, fate in faults
            if book.count
        ]
        messages.append(". ".join(parts))
    for message in filter(None, dict.fromkeys(messages)):
        log.warning("%s", message)


def _first(blocks: Iterator[Samples]) -> Samples | None:
    taken: list[Samples] = []
    for samples in blocks:
        taken.append(samples)
        if sum(len(block.places) for block in taken) >= SAMPLE_ROWS:
            break
    return joined(taken).take(slice(SAMPLE_ROWS)) if taken else None
