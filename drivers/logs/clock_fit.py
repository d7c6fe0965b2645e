"""The even clock behind stamps that are late or rounded, and the samples that were lost along it.

A host only ever stamps a row late, so the sensor's clock is the lower envelope of the stamps against the
rows' numbers. A stall lifts the stamps off that line for a while. Lost samples lift the line for good.
"""

from typing import NamedTuple

import numpy as np

from arraynav.drivers.logs.csv_time import usual_step

BURST_STEP = 0.4
"""In periods. Rows closer together than this were read together."""
_LAGS = (32, 4, 1)
"""In bursts: the spans over which a first period is measured. Long ones are finer, short ones dodge holes."""
_CREEP = 0.004
"""In periods for each burst: how fast the envelope may seem to move, since the period is not exact."""
_LEAST_HOLE = 0.6
"""In periods."""
_FALSE_HOLE = 1e-4
"""The chance that all the bursts ahead are so late as to pass for a hole."""
_MOST_WITNESSES = 60
_NEAR_BURSTS = 8
_POINTS = 16
"""How many points of the envelope a fit rests on, at most."""
_ROUNDS = 3
_MOST_HOLES = 0.2
"""A period that needs a hole after more of the bursts than this is too short."""


class Fit(NamedTuple):
    times: np.ndarray
    """Of each row's sample."""
    lost: np.ndarray
    """The samples lost just before each row."""
    period: float
    bend: float
    """How far the envelope is from a straight line, against what its noise explains."""


def fit_clock(index: np.ndarray, stamps: np.ndarray, rounded: bool) -> Fit:
    """`index` counts the samples as far as they are known. `stamps` never decrease, and must move."""
    period = usual_step(stamps) / max(usual_step(index), 1.0)
    # The last row of a burst has waited least. The very last row's burst may be unfinished.
    ends = np.flatnonzero(np.diff(stamps) > (0 if rounded else BURST_STEP * period))
    if len(ends) < 3:
        line = stamps[0] + (index - index[0]) * (stamps[-1] - stamps[0]) / max(index[-1] - index[0], 1)
        return Fit(line, np.zeros(len(index), np.int64), period, np.inf)
    fits = []
    for lag in _LAGS:
        first = _first_period(index[ends], stamps[ends], max(1, min(lag, len(ends) // 8)))
        fits.append(_refined(index, stamps, ends, first, rounded))
        if len(fits) > 1 and np.count_nonzero(fits[-1].lost) > _MOST_HOLES * len(ends):
            fits.pop()
        elif fits[-1].bend <= 1:
            break
    return min(fits, key=lambda fit: fit.bend)


def _first_period(index: np.ndarray, stamps: np.ndarray, lag: int) -> float:
    rows, spans = index[lag:] - index[:-lag], stamps[lag:] - stamps[:-lag]
    period = np.median(spans / rows.clip(1))
    misses = np.abs(spans - rows * period)
    whole = misses <= max(0.9 * period, 3 * np.median(misses))
    return float(spans[whole].sum() / max(rows[whole].sum(), 1))


def _refined(index: np.ndarray, stamps: np.ndarray, ends: np.ndarray, period: float, rounded: bool) -> Fit:
    lost = np.zeros(len(index), np.int64)
    for rounds_left in range(_ROUNDS, 0, -1):
        late = stamps[ends] - index[ends] * period
        creep = _CREEP * rounds_left * max(1.0, len(index) / len(ends) / 20)
        holes, delay = _holes(late / period, creep, len(index) / len(ends))
        lost[:] = 0
        lost[ends[:-1] + 1] = holes[1:]
        whole = index + np.cumsum(lost)
        at, level = _centres(whole, stamps) if rounded else _envelope(whole[ends], stamps[ends], period)
        slope, start = np.polyfit(at - at[0], level, 1)
        period = float(slope) if slope > 0 else period
    times = start + period * (whole - at[0])
    misses = level - start - period * (at - at[0])
    bend = np.abs(misses).max() / period / (0.25 if rounded else 0.5 + delay)
    if bend > 1:  # The sensor's rate wanders.
        times = times + np.interp(whole, at, misses)
    return Fit(times, lost, period, float(bend))


def _holes(late: np.ndarray, creep: float, rows_a_burst: float) -> tuple[np.ndarray, float]:
    """The samples lost before each burst, and the usual delay. `late` is each burst's, in periods."""
    ramp = creep * np.arange(len(late))
    ahead = np.minimum.accumulate((late + ramp)[::-1])[::-1] - ramp
    delays = late - ahead
    # Neighbours are delayed alike, so two of them count as one witness.
    witnesses = (np.arange(len(late), 0, -1) / 2).clip(max=_MOST_WITNESSES)
    least = _LEAST_HOLE + np.quantile(delays, 1 - _FALSE_HOLE ** (1 / witnesses))
    least[-_NEAR_BURSTS:] += rows_a_burst - 1
    holes = np.zeros(len(late), np.int64)
    behind = np.minimum.accumulate(late - ramp) + ramp
    if (ahead[1:] - behind[:-1] > least[1:]).any():
        rises, level, settled = np.diff(late, prepend=late[0]), late[0], 0
        for burst, (own, coming, enough) in enumerate(
            zip(late.tolist(), ahead.tolist(), least.tolist(), strict=True)
        ):
            if burst < settled:
                continue
            if coming - level > enough:
                near = rises[burst : burst + _NEAR_BURSTS]
                settled = burst + int(np.argmax(near >= min(0.6 * (coming - level), near.max())))
                size = round(ahead[settled] - level)
                # One stamp that was rounded down can hold the envelope low. A hole moves them all.
                before, after = late[max(0, settled - _NEAR_BURSTS) : settled], late[settled:][:_NEAR_BURSTS]
                if size > 1 or np.median(after) - np.median(before) > 0.5:
                    holes[settled] += size
                level += size
                if settled > burst:
                    continue
            level = min(level + creep, own)
    return holes, float(np.median(delays))


def _envelope(index: np.ndarray, stamps: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The least delayed burst of each stretch."""
    late = stamps - index * period
    stretches = np.array_split(np.arange(len(index)), np.clip(len(index) // 8, 3, _POINTS))
    least = [stretch[late[stretch].argmin()] for stretch in stretches]
    return index[least].astype(float), stamps[least]


def _centres(index: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rounding errs both ways, so the clock runs through the middle of each stretch."""
    stretches = np.array_split(np.column_stack([index, stamps]), np.clip(len(index) // 128, 3, _POINTS))
    at, level = np.transpose([stretch.mean(axis=0) for stretch in stretches])
    return at, level
