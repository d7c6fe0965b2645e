"""Finds where a recording is at rest, and what each sensor reads there."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arraynav.calibration.model import Sensors
from arraynav.calibration.series import FrameSeries

# Readings are averaged in bins, so that rests are found alike at any rate.
_BIN_S = 0.1
# Half a second, over which a bin's neighbours must agree.
_WINDOW_BINS = 5
# With the windows' margins, a rest of just over a second.
_SHORTEST_BINS = 8
# A board that lies still varies at most this many times more than the recording's quiet parts.
_ABOVE_QUIET = 8.0
_STEADY_HAND = 0.1, 0.03  # m/s2, rad/s
# A steady turn about the vertical changes no reading, but sets the gyros this far from other rests.
_TURNING = 0.03
# Far past noise and tremor, so that only a corrupt reading or a knock is left out.
_SPIKE_DEVIATIONS = 25.0
# Bounds the memory that averaging takes.
_BINS_AT_ONCE = 256
# The quietest tenth of a recording, or of its rests, is taken to be free of any hand.
_QUIET_PERCENTILE = 10
# The share of the stated noise's variance below which readings are too coarse to show their noise.
_QUIETEST = 0.01
# Times that variance, which noisy sensors reach at rest: twice the deviation.
_NOISE_MARGIN = 4
# Enough for a median to find spikes by.
_MEDIAN_FRAMES = 64
# The share of its stated noise below which a sensor does not vary at all.
_STUCK = 1e-3
# Times the noise's variance. The margin is for the scatter of a short rest's own.
_TREMOR_FROM = 1.5
# Tremor is slow, so a rest holds only about this many independent samples of it.
_TREMOR_SAMPLES = 10


class Rests(NamedTuple):
    """P rests of N sensors."""

    spans: list[slice]
    mean: np.ndarray
    """(P, 6, N); NaN where a sensor gave nothing."""
    variance: np.ndarray
    """(P, 6, N) of one sample."""
    samples: np.ndarray
    """(P, 6, N)"""
    temperature: np.ndarray
    """(P, N)"""


@contextmanager
def ignoring_absent() -> Iterator[None]:
    """Let statistics of sensors that gave nothing be NaN, without a warning."""
    with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def find_rests(recording: FrameSeries, sensors: Sensors) -> list[slice]:
    """Spans of a second or more in which most sensors' readings hold still."""
    step = recording.step
    size = max(1, round(_BIN_S / step))
    count = len(recording.time_ns) // size
    if count < _SHORTEST_BINS + _WINDOW_BINS:
        return []
    times = recording.seconds[: count * size : size]
    steady = times[_WINDOW_BINS - 1 :] - times[: 1 - _WINDOW_BINS] < 2 * _WINDOW_BINS * size * step
    still = steady.copy()
    with ignoring_absent():
        bins = np.concatenate(
            [_binned(recording, start, size, count) for start in range(0, count, _BINS_AT_ONCE)]
        )
        for rows, noise, hand in zip(
            (slice(3), slice(3, 6)), (sensors.accel_noise, sensors.gyro_noise), _STEADY_HAND, strict=True
        ):
            if np.isnan(bins[:, rows]).all():
                continue
            windows = sliding_window_view(bins[:, rows], _WINDOW_BINS, axis=0)
            variance = np.nanmedian(windows.var(axis=-1, ddof=1).sum(axis=1), axis=1)
            expected = 3 * np.median(noise[np.isfinite(noise)]) ** 2 / size
            quiet = max(np.nanpercentile(variance, _QUIET_PERCENTILE), _QUIETEST * expected)
            steady &= variance < max(hand**2, _NOISE_MARGIN * expected)
            still &= steady & (variance < _ABOVE_QUIET * quiet)
        # A pose held by hand counts too, unless the board also lay quite still in it.
        lying = _runs(still, _SHORTEST_BINS)
        held = [
            run
            for run in _runs(steady, 2 * _SHORTEST_BINS)
            if not any(run[0] <= a < run[1] for a, _ in lying)
        ]
        # Each window stands for its middle bin, which leaves a margin of two bins at each end.
        edges = np.array(sorted(lying + held)) + _WINDOW_BINS // 2
        if not len(edges):
            return []
        rates = np.array([np.nanmean(bins[start:stop, 3:], axis=0) for start, stop in edges])
        turning = np.nanmedian(np.linalg.norm(rates - np.nanmedian(rates, axis=0), axis=1), axis=1) > _TURNING
    return [slice(int(start) * size, int(stop) * size) for start, stop in edges[~turning]]


def _runs(mask: np.ndarray, shortest: int) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [(start, stop) for start, stop in edges if stop - start >= shortest]


def _binned(recording: FrameSeries, start: int, size: int, count: int) -> np.ndarray:
    part = recording.readings[start * size : min(start + _BINS_AT_ONCE, count) * size]
    return np.nanmean(part.reshape(-1, size, *part.shape[1:]), axis=1)


def summarise(recording: FrameSeries, spans: list[slice], sensors: Sensors) -> Rests:
    """Each sensor's statistics in each span, without its spikes."""
    shape = (len(spans), *recording.readings.shape[1:])
    rests = Rests(spans, np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape[::2]))
    limit = _SPIKE_DEVIATIONS * np.repeat([sensors.accel_noise, sensors.gyro_noise], 3, axis=0)
    with ignoring_absent():
        for p, span in enumerate(spans):
            part = recording.readings[span]
            middle = np.nanmedian(part[:: 1 + len(part) // _MEDIAN_FRAMES], axis=0)
            part = part - middle
            part[np.abs(part) > limit] = np.nan
            rests.mean[p] = middle + np.nanmean(part, axis=0, dtype=float)
            rests.variance[p] = np.nanvar(part, axis=0, ddof=1)
            rests.samples[p] = np.isfinite(part).sum(axis=0)
            rests.temperature[p] = np.nanmean(recording.temperature[span], axis=0, dtype=float)
    return rests


def noise(rests: Rests, sensors: Sensors) -> np.ndarray:
    """(2, N): the deviation of one accelerometer and one gyro sample; NaN for a sensor that never varies."""
    with ignoring_absent():  # From the quietest rests: the others may hold a hand's tremor.
        variance = np.nanpercentile(
            rests.variance.reshape(len(rests.variance), 2, 3, -1).mean(axis=2), _QUIET_PERCENTILE, axis=0
        )
    variance[0, sensors.axes.any(axis=1)] *= 3
    deviation = np.sqrt(variance)
    return np.where(
        deviation > _STUCK * np.array([sensors.accel_noise, sensors.gyro_noise]), deviation, np.nan
    )


def variance_of_mean(rests: Rests, rows: slice, deviation: np.ndarray) -> np.ndarray:
    """(P, N). What a rest has beyond the sensors' noise is a hand's tremor, which averages out slowly."""
    with ignoring_absent():
        tremor = np.nanmedian(rests.variance[:, rows].mean(axis=1) - _TREMOR_FROM * deviation**2, axis=1)
    return (
        deviation**2 / np.maximum(rests.samples[:, rows.start], 1)
        + np.fmax(tremor, 0.0)[:, None] / _TREMOR_SAMPLES
    )


def rough_gravity(mean: np.ndarray, sensors: Sensors) -> np.ndarray:
    """(P, 3) the specific force in each rest, from (P, 6, N) means as they are."""
    single = sensors.axes.any(axis=1)
    if not single.all():
        with ignoring_absent():
            return np.nanmedian(mean[:, :3, ~single], axis=2)
    values = np.nan_to_num(np.einsum("pik,ki->pk", mean[:, :3], sensors.axes))
    return np.linalg.lstsq(sensors.axes, values.T, rcond=None)[0].T
