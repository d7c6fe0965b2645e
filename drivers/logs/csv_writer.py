"""Frames as a CSV file in `decode`'s layout, from which `DecodedCsv` gets the same frames back."""

from typing import BinaryIO

import numpy as np

from arraynav.drivers.frames import Frames, Sensors
from arraynav.drivers.logs.csv_columns import AXES

_BITS = 1 << np.arange(6)[:, None]
_MASKS = np.array([str(mask) for mask in range(64)], object)
_ROWS = 1024


class ReadingsWriter:
    """Writes `time_s`, then each sensor's six readings, then further columns.

    clipped_imuN: bits 0 to 5 mark the saturated readings, ax to gz.
    temp_imuN: degrees Celsius, if the first frames have any.
    calibrated: 1, if a calibration has been applied.
    """

    def __init__(self, file: BinaryIO, sensors: Sensors, calibrated: bool = False) -> None:
        self._file, self._numbers, self._calibrated = file, sensors.numbers, calibrated
        self._start_ns: int | None = None
        self._has_temperature = False

    def write(self, frames: Frames) -> None:
        for first in range(0, len(frames.time_ns), _ROWS):
            self._write(Frames(*(array[first : first + _ROWS] for array in frames)))

    def _write(self, frames: Frames) -> None:
        if self._start_ns is None:
            self._start_ns = int(frames.time_ns[0])
            self._has_temperature = bool(np.isfinite(frames.temperature).any())
            self._write_header()
        times = [f"{ns // 10**9}.{ns % 10**9:09d}" for ns in (frames.time_ns - self._start_ns).tolist()]
        parts = [
            np.array(times, object)[:, None],
            _texts(frames.readings.transpose(0, 2, 1).reshape(len(times), -1)),
            _MASKS[(frames.clipped * _BITS).sum(axis=1)],
        ]
        if self._has_temperature:
            parts.append(_texts(frames.temperature))
        ending = ",1\n" if self._calibrated else "\n"
        self._file.write((ending.join(map(",".join, np.hstack(parts).tolist())) + ending).encode())

    def _write_header(self) -> None:
        names = ["time_s", *(f"imu{number}_{axis}" for number in self._numbers for axis in AXES)]
        names += [f"clipped_imu{number}" for number in self._numbers]
        names += [f"temp_imu{number}" for number in self._numbers if self._has_temperature]
        names += ["calibrated"] * self._calibrated
        self._file.write((",".join(names) + "\n").encode())


def _texts(values: np.ndarray) -> np.ndarray:
    """Each value's shortest exact text. Counts repeat, and formatting each only once is much faster."""
    distinct, places = np.unique(values + 0.0, return_inverse=True)
    return np.array(list(map(repr, distinct.tolist())), object)[places.reshape(values.shape)]
