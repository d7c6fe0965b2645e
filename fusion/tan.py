"""Navigation with any set of single-axis accelerometers; a triad counts as three.

Source: Tan et al., "Feasibility of a Gyroscope-free Inertial Navigation System for Tracking Rigid
Body Motion".
An accelerometer at u along theta reads (u x theta) . wdot + theta . P + theta . [w x]^2 u, where P is the
specific force at the body's origin (equation 4.1).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arraynav.fusion.maths.so3 import exp_so3
from arraynav.fusion.sensors.array import Array, LayoutError

# A motion seen this much more weakly than the best-seen one is lost in how well sensors can be placed.
_UNSEEN = 1e-3


@dataclass(frozen=True)
class Axes:
    """The K sensitive axes of an array, in the order of its sensors."""

    sensor: np.ndarray
    """(K,) the index of the sensor that each axis belongs to."""
    positions: np.ndarray
    """(K, 3) the paper's u."""
    directions: np.ndarray
    """(K, 3) the paper's theta."""

    @classmethod
    def of(cls, array: Array) -> "Axes":
        each = [axis[None] if axis.any() else np.eye(3) for axis in array.axes]
        sensor = np.repeat(np.arange(len(array)), [len(directions) for directions in each])
        return cls(sensor, array.positions[sensor], np.concatenate(each))

    @property
    def configuration(self) -> np.ndarray:
        """(K, 6) the paper's J, which takes [wdot, P] to the outputs."""
        return np.hstack([np.cross(self.positions, self.directions), self.directions])

    @property
    def quadratic(self) -> np.ndarray:
        """(K, 3, 3) symmetric forms: the centripetal part of output k is w' quadratic[k] w."""
        outer = self.directions[:, :, None] * self.positions[:, None, :]
        along = np.trace(outer, axis1=1, axis2=2)[:, None, None]
        return (outer + outer.transpose(0, 2, 1)) / 2 - along * np.eye(3)

    def centripetal(self, rate: np.ndarray) -> np.ndarray:
        """(..., K) what turning at `rate` (..., 3) adds to the outputs."""
        return np.einsum("...i,kij,...j->...k", rate, self.quadratic, rate)

    def outputs(self, readings: np.ndarray) -> np.ndarray:
        """(M, K) from the (M, 6, N) readings of frames."""
        return np.einsum("mik,ki->mk", readings[:, :3, self.sensor], self.directions)


def cube(half_side: float, accel_noise: float = 0.04, accel_bias: float = 0.3) -> Array:
    """Six accelerometers centred on a cube's faces, along a tetrahedron's edges (equations 5.1, 5.2)."""
    faces = [(0, 0, -1), (0, -1, 0), (-1, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    edges = [(1, 1, 0), (1, 0, 1), (0, 1, 1), (0, -1, 1), (-1, 0, 1), (-1, 1, 0)]
    return Array(
        half_side * np.array(faces),
        axes=edges,
        accel_noise=accel_noise,
        accel_bias=accel_bias,
        gyro_noise=np.inf,
    )


def unseen_motions(array: Array) -> list[str]:
    """In words, a basis of the accelerations that change no output. Empty if the layout is feasible."""
    axes = Axes.of(array)
    centre = axes.positions.mean(axis=0)
    size = np.linalg.norm(axes.positions - centre, axis=1).max()
    translations = _null_space(axes.directions)
    found = [f"acceleration along {_direction(along)}" for along in translations]
    if size < 1e-6:
        return [*found, f"rotation about any line through {_point(centre, 4)} m"]
    scaled = Axes(axes.sensor, (axes.positions - centre) / size, axes.directions).configuration
    # With those translations pinned, every motion that is left turns.
    pinned = np.hstack([np.zeros_like(translations), translations])
    for motion in _null_space(np.vstack([scaled, pinned])):
        turn, force = np.split(motion / np.linalg.norm(motion[:3]), 2)
        through = centre + size * np.cross(turn, force)
        kind = "rotation" if abs(turn @ force) < 10 * _UNSEEN else "screw motion"
        found.append(f"{kind} about the line along {_direction(turn)} through {_point(through, 4)} m")
    return sorted(found)


def require_feasible(array: Array) -> None:
    """Raise LayoutError unless J has a left inverse (proposition 4.1)."""
    unseen = unseen_motions(array)
    if not unseen:
        return
    count = len(Axes.of(array).sensor)
    if not array.axes.any():
        advice = "it takes three triads that are not on one line"
    elif count < 6:
        advice = f"it takes at least 6 sensitive axes, and there {'is' if count == 1 else 'are'} {count}"
    else:
        advice = "move or turn a sensor so that it feels this motion"
    raise LayoutError(f"without gyros these accelerometers cannot see {', or '.join(unseen)}: {advice}")


def _null_space(matrix: np.ndarray) -> np.ndarray:
    """Rows that span the null space, in echelon form so that they follow the body's axes where they can."""
    _, values, rows = np.linalg.svd(matrix)
    basis = rows[np.count_nonzero(values > _UNSEEN * values[0]) :].copy()
    for i in range(len(basis)):
        leading = np.abs(basis[i:, :3])
        row, column = np.unravel_index(leading.argmax(), leading.shape)
        basis[[i, i + row]] = basis[[i + row, i]]
        pivot = basis[i] / basis[i, column]
        basis -= np.outer(basis[:, column], pivot)
        basis[i] = pivot
    return basis


def _direction(vector: np.ndarray) -> str:
    unit = vector / np.linalg.norm(vector)
    largest = int(np.abs(unit).argmax())
    return "xyz"[largest] if abs(unit[largest]) > 0.99999 else _point(unit * np.sign(unit[largest]), 3)


def _point(vector: np.ndarray, digits: int) -> str:
    return "(" + ", ".join(f"{value + 0.0:g}" for value in vector.round(digits)) + ")"


class Track(NamedTuple):
    """The motion at each of M samples."""

    rotation: np.ndarray
    """(M, 3, 3) world-from-body, the paper's F."""
    rate: np.ndarray
    velocity: np.ndarray
    position: np.ndarray


def decoupled(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Q (6, K) and C (6, 3, 3) with [wdot, P] = Q A - w' C w (equation 4.2). Noisier axes count for less."""
    require_feasible(array)
    axes = Axes.of(array)
    weights = 1.0 / array.accel_noise[axes.sensor]
    inverse = np.linalg.pinv(axes.configuration * weights[:, None]) * weights
    return inverse, np.einsum("rk,kij->rij", inverse, axes.quadratic)


def basic_algorithm(
    array: Array,
    time: np.ndarray,
    outputs: np.ndarray,
    *,
    rotation: ArrayLike = ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    rate: ArrayLike = (0, 0, 0),
    velocity: ArrayLike = (0, 0, 0),
    position: ArrayLike = (0, 0, 0),
    gravity: float = 9.81,
) -> Track:
    """Integrate (M, K) outputs from a known start: section 4's four steps, each to second order in time."""
    inverse, coupling = decoupled(array)
    solved = outputs @ inverse.T
    steps = np.diff(time)
    rates = np.empty((len(time), 3))
    rotations = np.empty((len(time), 3, 3))
    rates[0], rotations[0] = rate, rotation
    for k, step in enumerate(steps):
        before = solved[k, :3] - coupling[:3] @ rates[k] @ rates[k]
        guess = rates[k] + step * before
        after = solved[k + 1, :3] - coupling[:3] @ guess @ guess
        rates[k + 1] = rates[k] + step * (before + after) / 2
        rotations[k + 1] = rotations[k] @ exp_so3(tuple(step * (rates[k] + rates[k + 1]) / 2))
    force = solved[:, 3:] - np.einsum("mi,rij,mj->mr", rates, coupling[3:], rates)
    acceleration = np.einsum("mij,mj->mi", rotations, force) - (0.0, 0.0, gravity)
    velocities = _integral(acceleration, steps, velocity)
    return Track(rotations, rates, velocities, _integral(velocities, steps, position))


def _integral(values: np.ndarray, steps: np.ndarray, start: ArrayLike) -> np.ndarray:
    return np.cumsum(np.vstack([start, steps[:, None] * (values[1:] + values[:-1]) / 2]), axis=0)
