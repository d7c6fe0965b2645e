"""Finds the heading from position fixes, however wrong it is.

Write horizontal vectors as complex numbers. The true acceleration is z a + b, where a is the filter's, z
turns it by the heading's error and b stands for the tilt's. That is linear in z, so a four-state Kalman
filter of position, velocity, z and b needs no first guess. It runs beside the main filter, which it
corrects whenever the two are far apart.
"""

from typing import Annotated

import numpy as np

from arraynav.fusion.maths.algebra import Vec, put_vec, vec_at
from arraynav.fusion.maths.jit import Record, compiled

_P, _V, _Z, _B = range(4)
_SPEED = 30.0  # m/s
_OFFSET = 1.0  # m/s2


class Finder:
    x: Annotated[np.ndarray, np.dtype(("c16", (4,)))]
    cov: Annotated[
        np.ndarray,
        np.dtype(
            (
                "c16",
                (
                    4,
                    4,
                ),
            )
        ),
    ]
    map: Annotated[
        np.ndarray,
        np.dtype(
            (
                "c16",
                (
                    4,
                    4,
                ),
            )
        ),
    ]
    scratch: Annotated[
        np.ndarray,
        np.dtype(
            (
                "c16",
                (
                    4,
                    4,
                ),
            )
        ),
    ]
    elapsed: float  # since the last fix, as are the integrals:
    push: complex
    travel: complex
    tilted: complex  # what corrections of the tilt have added to a
    turned: float  # and of the heading
    running: bool


@compiled
def flat(v: Vec) -> complex:
    return complex(v[0], v[1])


@compiled
def follow_push(f: Record, dt: float) -> None:
    """Integrate this step's horizontal push as it would be without the corrections since the last fix."""
    h = f.finder
    correction = vec_at(f.corrections, 0)
    h.tilted, h.turned = f.gravity * complex(correction[1], -correction[0]), correction[2]
    push = flat(vec_at(f.delta_v, 0)) - h.tilted * dt
    h.travel += (h.push + 0.5 * push) * dt
    h.push += push
    h.elapsed += dt


@compiled
def _begin(h: Record, position: complex, variance: float) -> None:
    for i in range(4):
        h.x[i] = 0.0
        for j in range(4):
            h.cov[i, j] = 0.0
    h.x[_P] = position
    h.cov[_P, _P], h.cov[_V, _V], h.cov[_Z, _Z], h.cov[_B, _B] = variance + 1.0, _SPEED**2, 4.0, _OFFSET**2
    h.running = True


@compiled
def _predict(h: Record, velocity_walk: float, offset_walk: float, heading_walk: float) -> None:
    t, m = h.elapsed, h.map
    for i in range(4):
        for j in range(4):
            m[i, j] = 1.0 if i == j else 0.0
    m[_P, _V], m[_P, _Z], m[_P, _B] = t, h.travel, 0.5 * t * t
    m[_V, _Z], m[_V, _B] = h.push, t
    m[_Z, _Z], m[_B, _Z] = complex(np.cos(h.turned), -np.sin(h.turned)), -h.tilted
    x = h.x[0], h.x[1], h.x[2], h.x[3]
    for i in range(4):
        h.x[i] = m[i, 0] * x[0] + m[i, 1] * x[1] + m[i, 2] * x[2] + m[i, 3] * x[3]
        for j in range(4):
            h.scratch[i, j] = 0.0
            for k in range(4):
                h.scratch[i, j] += m[i, k] * h.cov[k, j]
    for i in range(4):
        for j in range(i + 1):
            value = 0j
            for k in range(4):
                value += h.scratch[i, k] * m[j, k].conjugate()
            h.cov[i, j], h.cov[j, i] = value, value.conjugate()
        h.cov[i, i] = h.cov[i, i].real
    h.cov[_P, _P] += velocity_walk * t**3 / 3.0 + offset_walk * t**5 / 20.0
    h.cov[_V, _V] += velocity_walk * t + offset_walk * t**3 / 3.0
    h.cov[_Z, _Z] += heading_walk * t
    h.cov[_B, _B] += offset_walk * t


@compiled
def find_heading(
    f: Record, position: Vec, variance: float, age: float, moment: Vec, walks: Vec
) -> tuple[complex, float]:
    """Take a fix that is `age` seconds old. Returns z and its variance.

    `moment` is what `look_back` gives for that age, with the lever arm added. `walks` are the variances
    per second of velocity, b and z.
    """
    h = f.finder
    if h.running:
        _predict(h, walks[0], walks[1], walks[2])
        row = complex(1.0), complex(-age), flat(moment), complex(0.5 * age * age)
        residual, spread = flat(position), 2.0 * variance
        for i in range(4):
            h.scratch[0, i] = 0.0
            for j in range(4):
                h.scratch[0, i] += h.cov[i, j] * row[j].conjugate()
            residual -= row[i] * h.x[i]
            spread += (row[i] * h.scratch[0, i]).real
        spread = max(spread, (residual.real**2 + residual.imag**2) / 6.0)
        for i in range(4):
            gain = h.scratch[0, i] * (1.0 / spread)
            h.x[i] += gain * residual
            for j in range(4):
                h.cov[i, j] -= gain * h.scratch[0, j].conjugate()
    else:
        _begin(h, flat(position), 2.0 * variance + (_SPEED * age) ** 2)
    h.elapsed, h.push, h.travel = 0.0, 0j, 0j
    put_vec(f.corrections, 0, (0.0, 0.0, 0.0))
    return h.x[_Z], h.cov[_Z, _Z].real


@compiled
def found_motion(h: Record) -> tuple[complex, float, complex, float, complex]:
    """The finder's position and velocity, each with its variance on one axis, and b."""
    return h.x[_P], 0.5 * h.cov[_P, _P].real, h.x[_V], 0.5 * h.cov[_V, _V].real, h.x[_B]
