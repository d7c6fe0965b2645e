"""Other libraries' attitude filters behind one signature, for comparisons on the same data.

Each takes one IMU's `accel` and `gyro`, (M, 3) in SI units, and the sample period. It returns (M, 4)
world-from-body quaternions x y z w, with z up and a heading of its own.
"""

import math
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from arraynav.extras import require

_STANDARD_GRAVITY = 9.80665


def vqf(accel: np.ndarray, gyro: np.ndarray, period: float, gyro_limit: float = math.inf) -> np.ndarray:
    """VQF, online and with its defaults. It has no setting for `gyro_limit`."""
    result = require("vqf").VQF(period).updateBatch(*(np.ascontiguousarray(x, float) for x in (gyro, accel)))
    return np.roll(result["quat6D"], -1, axis=1)


def vqf_with_compass(accel: np.ndarray, gyro: np.ndarray, field: np.ndarray, period: float) -> np.ndarray:
    """Its y is magnetic north."""
    readings = (np.ascontiguousarray(x, float) for x in (gyro, accel, field))
    return np.roll(require("vqf").VQF(period).updateBatch(*readings)["quat9D"], -1, axis=1)


def imufusion(accel: np.ndarray, gyro: np.ndarray, period: float, gyro_limit: float = math.inf) -> np.ndarray:
    """x-io's Fusion with bias estimation and acceleration rejection on. It is told the gyro's range."""
    fusion = require("imufusion")
    ahrs, bias = fusion.Ahrs(), fusion.Bias()
    bias.set_settings(fusion.BiasSettings(sample_rate=1 / period))
    ahrs.set_settings(
        fusion.AhrsSettings(
            sample_rate=1 / period,
            convention=fusion.CONVENTION_ENU,
            gyroscope_range=math.degrees(gyro_limit) if gyro_limit < math.inf else 0.0,
            acceleration_rejection=10.0,
            rejection_timeout=5.0,
        )
    )
    quaternions = np.empty((len(gyro), 4))
    for row, (rate, force) in enumerate(zip(np.degrees(gyro), accel / _STANDARD_GRAVITY, strict=True)):
        ahrs.update_no_magnetometer(bias.update(rate), force)
        quaternions[row] = ahrs.get_quaternion()
    return np.roll(quaternions, -1, axis=1)


PEERS: dict[str, Callable[..., np.ndarray]] = {"vqf": vqf, "imufusion": imufusion}
"""By the name of the package that each needs."""


def missing() -> list[str]:
    return [name for name in PEERS if find_spec(name) is None]
