"""What is wrong with simulated sensors: the size of each kind of error, and one draw of them."""

from dataclasses import dataclass, replace

import numpy as np

from arraynav.drivers.frames import Sensors

AMBIENT = 25.0
"""Degrees Celsius at switch-on, where the temperature drift is zero."""


@dataclass(frozen=True)
class Errors:
    """Deviations, from which each sensor's own errors are drawn. Zero or False switches one off."""

    noise: float = 1.0
    """Times the sensors' stated noise."""
    bias: float = 1.0
    """Times the sensors' stated bias."""
    accel_walk: float = 0.0
    """m/s2 of bias in the square root of a second."""
    gyro_walk: float = 0.0
    """rad/s, likewise."""
    scale: float = 0.0
    """A fraction."""
    misalignment: float = 0.0
    """Radians, of each axis toward each other one."""
    position: float = 0.0
    """Metres."""
    accel_drift: float = 0.0
    """m/s2 a kelvin."""
    gyro_drift: float = 0.0
    """rad/s a kelvin."""
    warming: float = 0.0
    """Kelvin by which the chips warm up after switch-on."""
    warming_seconds: float = 120.0
    """The time constant of that."""
    quantisation: bool = False
    accel_step: float = 9.80665 / 2048
    gyro_step: float = np.radians(1 / 16.4)
    saturation: bool = True
    """Each chip axis stops at `accel_limit`, or at its sensor's `gyro_limit`."""
    accel_limit: float = 16 * 9.80665
    age: bool = False
    """Each chip that has a `chip_period` samples on its own clock, and a frame holds its latest sample."""
    clock: float = 0.003
    """A fraction: how far those clocks' rates are off."""
    lag: float = 0.0
    """Seconds. Each IMU's readings are late by anything from nothing to this."""
    rotation: float = 0.0
    """Radians. Each IMU is turned from its stated orientation by half to all of this, about any axis."""
    vibration: float = 0.0
    """m/s2 RMS on each axis of a typical IMU. Each shakes with its own strength, pitch and phase."""


IDEAL = Errors(noise=0.0, bias=0.0, saturation=False)

REALISTIC = Errors(
    accel_walk=2e-4,
    gyro_walk=2e-5,
    scale=0.005,
    misalignment=0.005,
    position=2e-4,
    accel_drift=0.005,
    gyro_drift=3e-4,
    warming=8.0,
    quantisation=True,
    age=True,
)
"""Everything at once, at sizes typical of uncalibrated consumer chips."""

LOOSE = replace(REALISTIC, lag=0.032, rotation=np.radians(6.0), position=0.01, vibration=1.0)
"""The same for separate IMUs that were mounted by hand on a vehicle, at the sizes that real arrays have."""

_HUM_HZ = 35.0, 48.0  # of a motor, below half of the usual rates
_HUM_TURN = 0.02  # rad/s of vibration for each m/s2
_HUM_SPREAD = 0.5, 1.5  # times the typical strength


@dataclass(frozen=True)
class Drawn:
    """One board's errors, in body axes. Before noise, a triad reads

    gain @ true value at its position + bias + walk + drift (temperature - AMBIENT).
    """

    positions: np.ndarray
    """(N, 3) where the accelerometers really are."""
    accel_gain: np.ndarray
    """(N, 3, 3)"""
    gyro_gain: np.ndarray
    """(N, 3, 3)"""
    bias: np.ndarray
    """(6, N) as in a frame's readings."""
    drift: np.ndarray
    """(6, N) a kelvin."""
    warming: np.ndarray
    """(N,) kelvin."""
    chip_period: np.ndarray
    """(N,) seconds; zero for a chip that samples when it is read."""
    chip_phase: np.ndarray
    """(N,) seconds. A chip samples at its phase plus whole periods."""
    lag: np.ndarray
    """(N,) seconds."""
    rotation: np.ndarray
    """(N, 3) the rotation vector that turns each IMU's readings back into the body. The gains include it."""
    hum: np.ndarray
    """(6, N) complex amplitudes."""
    hum_hz: np.ndarray
    """(N,)"""


def per_row(accel: np.ndarray | float, gyro: np.ndarray | float, sensors: Sensors) -> np.ndarray:
    """(6, N): a value for each row of a frame's readings, and zero where there is no gyro."""
    rows = np.empty((6, len(sensors.numbers)))
    rows[:3], rows[3:] = accel, np.where(np.isfinite(sensors.gyro_noise), gyro, 0.0)
    return rows


def _turning(vectors: np.ndarray) -> np.ndarray:
    """(N, 3, 3) by Rodrigues' formula."""
    across, half_turns = (
        np.cross(np.eye(3), vectors[:, None]),
        np.linalg.norm(vectors, axis=1)[:, None, None] / np.pi,
    )
    return np.eye(3) + np.sinc(half_turns) * across + 0.5 * np.sinc(half_turns / 2) ** 2 * across @ across


def draw(errors: Errors, sensors: Sensors, random: np.random.Generator) -> Drawn:
    """Every kind is drawn even when it is off, so that switching one leaves the others as they were."""
    n = len(sensors.numbers)
    spread = np.where(np.eye(3, dtype=bool), errors.scale, errors.misalignment)
    accel_gain, gyro_gain = np.eye(3) + spread * random.standard_normal((2, n, 3, 3))
    period = errors.age * sensors.chip_period * (1 + errors.clock * random.standard_normal(n))
    bias = errors.bias * per_row(sensors.accel_bias, sensors.gyro_bias, sensors)
    loose = random.spawn(1)[0]
    rotation = loose.standard_normal((n, 3))
    rotation *= (errors.rotation * loose.uniform(0.5, 1.0, n) / np.linalg.norm(rotation, axis=1))[:, None]
    hum = per_row(1.0, _HUM_TURN, sensors) * np.exp(2j * np.pi * loose.random((6, n)))
    return Drawn(
        lag=errors.lag * loose.random(n),
        rotation=rotation,
        hum=hum * np.sqrt(2) * errors.vibration * loose.uniform(*_HUM_SPREAD, n),
        hum_hz=loose.uniform(*_HUM_HZ, n),
        positions=sensors.positions + errors.position * random.standard_normal((n, 3)),
        accel_gain=accel_gain @ _turning(-rotation),
        gyro_gain=gyro_gain @ _turning(-rotation),
        bias=bias * random.standard_normal((6, n)),
        drift=per_row(errors.accel_drift, errors.gyro_drift, sensors) * random.standard_normal((6, n)),
        warming=errors.warming * random.uniform(0.8, 1.2, n),
        chip_period=period,
        chip_phase=period * random.random(n),
    )
