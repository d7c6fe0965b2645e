"""A capture of any rate and length, held in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from arraynav.errors import InputError

MAX_READINGS = 24_000_000
"""Past this many numbers, every other frame is dropped, as a board does at half its rate."""
# Thinning stops here, since slower frames cannot follow a hand's shaking.
MIN_RATE_HZ = 30.0
# m/s2 or rad/s, which no sensor reads. It is taken as absent.
ABSURD_READING = 1e6
# No chip works there, so such a reading is taken as absent.
_ABSURD_CELSIUS = 200
# Bounds the copy in double precision.
_BLOCK_FRAMES = 2048


class FrameSeries(NamedTuple):
    """The arrays of `Frames`, with readings and temperatures in single precision."""

    time_ns: np.ndarray
    readings: np.ndarray
    clipped: np.ndarray
    temperature: np.ndarray

    @property
    def seconds(self) -> np.ndarray:
        return (self.time_ns - self.time_ns[:1]) * 1e-9

    @property
    def step(self) -> float:
        """The usual seconds between frames."""
        return float(np.median(np.diff(self.time_ns))) * 1e-9 if len(self.time_ns) > 1 else 1.0

    def blocks(self, ends: Iterable[int] = ()) -> Iterator[tuple[slice, "FrameSeries"]]:
        """Copies in double precision, as a `Corrector` takes them. A block stops at each of `ends`."""
        count = len(self.time_ns)
        edges = sorted({*range(0, count, _BLOCK_FRAMES), *ends, count})
        for rows in map(slice, edges, edges[1:]):
            time_ns, readings, clipped, temperature = (part[rows] for part in self)
            yield rows, FrameSeries(time_ns, readings.astype(float), clipped, temperature.astype(float))


class Collector:
    """Gathers blocks of frames, and thins them evenly whenever they outgrow `MAX_READINGS`."""

    def __init__(self, sensors: int, min_rate_hz: float = MIN_RATE_HZ) -> None:
        self._shape, self._min_rate_hz = (6, sensors), min_rate_hz
        self._blocks: list[FrameSeries] = []
        self._stride, self._seen, self._kept = 1, 0, 0

    def add(self, frames: Sequence[np.ndarray]) -> None:
        time_ns, readings, clipped, temperature = (
            part[-self._seen % self._stride :: self._stride] for part in frames
        )
        self._seen += len(frames[0])
        if not len(time_ns):
            return
        self._kept += len(time_ns)
        readings = np.where(np.abs(readings) < ABSURD_READING, readings, np.nan).astype(np.float32)
        temperature = np.where(np.abs(temperature) < _ABSURD_CELSIUS, temperature, np.nan).astype(np.float32)
        self._blocks.append(FrameSeries(time_ns.copy(), readings, clipped.copy(), temperature))
        while self._kept * 6 * self._shape[1] > MAX_READINGS:
            whole = self.series()
            if 2 * whole.step * self._min_rate_hz > 1:
                raise InputError(
                    f"the recording is too long: with {self._shape[1]} sensors at this rate, at most "
                    f"{MAX_READINGS / 6 / self._shape[1] * whole.step / 60:.0f} minutes can be used"
                )
            self._blocks = [FrameSeries(*(part[::2].copy() for part in whole))]
            self._stride, self._kept = 2 * self._stride, len(self._blocks[0].time_ns)

    def series(self) -> FrameSeries:
        if not self._blocks:
            raise InputError("the recording holds no frames")
        if len(self._blocks) > 1:
            self._blocks = [FrameSeries(*map(np.concatenate, zip(*self._blocks, strict=True)))]
        return self._blocks[0]


def collect(
    blocks: Iterable[Sequence[np.ndarray]], sensors: int, min_rate_hz: float = MIN_RATE_HZ
) -> FrameSeries:
    collector = Collector(sensors, min_rate_hz)
    for frames in blocks:
        collector.add(frames)
    return collector.series()
