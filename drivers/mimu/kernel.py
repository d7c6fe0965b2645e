"""One compiled pass from a run of regular MIMU packets to frames in the body."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

from arraynav.kernels import kernel

# A row of the table tells how to make one sensor's readings.
SLOT = 0
"""Its place in the packet."""
MATRICES = 1
"""Two 3 by 3 matrices, from counts to SI in the body: the accelerometer's, then the gyro's."""
LIMITS = 19
"""The counts at which each of the two is saturated."""
COLUMNS = 21

COUNTS_PER_DEGREE = 340.0
DEGREES_AT_ZERO = 35.0
_JITTER = 0.1
"""In periods. It is tighter than the timeline's test, so both pass the same packets in any chunking."""


@register_jitable
def _unsigned(data: bytes, at: int) -> int:
    return (np.int64(data[at]) << 8) | np.int64(data[at + 1])  # type: ignore[return-value]


@register_jitable
def _signed(data: bytes, at: int) -> int:
    return (_unsigned(data, at) ^ 0x8000) - 0x8000


def _convert(
    data: bytes,
    at: int,
    length: int,
    number: int,
    ticks: int,
    elapsed: int,
    period: float,
    table: np.ndarray,
    time_ns: np.ndarray,
    readings: np.ndarray,
    clipped: np.ndarray,
    temperature: np.ndarray,
) -> tuple[int, int]:
    """Fill the frames from the packets at `at`, while each is intact and one period after the last.

    `number`, `ticks` and `elapsed` are those of the packet before. A zero period skips the tests.
    Returns how many frames were filled, and the ticks that they span.
    """
    sensors = table.shape[0]
    span = 0
    for frame in range(len(time_ns)):
        step = (((_unsigned(data, at + 4) << 16) | _unsigned(data, at + 6)) - ticks - span) & 0xFFFF_FFFF
        total = 0
        for index in range(length - 2):
            total += data[np.uint64(at + index)]
        if period and not (
            data[at] == 0xAA
            and _unsigned(data, at + 1) == (number + frame + 1) & 0xFFFF
            and data[at + 3] == (length - 6) & 0xFF
            and _unsigned(data, at + length - 2) == total & 0xFFFF
            and abs(step - period) <= _JITTER * period
        ):
            return frame, span
        span += step
        time_ns[frame] = (elapsed + span) * 125 // 8  # 64 MHz
        for sensor in range(sensors):
            slot = int(table[sensor, SLOT])
            ones, zeros = -1, 0
            for part in range(2):
                first = at + 8 + 12 * slot + 6 * part
                x, y, z = _signed(data, first), _signed(data, first + 2), _signed(data, first + 4)
                ones, zeros = ones & x & y & z, zeros | x | y | z
                limit = table[sensor, LIMITS + part]
                over = max(abs(x), abs(y), abs(z)) >= limit
                for axis in range(3):
                    row = MATRICES + 9 * part + 3 * axis
                    a, b, c = table[sensor, row], table[sensor, row + 1], table[sensor, row + 2]
                    readings[frame, 3 * part + axis, sensor] = a * x + b * y + c * z
                    clipped[frame, 3 * part + axis, sensor] = over and (
                        (abs(a) > 0 and abs(x) >= limit)
                        or (abs(b) > 0 and abs(y) >= limit)
                        or (abs(c) > 0 and abs(z) >= limit)
                    )
            temperature[frame, sensor] = math.nan
            if ones == -1 or zeros == 0:  # Unmounted, or not on this board.
                for axis in range(6):
                    readings[frame, axis, sensor] = math.nan
            elif length > 10 + 12 * sensors:
                counts = _signed(data, at + 8 + 12 * sensors + 2 * slot)
                temperature[frame, sensor] = counts / COUNTS_PER_DEGREE + DEGREES_AT_ZERO
        at += length
    return len(time_ns), span


def compile_convert(*example: Any) -> Callable[..., tuple[int, int]]:
    return kernel(_convert, *example)
