"""Trials of BROAD, and the two measures taken on them.

Laidig, Caruso, Cereatti and Seel, "BROAD: A Benchmark for Robust Inertial Orientation Estimation".
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from arraynav.errors import InputError
from arraynav.tools.report.attitude import tilt_error

FIX_STD = 0.01
_FIX_EVERY = 29  # frames
_FIRST_GAP_ENDS, _GAP_EVERY, _GAP = 25.0, 15.0, 5.0  # seconds


@dataclass(frozen=True)
class Trial:
    name: str
    period: float
    accel: np.ndarray
    gyro: np.ndarray
    position: np.ndarray
    orientation: np.ndarray
    """x y z w; NaN, like the position, where the cameras lost the body."""
    moving: np.ndarray
    field: np.ndarray | None = None
    """Microtesla. The truth's north is magnetic."""

    @classmethod
    def read(cls, path: Path) -> "Trial":
        try:
            data = loadmat(path, squeeze_me=True)
            return cls(
                path.stem,
                1.0 / float(data["sampling_rate"]),
                data["imu_acc"].astype(float),
                data["imu_gyr"].astype(float),
                data["opt_pos"].astype(float),
                np.roll(data["opt_quat"].astype(float), -1, axis=1),
                data["movement"].astype(bool),
                data["imu_mag"].astype(float) if "imu_mag" in data else None,
            )
        except KeyError as error:
            raise InputError(f"{path} is no BROAD trial: it has no {error}") from error
        except Exception as error:  # scipy has many ways to refuse a file
            raise InputError(f"{path} cannot be read as a MATLAB file: {error}") from error

    @property
    def seconds(self) -> np.ndarray:
        return np.arange(len(self.accel)) * self.period

    def tilt_deg(self, orientation: np.ndarray) -> np.ndarray:
        """Each frame's tilt error; NaN outside the movement."""
        scored = self.moving & np.isfinite(self.orientation).all(axis=1)
        error = np.full(len(scored), np.nan)
        error[scored] = np.degrees(tilt_error(orientation[scored], self.orientation[scored]))
        return error

    def heading_deg(self, orientation: np.ndarray) -> np.ndarray:
        """Each frame's turn from the truth about the vertical, during the movement."""
        scored = self.moving & np.isfinite(self.orientation).all(axis=1)
        off = Rotation.from_quat(orientation[scored]) * Rotation.from_quat(self.orientation[scored]).inv()
        return np.degrees(2 * np.arctan2(*off.as_quat(canonical=True)[:, 2:].T))

    def coasting(self) -> tuple[np.ndarray, np.ndarray]:
        """The frames that get a fix, and the last frame of each gap at which the truth is known."""
        t, known = self.seconds, np.isfinite(self.position).all(axis=1)
        ends = np.arange(t[self.moving][0] + _FIRST_GAP_ENDS, t[self.moving][-1], _GAP_EVERY)
        withheld = ((t[:, None] > ends - _GAP) & (t[:, None] <= ends)).any(axis=1)
        fixed = (np.arange(len(t)) % _FIX_EVERY == 0) & known & ~withheld
        last = np.searchsorted(t, ends, "right") - 1
        return np.flatnonzero(fixed), last[known[last]]
