"""The signs by which stamps show that they are not the instants of the samples."""

from typing import Literal

import numpy as np

from arraynav.drivers.logs.clock_fit import BURST_STEP, fit_clock
from arraynav.drivers.logs.csv_time import usual_step
from arraynav.drivers.logs.source import ACCEL, GYRO, READINGS, Samples

_LEAST_ROWS = 32
_MOSTLY = 0.2
"""With this share of its steps short, a file is in bursts. Reads of 1.25 rows on average give as many."""
_AT_ONCE = 0.1
"""In periods. No sensor takes two samples this close together."""
_LEAST_CAUGHT_UP = 4
"""Rows that came at once after a stall. Fewer may be a sensor's own slip."""
_LONGEST_READ_NS = 3e8
"""Bursts further apart than this may be a logger that sleeps between them."""
_ROW_READ_NS = 2e5
"""A host handles a row that has already arrived faster than this."""
_QUANTA_NS = ((15_625_000, 0.08), (10_000_000, 0.02), (1_000_000, 0.02))
"""Windows's timer, hundredths and milliseconds, each with how nearly steps keep to its multiples."""
_FINEST = 0.02
"""In periods. Rounding finer than this does no harm."""
_COARSE = 0.3
"""In periods. Rounding this coarse drowns any jitter that the sensor may have."""
_JUDGED_ROWS = 1024
_TOO_MANY_FOR_LOSSES = 0.15
"""The share of double steps beyond which, if they come evenly, they are rounding and not lost samples."""
_TOO_MANY_FOR_SLIPS = 0.03
"""The same for repeated stamps, and for whole milliseconds, where rounding is by far the likelier."""


def fault_of(samples: Samples) -> Literal["", "bursts", "rounded"]:
    """Why these stamps cannot be the sensor's own; empty if they can. Jitter alone is believed."""
    samples = samples.take(~repeats(samples))
    if len(samples.places) < _LEAST_ROWS:
        return ""
    times = (samples.time_ns - samples.time_ns[0]).astype(float)
    if not (period := usual_step(times)) > 0:
        return ""
    if _is_rounded(samples.take(slice(_JUDGED_ROWS)), times[:_JUDGED_ROWS], period):
        return "rounded"
    return "bursts" if _in_bursts(samples, np.diff(times), period) else ""


def repeats(samples: Samples) -> np.ndarray:
    """The rows that only repeat the one before, in time and readings."""
    again = np.append(False, np.diff(samples.time_ns) == 0)
    rows = np.flatnonzero(again)
    now, before = samples.values[rows, READINGS], samples.values[rows - 1, READINGS]
    again[rows] = ((now == before) | np.isnan(now)).all(axis=(1, 2))
    return again


def _in_bursts(samples: Samples, steps: np.ndarray, period: float) -> bool:
    short = steps < BURST_STEP * period
    if short.mean() < _MOSTLY:
        at_once = steps < _AT_ONCE * period
        return _caught_up(steps / period, at_once, 1.0) >= max(_LEAST_CAUGHT_UP, 0.7 * at_once.sum())
    # A sensor that changes its rate has short steps too, but no wait before them.
    if short.all() or _caught_up(steps / period, short, 0.3) < short.sum() / 2:
        return False
    honest = _readings_keep_pace(samples, ~short)
    may_sleep = np.median(steps[~short]) > _LONGEST_READ_NS and np.median(steps[short]) > _ROW_READ_NS
    return not (may_sleep if honest is None else honest)


def _caught_up(steps: np.ndarray, short: np.ndarray, share: float) -> int:
    """How many short steps are in runs with a wait beside them: this share of the periods that they lack."""
    edges = np.diff(short.astype(int), prepend=0, append=0)
    starts, ends = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)
    beside = np.maximum(steps[(starts - 1).clip(0)], steps[ends.clip(max=len(steps) - 1)])
    rows = ends - starts
    return int(rows[beside > share * (rows + 0.5)].sum())


def _is_rounded(samples: Samples, times: np.ndarray, period: float) -> bool:
    steps = np.diff(times)
    for quantum, slack in _QUANTA_NS:
        multiples = np.rint(steps / quantum)
        near = np.abs(steps / quantum - multiples) <= slack * (multiples > 0)
        if near.mean() > 0.98 and quantum >= _FINEST * period:
            break
    else:
        return False
    sizes, counts = np.unique(multiples, return_counts=True)
    usual = sizes[counts.argmax()]
    next_to = {size: count for size, count in zip(sizes, counts, strict=True) if abs(size - usual) == 1}
    other = max(next_to, key=next_to.__getitem__, default=None)
    if other is None or next_to[other] < 3:
        return False
    strays = np.mean(~np.isin(multiples, (usual, other)) & (multiples < 1.5 * usual))
    coarse = quantum >= _COARSE * period
    if strays > 0.005 and not coarse:
        return False
    if {usual, other} == {1, 2}:
        honest = _readings_keep_pace(samples, multiples == 2)
        most = _TOO_MANY_FOR_SLIPS if quantum == _QUANTA_NS[-1][0] else _TOO_MANY_FOR_LOSSES
        if honest or (honest is None and np.mean(multiples == 2) < most):
            return False
    elif other == 0 and next_to[other] < _TOO_MANY_FOR_SLIPS * len(steps):
        return False  # A few repeated stamps: whether the rows were late is for the test of bursts.
    fit = fit_clock(np.arange(len(times)), times, rounded=True)
    low, high = np.percentile(times - fit.times, [0.5, 99.5])
    few_holes = np.count_nonzero(fit.lost) <= 0.02 * len(times)
    return bool(few_holes and high - low <= (2.0 if coarse else 1.25) * quantum)


def _readings_keep_pace(samples: Samples, long: np.ndarray) -> bool | None:
    """Whether readings change more across the long steps than across the others; None if they cannot tell.

    They do if the stamps are honest. Noise changes by as much across any step, so only motion can tell.
    """
    triads = [samples.values[:, rows, 0] for rows in (GYRO, ACCEL)]
    triad = next((triad for triad in triads if np.isfinite(triad).any()), triads[0])
    with np.errstate(invalid="ignore", over="ignore"):
        change = np.diff(triad, axis=0)
        size, bend = np.linalg.norm(change, axis=1), np.linalg.norm(np.diff(change, axis=0), axis=1)
    at = np.flatnonzero(long[2:] & ~long[1:-1]) + 2
    at = at[(size[at - 1] > 0) & np.isfinite(size[at] + size[at - 1])]
    ratios = size[at] / size[at - 1]
    # Noise alone passes for smooth now and then.
    smooth = bend[at - 2] < 0.3 * size[at - 1]
    if smooth.sum() >= max(5, 0.1 * len(at)):
        return bool(np.median(ratios[smooth]) > 1.45)
    return True if len(at) >= 8 and np.percentile(ratios, 35) > 1.5 else None
