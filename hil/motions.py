"""Rigid-body motions in closed form, defined at every time. They share no code with the filters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arraynav.hil.signals import Signal, arctan2, constant, keyframes, ramp, sine, step, stop_and_go

X, Y, Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class Truth(NamedTuple):
    """The body's origin at M times. Each array has M rows."""

    position: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray
    """In the world, as are the two above."""
    orientation: np.ndarray
    """World-from-body, x y z w."""
    angular_velocity: np.ndarray
    angular_acceleration: np.ndarray
    """In the body, as is the one above."""

    def to_world(self, vectors: ArrayLike) -> np.ndarray:
        """(M, 3) from one vector in the body, or one for each time."""
        return _rotate(self.orientation[:, :3], self.orientation[:, 3:], np.asarray(vectors, float))

    def to_body(self, vectors: ArrayLike) -> np.ndarray:
        return _rotate(-self.orientation[:, :3], self.orientation[:, 3:], np.asarray(vectors, float))

    def specific_force(self, gravity: float = 9.81) -> np.ndarray:
        """What an ideal accelerometer at the body's origin reads."""
        return self.to_body(self.acceleration + np.array([0.0, 0.0, gravity]))


def _rotate(vector_part: np.ndarray, scalar_part: np.ndarray, v: np.ndarray) -> np.ndarray:
    twice = 2 * np.cross(vector_part, v)
    return v + scalar_part * twice + np.cross(vector_part, twice)


@dataclass(frozen=True)
class Motion:
    """Call it with times in seconds to get the truth. Build one from `move`, `turn` and `+`.

    In `a + b` the positions add, and b turns about the body's axes as a has left them.
    """

    moves: tuple[tuple[np.ndarray, Signal], ...] = ()
    turns: tuple[tuple[np.ndarray, Signal], ...] = ()
    clock: Signal | None = None

    def __add__(self, other: "Motion") -> "Motion":
        a, b = self._unclocked(), other._unclocked()
        return Motion(a.moves + b.moves, a.turns + b.turns)

    def timed(self, clock: Signal) -> "Motion":
        """The same path, run on another clock: `motion.timed(ramp(3, 1))` starts from 3 s of rest."""
        return Motion(self.moves, self.turns, self.clock.of(clock) if self.clock else clock)

    def _unclocked(self) -> "Motion":
        if (clock := self.clock) is None:
            return self
        moves, turns = (tuple((v, f.of(clock)) for v, f in parts) for parts in (self.moves, self.turns))
        return Motion(moves, turns)

    def __call__(self, seconds: ArrayLike) -> Truth:
        t = np.array(seconds, float, ndmin=1)
        if self.clock is None:
            return self._at(t)
        t, rate, change = self.clock.at(t)
        rate, change = rate[:, None], change[:, None]
        p, v, a, q, w, wdot = self._at(t)
        return Truth(p, v * rate, a * rate**2 + v * change, q, w * rate, wdot * rate**2 + w * change)

    def _at(self, t: np.ndarray) -> Truth:
        p, v, a, w, wdot, vector = np.zeros((6, len(t), 3))
        scalar = np.ones((len(t), 1))
        for direction, distance in self.moves:
            for total, part in zip((p, v, a), distance.at(t), strict=True):
                total += part[:, None] * direction
        for axis, signal in self.turns:
            angle, rate, change = (part[:, None] for part in signal.at(t))
            across, along = np.cross(np.eye(3), axis), np.outer(axis, axis)  # v @ across is v x axis
            s, c = np.sin(angle / 2), np.cos(angle / 2)
            sin, cos = 2 * s * c, c * c - s * s
            w, wdot = (cos * u + sin * (u @ across) + (1 - cos) * (u @ along) for u in (w, wdot))
            wdot += change * axis + rate * (w @ across)
            w += rate * axis
            vector, scalar = (
                c * vector + s * (scalar * axis + vector @ across),
                c * scalar - s * (vector @ axis)[:, None],
            )
        return Truth(p, v, a, np.hstack([vector, scalar]), w, wdot)


def move(direction: ArrayLike, metres: Signal) -> Motion:
    """Along a direction in the world."""
    return Motion(moves=((_unit(direction), metres),))


def turn(axis: ArrayLike, radians: Signal) -> Motion:
    """About an axis of the body."""
    return Motion(turns=((_unit(axis), radians),))


def _unit(vector: ArrayLike) -> np.ndarray:
    v = np.asarray(vector, float)
    if v.shape != (3,) or not 0 < np.linalg.norm(v) < math.inf:
        raise ValueError(f"{v} is not a direction")
    return v / np.linalg.norm(v)


def rest() -> Motion:
    """Level, at the origin."""
    return Motion()


def carlsson(n: float) -> Motion:
    """The motion of Carlsson, Skog and Jalden's simulation. n is 1.5 for low dynamics and 10 for high."""
    polar = math.pi / 2 + sine(math.pi / 2, (2 + n) / 10)
    azimuth = math.pi + sine(math.pi, n / 10)
    path = move(X, sine(1.0, 0.1)) + move(Y, sine(1.0, 0.2)) + move(Z, sine(1.0, 0.3))
    # The last turn puts the body's axes along the radial, polar and azimuthal directions.
    return path + turn(Z, azimuth) + turn(Y, polar) + turn((1, 1, 1), constant(-2 * math.pi / 3))


def spin(peak_dps: float = 3000.0, axis: ArrayLike = Z, start: float = 3.0, seconds: float = 2.0) -> Motion:
    """Rest, a spin on the spot that holds its peak rate for the middle half of `seconds`, and rest."""
    ease = seconds / 4
    return turn(axis, math.radians(peak_dps) * (ramp(start, ease) - ramp(start + seconds - ease, ease)))


def tour(stop: float = 3.0, go: float = 9.0) -> Motion:
    """Carried about by hand, for ever. It starts level, and rests `stop` seconds before each `go`."""
    path = move(X, sine(0.8, 0.11) + sine(0.05, 0.9)) + move(Y, sine(0.6, 0.17) + sine(0.04, 1.1))
    path += move(Z, sine(0.25, 0.23) + sine(0.02, 1.7))
    yaw, pitch, roll = sine(1.6, 0.07) + sine(0.3, 0.61), sine(0.5, 0.29), sine(0.6, 0.37) + sine(0.08, 1.9)
    return (path + turn(Z, yaw) + turn(Y, pitch) + turn(X, roll)).timed(
        stop_and_go(stop, go, min(1.0, go / 2))
    )


def vehicle(stop: float = 5.0, go: float = 55.0) -> Motion:
    """A car on a 120 m figure of eight at up to 11 m/s, nose (x) first. It sets off eastward from a stop."""
    hz, size = 1 / 50, 60.0
    # The figure's own axes are turned by 45 degrees, so that it leaves the origin along x.
    path = move((1, -1, 0), sine(size, hz)) + move((1, 1, 0), sine(size / 2, 2 * hz))
    heading = arctan2(sine(1.0, hz, math.pi / 2), sine(-1.0, 2 * hz, math.pi / 2)) - 3 * math.pi / 4
    sway = move(Z, sine(0.01, 1.3)) + turn(Y, sine(0.01, 0.7)) + turn(X, sine(0.015, 0.45))
    return (path + turn(Z, heading) + sway).timed(stop_and_go(stop, go, min(8.0, go / 2)))


def shake(start: float = 3.0, seconds: float = 20.0, strength: float = 1.0) -> Motion:
    """Shaking by hand about and along every axis, between rests. Strength 1 reaches 1000 degrees/s."""
    ease = min(1.0, seconds / 2)
    size = strength * (step(start, ease) - step(start + seconds - ease, ease))
    motion = Motion()
    for axis, slow, fast, along in ((Z, 1.13, 3.1, 2.3), (Y, 1.51, 2.7, 1.9), (X, 0.83, 3.7, 2.9)):
        motion += move(axis, size * sine(0.06, along)) + turn(
            axis, size * (sine(0.6, slow) + sine(0.4, fast))
        )
    return motion


def calibration(poses: int = 20, hold: float = 3.0, turning: float = 1.5, shaking: float = 20.0) -> Motion:
    """Rests spread over the sphere and joined by turns, then shaking, then rest.

    Rest k, from 0, starts at k (hold + turning) seconds. The first is level. Shaking starts as the last ends.
    """
    k = np.arange(poses)
    pitch = np.arcsin(2 * ((k + poses // 2) % poses + 0.5) / poses - 1) * (k > 0)
    roll = (k * math.pi * (3 - math.sqrt(5)) + math.pi) % (2 * math.pi) - math.pi
    yaw = 1.5 * np.sin(2.0 * k)
    times = (k[:, None] * (hold + turning) + [0.0, hold]).ravel()
    motion = Motion()
    for axis, angles in ((Z, yaw), (Y, pitch), (X, roll)):
        motion += turn(axis, keyframes(times, np.repeat(angles, 2)))
    return motion + shake(times[-1], shaking) if shaking else motion


def outing() -> Motion:
    """A foot that walks, runs and climbs stairs."""
    from arraynav.hil import gaits  # It is built from this module's parts.

    return gaits.strides(gaits.outing())


MOTIONS: dict[str, tuple[Callable[[], Motion], float]] = {
    "tour": (tour, 60.0),
    "rest": (rest, 60.0),
    "vehicle": (vehicle, 120.0),
    "outing": (outing, 115.0),
    "spin": (spin, 8.0),
    "shake": (shake, 26.0),
    "calibration": (calibration, 112.0),
    "carlsson-low": (lambda: carlsson(1.5), 50.0),
    "carlsson-high": (lambda: carlsson(10.0), 50.0),
}
"""By the name that users give: how to make each motion, and the seconds that show all of it."""
