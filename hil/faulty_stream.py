"""Endless wire bytes and fixes, with random faults. One simulated minute is played over and over."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arraynav.drivers.bma180 import Bma180
from arraynav.drivers.board import Board
from arraynav.drivers.frames import Frames
from arraynav.drivers.mimu.board import Mimu
from arraynav.errors import InputError
from arraynav.firmware_protocol import bma180, openshoe
from arraynav.hil import bma180_device, mimu_device, motions
from arraynav.hil.signals import keyframes
from arraynav.hil.simulator import Simulator

LOOP_S = 60
_LONGEST_READ_S = 1.0
_FIX_PERIOD_S = 0.5
_FIX_STD = 0.05

# Each fault, and the range of its seconds. One of no duration strikes a single read.
_LINK = {"flipped_bits": (0, 0), "lost_bytes": (0, 0), "garbage": (0, 0), "stall": (0, 0)}
_OUTAGE = {"gap": (0.002, 100), "reboot": (0.1, 10)}
_SENSOR = dict.fromkeys(("dead", "stuck", "noisy", "drifting", "misoriented"), (1, 60))
_ARRAY = {"saturation": (0.01, 5), "free_fall": (0.1, 5), "zeros": (0.01, 5), "nonsense": (0.002, 0.5)}
_FIXES = {"bad_fixes": (1, 10), "no_fixes": (5, 120)}
FAULTS: dict[str, tuple[float, float]] = {**_LINK, **_OUTAGE, **_SENSOR, **_ARRAY, **_FIXES}


def looping_motion() -> motions.Motion:
    """A walk out and back, shaking, and twelve turns past the gyros' range. It ends as it starts, at rest."""
    there_and_back = keyframes([4, 20, 23, 39], [0, 7, 7, 0])
    walk = motions.tour(stop=0, go=100).timed(there_and_back)
    return walk + motions.shake(42, 8) + motions.spin(2880, start=54, seconds=2)


class Piece(NamedTuple):
    """One read, and the fixes that come just after it."""

    data: bytes
    arrival_ns: int
    fixes: list[tuple[int, np.ndarray, float]]
    """Each with its time less the last frame's."""
    position: np.ndarray
    """The truth at the last frame."""
    calm_s: float
    """Since any fault was last at work."""


@dataclass
class _Fault:
    kind: str
    first: int
    end: int
    sensor: int
    values: np.ndarray
    """Six numbers within 1, which shape it."""


class _Wire(NamedTuple):
    """What differs between the kinds of board. Counts are (M, N, 3 or 6)."""

    counts: Callable[[Frames], np.ndarray]
    encode: Callable[[int, np.ndarray, np.ndarray], bytes]
    """From the first packet's number, the timestamps and the counts."""
    full_scale: int
    no_reading: int


class FaultyStream:
    """The same for a seed. `mean_s` is the mean time between faults; `injected` counts them."""

    def __init__(self, board: Board, seed: int, gravity: float = 9.81, mean_s: float = 30.0) -> None:
        self._wire, self._rate, self._tick_hz = _wire_of(board), board.rate_hz, board.tick_hz
        self._random, self._mean_s = np.random.default_rng(seed), mean_s
        simulator = Simulator(board.sensors, looping_motion(), self._rate, seed=seed, gravity=gravity)
        self._loop = np.concatenate([self._wire.counts(frames) for frames in simulator.blocks(LOOP_S)])
        self._positions = simulator.truth(np.arange(len(self._loop)) * 1e9 / self._rate).position
        self._frame = self._booted = self._calm_from = self._next_fix = self._arrival_ns = 0
        self._next_fault = self._frames(self._random.exponential(mean_s))
        self._active: list[_Fault] = []
        self._deck: list[str] = []
        self.injected: Counter[str] = Counter()

    @property
    def seconds(self) -> float:
        return self._frame / self._rate

    def next(self) -> Piece:
        while self._next_fault <= self._frame:
            self._begin_fault()
        random, first = self._random, self._frame
        self._active = [fault for fault in self._active if fault.end > first]
        length = self._frames(random.uniform(0, _LONGEST_READ_S))
        self._frame = end = min(first + length, self._next_fault, *(fault.end for fault in self._active))
        index = np.arange(first, end)
        counts = self._loop[index % len(self._loop)]
        for fault in self._active:
            self._spoil_readings(counts, fault, index)
        ticks = np.rint((index - self._booted) * (self._tick_hz / self._rate)).astype(np.int64)
        data = self._wire.encode(first - self._booted, ticks, counts)
        kinds = [fault.kind for fault in self._active]
        for kind in kinds:
            data = self._spoil_bytes(data, kind)
        delay = random.exponential(2e-4) + random.uniform(0.1, 2) * ("stall" in kinds)
        self._arrival_ns = max(self._arrival_ns + 1, round(((end - 1) / self._rate + delay) * 1e9))
        self._active = [fault for fault in self._active if fault.kind not in _LINK]
        self._calm_from = end if kinds else self._calm_from
        calm_s = (end - self._calm_from) / self._rate
        return Piece(data, self._arrival_ns, self._fixes(first, kinds), self._position(end - 1), calm_s)

    def _frames(self, seconds: float) -> int:
        return max(round(seconds * self._rate), 1)

    def _position(self, frame: int) -> np.ndarray:
        return self._positions[frame % len(self._positions)]

    def _begin_fault(self) -> None:
        """Kinds are dealt from a shuffled deck, so that even a short run meets them all."""
        random = self._random
        self._deck = self._deck or random.permutation(list(FAULTS)).tolist()
        kind = self._deck.pop()
        self.injected[kind] += 1
        shortest, longest = FAULTS[kind]
        seconds = (
            math.exp(random.uniform(math.log(shortest), math.log(longest))) if longest else _LONGEST_READ_S
        )
        end = self._frame + self._frames(seconds)
        if kind in _OUTAGE:
            self._frame = self._calm_from = end
            self._booted = end - int(random.integers(100)) if kind == "reboot" else self._booted
        else:
            sensor = int(random.integers(self._loop.shape[1]))
            self._active.append(_Fault(kind, self._frame, end, sensor, random.uniform(-1, 1, 6)))
        self._next_fault = self._frame + round(random.exponential(self._mean_s) * self._rate)

    def _spoil_readings(self, counts: np.ndarray, fault: _Fault, index: np.ndarray) -> None:
        limit, own, values = self._wire.full_scale, counts[:, fault.sensor], fault.values[: counts.shape[2]]
        match fault.kind:
            case "dead":
                own[:] = self._wire.no_reading
            case "stuck":
                own[:] = self._loop[fault.first % len(self._loop), fault.sensor]
            case "noisy":
                own[:] = np.clip(own + self._random.normal(0, 500 * np.abs(values), own.shape), -limit, limit)
            case "drifting":
                own[:] = np.clip(
                    own + np.outer(index - fault.first, 200 * values / self._rate), -limit, limit
                )
            case "misoriented":
                own[:] = np.roll(own.reshape(len(own), -1, 3), 1, axis=2).reshape(own.shape)
            case "saturation":
                counts[:] = np.copysign(limit, values)
            case "free_fall":
                counts[:, :, :3] = self._random.integers(-8, 9, (*counts.shape[:2], 3))
            case "zeros":
                counts[:] = 0
            case "nonsense":
                counts[:] = self._random.integers(-limit, limit + 1, counts.shape)

    def _spoil_bytes(self, data: bytes, kind: str) -> bytes:
        if kind not in _LINK or not data:
            return data
        random = self._random
        place, size = int(random.integers(len(data))), int(2 ** random.uniform(0, 12))
        if kind == "flipped_bits":
            spoilt = np.frombuffer(data, np.uint8).copy()
            spoilt[random.integers(len(data), size=size)] ^= 1 << random.integers(
                8, size=size, dtype=np.uint8
            )
            return spoilt.tobytes()
        if kind == "lost_bytes":
            return data[:place] + data[place + size :]
        return data[:place] + random.bytes(size) + data[place:] if kind == "garbage" else data

    def _fixes(self, first: int, kinds: list[str]) -> list[tuple[int, np.ndarray, float]]:
        """At most one, from the last quarter of a second, so that it comes late."""
        if self._frame < self._next_fix or "no_fixes" in kinds:
            return []
        random, last = self._random, self._frame - 1
        self._next_fix = last + self._frames(_FIX_PERIOD_S)
        frame = max(last - int(random.integers(self._frames(0.25))), first)
        late_ns = round((frame - last) * 1e9 / self._rate)
        position = self._position(frame) + random.normal(0, _FIX_STD, 3)
        if "bad_fixes" not in kinds:
            return [(late_ns, position, _FIX_STD)]
        wild = position + random.normal(0, 1, 3) * 10 ** random.uniform(0, 9)
        choices = [
            (late_ns, wild, _FIX_STD),
            (late_ns, position * math.nan, _FIX_STD),
            (late_ns, position, random.choice([0, -1, 1e-12, 1e7, math.inf])),
            (round(random.normal() * 10 ** random.uniform(8, 14)), position, _FIX_STD),
        ]
        return [choices[k] for k in random.integers(len(choices), size=2)]


def _wire_of(board: Board) -> _Wire:
    if isinstance(board, Mimu):
        layout = openshoe.raw_layout(len(board.chips), False)
        return _Wire(
            lambda frames: np.frombuffer(mimu_device.encode_frames(board, frames), layout)["counts"].astype(
                np.int16
            ),
            openshoe.encode_raw,
            32767,
            -1,
        )
    if not isinstance(board, Bma180):
        raise InputError(f"there is no emulator of a {board.settings.model} board, so it cannot be soaked")

    def encode(number: int, ticks: np.ndarray, counts: np.ndarray) -> bytes:
        samples = np.zeros(len(ticks), bma180.sample_layout(counts.shape[1]))
        samples["sequence"], samples["time_us"] = number + np.arange(len(ticks)), ticks
        samples["pulse"], samples["range_code"] = bma180.NO_PULSE, board.range_code
        samples["triads"]["counts"] = counts
        return b"".join(bma180.encode_samples(samples))

    def counts(frames: Frames) -> np.ndarray:
        return bma180_device.to_samples(board, frames, board.range_code)["triads"]["counts"].copy()

    return _Wire(counts, encode, bma180.FULL_SCALE - 1, bma180.NO_READING)
