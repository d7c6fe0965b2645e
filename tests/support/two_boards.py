"""Boards with their own clocks behind a jittery USB, whose first channel reads the true time."""

from dataclasses import dataclass

import numpy as np

from arraynav.drivers.board import Board
from arraynav.drivers.frames import Frames, concatenate
from arraynav.drivers.merge import Merger
from arraynav.drivers.mounting import Chip
from arraynav.drivers.settings import BoardSettings

HOST_START = 1000.0


@dataclass
class Feed:
    """Times are true seconds."""

    rate_hz: float
    ppm: float = 0.0
    phase: float = 0.0
    clock_start: float = 0.0
    trigger: str | None = None
    latency: float = 0.001
    jitter: float = 0.002
    away: tuple[float, float] = (0.0, 0.0)
    """Frames made in this time never arrive."""
    reboots: bool = False
    held: tuple[float, float] = (0.0, 0.0)
    """Frames due in this time arrive together at its end."""


class Stopwatch(Board):
    """Stands in for a driver, with the real timeline and clock."""

    def __init__(self, feed, seconds, number, rng):
        settings = BoardSettings(
            model="bma180", rate_hz=feed.rate_hz, trigger=feed.trigger, first_sensor=number
        )
        super().__init__(settings, [Chip(1)])
        speed = 1 + 1e-6 * feed.ppm
        counts = np.arange(int(seconds * feed.rate_hz))
        true = feed.phase + counts / feed.rate_hz / (1 if feed.trigger else speed)
        self._pulses = counts % round(feed.rate_hz) if feed.trigger else None
        device = feed.clock_start + true * speed
        if feed.reboots:
            after = np.searchsorted(true, feed.away[1])
            device[after:] -= device[after] - 0.05
            counts[after:] -= counts[after]
        self._ticks, self._counts = (np.round(device * 1e6).astype(int) % 2**32).tolist(), counts.tolist()
        self._readings = np.full((len(true), 6, 1), np.nan)
        self._readings[:, :3] = true[:, None, None]
        rows = np.flatnonzero((true < feed.away[0]) | (true >= feed.away[1]))
        arrivals = true[rows] + feed.latency + rng.uniform(0, feed.jitter, len(rows))
        arrivals[(arrivals > feed.held[0]) & (arrivals < feed.held[1])] = feed.held[1] + 1e-4 * number
        arrivals = np.round((HOST_START + np.maximum.accumulate(arrivals)) * 1e9).astype(int)
        times, firsts, sizes = np.unique(arrivals, return_index=True, return_counts=True)
        self.reads = list(zip(times.tolist(), rows[firsts].tolist(), sizes.tolist(), strict=True))
        self._clipped, self._temperature = np.zeros((len(true), 6, 1), bool), np.zeros((len(true), 1))

    def decode(self, rows, arrival_ns=None):
        times = [self.timeline.advance(self._ticks[k], self._counts[k], arrival_ns) for k in rows]
        self.clock.observe(times[-1], arrival_ns)
        part = slice(rows.start, rows.stop)
        self.pulses = None if self._pulses is None else self._pulses[part]
        return Frames(np.array(times), self._readings[part], self._clipped[part], self._temperature[part])


def merge(feeds, seconds, delays=None, seed=0):
    """The merged frames, and the merger. `delays` gets how long after its instant each tick came out."""
    rng = np.random.default_rng(seed)
    boards = [Stopwatch(feed, seconds, number, rng) for number, feed in enumerate(feeds, 1)]
    merger, blocks = Merger(boards), []
    reads = sorted((*read, index) for index, board in enumerate(boards) for read in board.reads)
    for arrival_ns, first, size, index in reads:
        frames = merger.push(index, boards[index].decode(range(first, first + size), arrival_ns), arrival_ns)
        if len(frames.time_ns):
            blocks.append(frames)
            if delays is not None:
                delays += list(arrival_ns / 1e9 - HOST_START - np.nanmean(frames.readings[:, 0], axis=1))
    return concatenate([*blocks, merger.flush()]), merger
