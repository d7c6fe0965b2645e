"""What every driver yields: blocks of frames, and a description of the sensors in them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Frames(NamedTuple):
    """M consecutive frames of N sensors. Every array is C-contiguous.

    The sensor is the last index, so that compiled loops over sensors use vector instructions.
    """

    time_ns: np.ndarray
    """(M,) int64. Device time, widened; it always increases."""
    readings: np.ndarray
    """(M, 6, N) float64. ax ay az gx gy gz in body axes, m/s2 and rad/s; NaN where there is no reading."""
    clipped: np.ndarray
    """(M, 6, N) bool. True where a saturated chip axis contributes to the reading."""
    temperature: np.ndarray
    """(M, N) float64. Degrees Celsius; NaN where unknown."""


@dataclass(frozen=True)
class Sensors:
    """The N sensors of a board, or of several boards joined. Each array's first index is the sensor."""

    numbers: tuple[int, ...]
    """As users count them, from 1."""
    positions: np.ndarray
    """(N, 3) metres, in the body."""
    body_from_chip: np.ndarray
    """(N, 3, 3) rotations. Readings have already been turned by them."""
    axes: np.ndarray
    """(N, 3) the unit direction in the body of a single-axis accelerometer; zero for a triad.

    A single-axis sensor's reading is its value times this direction.
    """
    accel_noise: np.ndarray
    """(N,) m/s2, the deviation of one sample."""
    gyro_noise: np.ndarray
    """(N,) rad/s, the deviation of one sample; infinite where there is no gyro."""
    accel_bias: np.ndarray
    """(N,) m/s2, the deviation of an uncalibrated sensor's bias."""
    gyro_bias: np.ndarray
    """(N,) rad/s, likewise."""
    gyro_limit: np.ndarray
    """(N,) rad/s. Readings at or past it count as saturated."""
    chip_period: np.ndarray
    """(N,) seconds between the samples of a chip that runs on its own clock; zero if it has none."""
    scale_std: float = 0.0
    """The scale error that a calibration has left in the sensors' mean, as a fraction."""
    alignment: np.ndarray | None = None
    """(N, 2, 13) values and deviations of each IMU against the rest, if a calibration has any; else NaN."""


@dataclass(slots=True)
class Counters:
    """What a source has delivered and lost so far."""

    frames: int = 0
    dropped_frames: int = 0
    """Frames that the board made and that were not delivered, the corrupt ones included."""
    checksum_errors: int = 0
    """Corrupt packets, each counted once."""
    skipped_bytes: int = 0
    """Bytes that belonged to no intact packet."""
    restarts: int = 0
    """Times that the board's clock began again."""
    gaps: int = 0
    """In a CSV, steps of more than one and a half periods."""
    repeated_timestamps: int = 0
    """In a CSV, rows with the time of the row before."""


def no_frames(sensors: int, count: int = 0) -> Frames:
    """An empty block, or room for `count` frames."""
    shape = (count, 6, sensors)
    return Frames(
        np.empty(count, np.int64), np.empty(shape), np.empty(shape, bool), np.empty((count, sensors))
    )


def concatenate(blocks: Iterable[Frames]) -> Frames:
    """One block from one or more."""
    return Frames(*map(np.concatenate, zip(*blocks, strict=True)))
