"""Long series in bounded memory, with every spike kept."""

from itertools import pairwise

import numpy as np

# About one for each pixel across a chart.
BUCKETS = 1024
# Rows gathered before they are thinned, which costs much the same for a few as for many.
_BATCH = 1 << 13
# A power of two near 1 us, so that a short series keeps every row.
_FIRST_WIDTH_S = 2.0**-20


class Envelope:
    """Keeps the rows at which some channel is lowest or highest within its bucket of time.

    A bucket's width is a power of two, so that when buckets merge, their extremes are among the rows kept.
    Times are seconds from zero, and never fall. NaN is a missing value.
    """

    def __init__(self, channels: int) -> None:
        self._parts = [np.empty((0, 1 + channels))]
        self._waiting = 0
        self.width = _FIRST_WIDTH_S

    def add(self, times: np.ndarray | float, values: np.ndarray | list) -> None:
        """Times (M,) and values (M, channels); or one time and its values."""
        self._parts.append(np.column_stack([np.atleast_1d(times), np.atleast_2d(values)]))
        self._waiting += len(self._parts[-1])
        if self._waiting >= _BATCH:
            self.rows()

    def rows(self) -> np.ndarray:
        """The rows kept, each its time and then its values. The first and the last are among them."""
        rows = np.concatenate(self._parts)
        if self._waiting:
            while rows[-1, 0] >= BUCKETS * self.width:
                self.width *= 2
            rows = rows[self._extremes(rows[:, 0], rows[:, 1:])]
        self._parts, self._waiting = [rows], 0
        return rows

    def series(self, channel: int) -> tuple[np.ndarray, np.ndarray]:
        """One channel's times and values: two points a bucket."""
        rows = self.rows()
        kept = self._extremes(rows[:, 0], rows[:, [1 + channel]]) if len(rows) else slice(None)
        return rows[kept, 0], rows[kept, 1 + channel]

    def highest(self) -> tuple[np.ndarray, np.ndarray]:
        """The time of each bucket's first row, and the highest value (buckets, channels) in it."""
        rows = self.rows()
        starts = self._starts(rows[:, 0])
        return rows[starts, 0], np.fmax.reduceat(rows[:, 1:], starts)

    def _starts(self, times: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.diff(times // self.width, prepend=-1))

    def _extremes(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        starts, last = self._starts(times), len(times) - 1
        sizes, index = np.diff(starts, append=len(times)), np.arange(len(times))[:, None]
        kept = [np.array([0, last])]
        for extreme in (np.fmin, np.fmax):
            reached = values == np.repeat(extreme.reduceat(values, starts), sizes, axis=0)
            kept.append(np.minimum.reduceat(np.where(reached, index, last), starts).ravel())
        return np.unique(np.concatenate(kept))


class Spans:
    """When each of some conditions held. One that held for a single frame still shows, a bucket wide."""

    def __init__(self, conditions: int) -> None:
        self._envelope = Envelope(conditions)

    def add(self, times: np.ndarray | float, codes: np.ndarray) -> None:
        """Zero where a condition does not hold; otherwise a positive code for its kind."""
        self._envelope.add(times, codes)

    def spans(self, end: float) -> list[tuple[int, int, float, float]]:
        """Each span's condition, code, start and stop."""
        times, codes = self._envelope.highest()
        edges, found = np.append(times, end).tolist(), []
        for condition, column in enumerate(codes.T):
            changes = [*np.flatnonzero(np.diff(column, prepend=-1)).tolist(), len(column)]
            for first, after in pairwise(changes):
                if column[first]:
                    found.append((condition, int(column[first]), edges[first], edges[after]))
        return found
