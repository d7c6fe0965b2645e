"""Streams with clocks of their own as one, at the instants of the fastest. Memory does not grow."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from arraynav.drivers.logs.source import ACCEL, CHANNELS, GYRO, MARKS, TEMPERATURE, Samples

LONGEST_GAP = 2.5
"""In periods: readings are interpolated across one lost sample, and no more."""
_AS_FAST = 0.02
"""Of streams whose rates differ by less than this share, the first leads."""
_HOLE = 1.5
"""In periods of the leading stream. Where it has no sample for longer, the next one's instants fill in."""
_MARGIN = 4
"""In periods of the slowest stream: how far to either side of an instant its samples must be at hand."""


class Part(NamedTuple):
    blocks: Iterator[Samples]
    period_ns: float
    sensors: slice
    """Its place among the sensors of the result."""
    kinds: tuple[str, ...]
    adds: bool = False
    """Whether its acceleration adds to that of a part before it."""


def leader(periods_ns: Sequence[float]) -> int:
    return next(
        index for index, period in enumerate(periods_ns) if period <= min(periods_ns) * (1 + _AS_FAST)
    )


def resampled(parts: Sequence[Part], width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of times, and of values (M, 8, width) as in `Samples`. They are never empty.

    Where one of a sensor's parts has no sample near, the sensor has no readings. An instant at which no
    sensor has any is left out.
    """
    if len(parts) == 1:
        yield from ((samples.time_ns, samples.values) for samples in parts[0].blocks)
        return
    tracks = [_Track(part) for part in parts]
    lead = tracks[leader([part.period_ns for part in parts])]
    order = [lead, *(track for track in tracks if track is not lead)]
    margin = round(_MARGIN * max(part.period_ns for part in parts))
    done: int | None = None
    while True:
        unfinished = [track for track in tracks if not track.ended]
        if unfinished:
            min(unfinished, key=lambda track: track.reach).read()
        until = min((track.reach - margin for track in tracks if not track.ended), default=np.inf)
        ticks = _ticks(order, done, until)
        if len(ticks):
            values = _values(tracks, ticks, width)
            kept = ~np.isnan(values[:, ACCEL]).all(axis=(1, 2))
            if kept.any():
                yield ticks[kept], values[kept]
            done = ticks.item(-1)
            for track in tracks:
                track.forget(done - margin)
        if not unfinished:
            return


class _Track:
    """The samples of one part that instants to come may need."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.times = np.empty(0, np.int64)
        self.values = np.empty((0, CHANNELS, part.sensors.stop - part.sensors.start))
        self.ended = False
        self.reach: float = -np.inf

    def read(self) -> None:
        samples = next(self.part.blocks, None)
        if samples is None:
            self.ended = True
            return
        self.times = np.concatenate([self.times, samples.time_ns])
        self.values = np.concatenate([self.values, samples.values])
        self.reach = self.times.item(-1)

    def forget(self, before_ns: int) -> None:
        first = max(int(self.times.searchsorted(before_ns)) - 1, 0)
        self.times, self.values = self.times[first:], self.values[first:]

    def at(self, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its values at these instants, and at which of them it has any."""
        times, period = self.times, self.part.period_ns
        after = times.searchsorted(ticks).clip(max=len(times) - 1)
        before = np.where(times[after] <= ticks, after, (after - 1).clip(0))
        span, since, left = times[after] - times[before], ticks - times[before], times[after] - ticks
        between = (span > 0) & (span <= LONGEST_GAP * period)
        # At the edge of a hole, a sample stands for the period around it.
        nearest = np.where(np.abs(since) <= np.abs(left), before, after)
        near = np.minimum(np.abs(since), np.abs(left)) < period
        first, second = (self.values[np.where(between, side, nearest)] for side in (before, after))
        values = first + np.where(between, since / span.clip(1), 0.0)[:, None, None] * (second - first)
        values[:, MARKS] = first[:, MARKS].astype(int) | second[:, MARKS].astype(int)
        return values, between | near


def _ticks(order: Sequence[_Track], done: int | None, until: float) -> np.ndarray:
    """The instants after `done`, up to `until`."""
    if until == -np.inf:
        return np.empty(0, np.int64)
    period = order[0].part.period_ns
    ticks = np.array([] if done is None else [done], np.int64)
    for rank, track in enumerate(order):
        own = track.times if done is None else track.times[track.times > done]
        if rank and len(ticks) and len(own):
            place = ticks.searchsorted(own)
            since = np.where(place > 0, own - ticks[(place - 1).clip(0)], np.inf)
            left = np.where(place < len(ticks), ticks[place.clip(max=len(ticks) - 1)] - own, np.inf)
            own = own[(since + left > _HOLE * period) & (np.minimum(since, left) > period / 2)]
        ticks = np.sort(np.concatenate([ticks, own]))
    return ticks[
        done is not None : len(ticks) if until == np.inf else ticks.searchsorted(int(until), "right")
    ]


def _values(tracks: Sequence[_Track], ticks: np.ndarray, width: int) -> np.ndarray:
    values = np.full((len(ticks), CHANNELS, width), np.nan)
    values[:, MARKS] = 0
    whole = np.ones((len(ticks), width), bool)
    for track in tracks:
        part = track.part
        own, present = track.at(ticks)
        target = values[..., part.sensors]
        whole[:, part.sensors] &= present[:, None]
        for kind in part.kinds:
            rows = ACCEL if kind == "accel" else GYRO
            target[:, rows] = target[:, rows] + own[:, rows] if part.adds else own[:, rows]
        target[:, TEMPERATURE] = np.where(
            np.isnan(target[:, TEMPERATURE]), own[:, TEMPERATURE], target[:, TEMPERATURE]
        )
        target[:, MARKS] = target[:, MARKS].astype(int) | own[:, MARKS].astype(int)
    values[:, :MARKS] = np.where(whole[:, None], values[:, :MARKS], np.nan)
    values[:, MARKS] *= whole
    return values
