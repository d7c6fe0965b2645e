"""Spielvogel and Whitcomb's adaptive identifier of an IMU's biases.

From "Adaptive Estimation of Measurement Bias in Six Degree of Freedom Inertial Measurement Units". The IMU
turns but does not translate. With accelerations in g, as in the paper, and da = a_hat - a:

    d a_hat / dt = R' (w_E x up) - w x (a - ab) - a x wb - z - k1 da
    d wb / dt = -k2 a x da        d ab / dt = k3 w x da        d z / dt = k4 da

Its errors obey the same equations without the measured terms. Six copies of that error system, one for each
component of the two biases, show how much of a first guess's error the motion has left.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    apply_transposed,
    cross,
    dot,
    mix,
    put_vec,
    scale,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled, entry
from arraynav.fusion.maths.so3 import rotation

# rad/s, as in WGS 84.
EARTH_RATE = 7.292115e-5
UNOBSERVED = 0.2
"""A direction in which more than this share of the first error remains counts as unobserved."""
# A longer step is a gap, across which the readings are not known.
_LONGEST_STEP_S = 0.25
_DA, _GYRO_BIAS, _ACCEL_BIAS, _Z = 0, 3, 6, 9
# g or rad/s, squared, which no sensor reads. A comparison with it also leaves out NaN.
_ABSURD_SQUARE = 1e8


class Gains(NamedTuple):
    """The paper's values."""

    k1: float = 1.0
    k2: float = 0.01
    k3: float = 2.0
    k4: float = 1e-6


_STATE = np.dtype(
    [
        ("x", np.float64, (7, 12)),  # the identifier, then the six error systems
        ("gains", np.float64, 4),
        ("earth", np.float64),  # w_E x up points east, and is this long
        ("gravity", np.float64),
        ("last", np.float64, 9),  # a, w and the Earth's term
        ("time_ns", np.int64),
        ("primed", np.int64),
        ("seconds", np.float64),
        ("translation", np.float64),  # the integral of (|a - ab| - 1)^2
    ],
    align=True,
)


class Identifier:
    """Without a latitude, the Earth's rate is left out and its horizontal part ends up in the gyro bias."""

    def __init__(self, gravity: float, latitude_deg: float | None, gains: Gains | None = None) -> None:
        gains = gains or Gains()
        self._state = np.zeros(1, _STATE)
        s = self._state[0]
        s["gains"], s["gravity"] = gains, gravity
        s["earth"] = 0.0 if latitude_deg is None else EARTH_RATE * math.cos(math.radians(latitude_deg))
        # In these units the error system can only shrink (the paper's Lyapunov function).
        self._units = np.sqrt(np.repeat([gains.k2, gains.k3], 3))
        s["x"][1:, _GYRO_BIAS:_Z] = np.diag(self._units)

    def prepare(self) -> None:
        self.run(np.zeros(0, np.int64), np.zeros((0, 6)), np.zeros((0, 4)))

    def run(self, time_ns: np.ndarray, readings: np.ndarray, orientation: np.ndarray) -> np.ndarray:
        """(M, 6) the accelerometer's and the gyro's bias after each row.

        `readings` (M, 6) is in SI units; a row with NaN is skipped. `orientation` (M, 4) is east-north-up
        from body, `x y z w`; NaN says that the heading is unknown.
        """
        if readings.shape != (len(time_ns), 6) or orientation.shape != (len(time_ns), 4):
            raise ValueError("each time needs six readings and a quaternion")
        biases = np.empty(readings.shape)
        readings, orientation = (np.ascontiguousarray(part, float) for part in (readings, orientation))
        _identify(self._state, np.ascontiguousarray(time_ns, np.int64), readings, orientation, biases)
        return biases

    def summary(self) -> dict[str, Any]:
        """The biases, and for each the directions in the body that the motion has left unobserved."""
        s = self._state[0]
        x, seconds = s["x"], float(s["seconds"])
        left = (x[1:, _GYRO_BIAS:_Z] / self._units).T
        return {
            "seconds": seconds,
            "gyro_bias": vec_at(x[0].tolist(), _GYRO_BIAS),
            "accel_bias": scale(float(s["gravity"]), vec_at(x[0].tolist(), _ACCEL_BIAS)),
            "gyro_unobserved": _unobserved(left[:3]),
            "accel_unobserved": _unobserved(left[3:]),
            "translation_rms": float(s["gravity"]) * math.sqrt(s["translation"] / seconds)
            if seconds
            else 0.0,
        }


def _unobserved(left: np.ndarray) -> list[dict[str, Any]]:
    directions, shares, _ = np.linalg.svd(left)
    return [
        {
            "direction": (axis * np.sign(axis[np.abs(axis).argmax()]) + 0.0).tolist(),
            "remaining": min(1.0, float(share)),
        }
        for axis, share in zip(directions.T, shares, strict=True)
        if share > UNOBSERVED
    ]


@compiled
def _step(x: np.ndarray, gains: np.ndarray, a: Vec, w: Vec, measured: Vec, dt: float) -> None:
    """One implicit step, which is stable at any gain. `measured` is the change in da at zero estimates."""
    k1, k2, k3, k4 = gains[0], gains[1], gains[2], gains[3]
    gyro_bias, accel_bias, z = vec_at(x, _GYRO_BIAS), vec_at(x, _ACCEL_BIAS), vec_at(x, _Z)
    modelled = sub(sub(cross(w, accel_bias), cross(a, gyro_bias)), z)
    damping = 1.0 + dt * (k1 + dt * (k2 * dot(a, a) + k3 * dot(w, w) + k4))
    da = scale(1.0 / damping, add(vec_at(x, _DA), mix(1.0, measured, dt, modelled)))
    put_vec(x, _DA, da)
    put_vec(x, _GYRO_BIAS, mix(1.0, gyro_bias, -k2 * dt, cross(a, da)))
    put_vec(x, _ACCEL_BIAS, mix(1.0, accel_bias, k3 * dt, cross(w, da)))
    put_vec(x, _Z, mix(1.0, z, k4 * dt, da))


@compiled
def _take(s: Record, a: Vec, w: Vec, earth: Vec, dt: float) -> None:
    """The interval since the last row, at its middle."""
    then = vec_at(s.last, 0)
    mid_a, mid_w = mix(0.5, a, 0.5, then), mix(0.5, w, 0.5, vec_at(s.last, 3))
    # The midpoint rule turns by 2 atan(angle / 2), a little short of the angle.
    turn = scale(1.0 + dot(mid_w, mid_w) * dt * dt / 12.0, cross(mid_w, mid_a))
    measured = mix(dt, sub(mix(0.5, earth, 0.5, vec_at(s.last, 6)), turn), -1.0, sub(a, then))
    for i in range(7):
        _step(s.x[i], s.gains, mid_a, mid_w, measured if i == 0 else ZERO, dt)
    force = sub(mid_a, vec_at(s.x[0], _ACCEL_BIAS))
    s.translation += dt * (math.sqrt(dot(force, force)) - 1.0) ** 2
    s.seconds += dt


@entry
def _identify(
    state: np.ndarray, time_ns: np.ndarray, readings: np.ndarray, orientation: np.ndarray, biases: np.ndarray
) -> None:
    s = state[0]
    for m in range(len(time_ns)):
        a, w = scale(1.0 / s.gravity, vec_at(readings[m], 0)), vec_at(readings[m], 3)
        q = orientation[m, 0], orientation[m, 1], orientation[m, 2], orientation[m, 3]
        earth = apply_transposed(rotation(q), (s.earth, 0.0, 0.0))
        # A comparison, because reordered arithmetic can fold numba's `isfinite` to true.
        earth = earth if dot(earth, earth) < 1.0 else ZERO
        usable = dot(a, a) + dot(w, w) < _ABSURD_SQUARE
        dt = (time_ns[m] - s.time_ns) * 1e-9
        if usable and s.primed and 0.0 < dt < _LONGEST_STEP_S:
            _take(s, a, w, earth, dt)
        s.time_ns, s.primed = time_ns[m], usable
        put_vec(s.last, 0, a)
        put_vec(s.last, 3, w)
        put_vec(s.last, 6, earth)
        put_vec(biases[m], 0, scale(s.gravity, vec_at(s.x[0], _ACCEL_BIAS)))
        put_vec(biases[m], 3, vec_at(s.x[0], _GYRO_BIAS))
