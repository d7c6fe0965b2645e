"""A foot's poses, as one record for each step."""

import math
from typing import NamedTuple

import numpy as np

from arraynav.fusion import Flag

_SHORTEST_SWING_NS = 150_000_000
"""A shorter break in a stance is a wobble."""
_SETTLED_NS = 100_000_000
"""Into a stance, by when it has corrected the swing. A shorter stance counts at its end."""
_AT_REST, _ALIGNING = int(Flag.AT_REST), int(Flag.ALIGNING)
_LEAST_STD = 0.005  # metres: a foot rolls this far within its stance
_LENGTH_STD = 0.005  # of a step: what errors of scale and tilt add
_LEFT_OVER = 0.3  # of a landing's error of velocity, times the swing's length: what a stance cannot correct
_TURN_STD = 0.002  # radians, likewise


class Step(NamedTuple):
    """From one stance to the next."""

    time_ns: int
    duration: float
    displacement: tuple[float, ...]
    """In the world."""
    turn: float
    """About the vertical, anticlockwise."""
    displacement_std: tuple[float, ...]
    turn_std: float


class Steps:
    """Takes blocks of poses of any length."""

    def __init__(self) -> None:
        self._standing = False
        self._changed_ns = 0
        self._last: np.ndarray | None = None
        """The pose of the latest frame,"""
        self._start: np.ndarray | None = None
        """and of the last step's end."""
        self._landing: tuple[np.ndarray, float] | None = None
        """Of a step not yet told: the velocity's deviation at the swing's end, and its seconds."""

    def feed(self, poses: np.ndarray) -> list[Step]:
        steps = []
        for k, (time_ns, flags) in enumerate(
            zip(poses["time_ns"].tolist(), poses["flags"].tolist(), strict=True)
        ):
            standing, lasted_ns = bool(flags & _AT_REST), time_ns - self._changed_ns
            if flags & _ALIGNING:
                self._start = self._landing = None
            elif standing != self._standing or (standing and self._landing and lasted_ns >= _SETTLED_NS):
                before = poses[k - 1].copy() if k or self._last is None else self._last
                if self._standing and self._landing:
                    steps.append(self._step(before))
                elif standing and self._start is None:
                    self._start = poses[k].copy()
                elif standing and lasted_ns >= _SHORTEST_SWING_NS:
                    self._landing = before["velocity_std"], lasted_ns * 1e-9
            if standing != self._standing:
                self._standing, self._changed_ns = standing, time_ns
        self._last = poses[-1].copy() if len(poses) else self._last
        return steps

    def _step(self, end: np.ndarray) -> Step:
        assert self._start is not None and self._landing
        start, (velocity_std, swing_s) = self._start, self._landing
        self._start, self._landing = end, None
        displacement = end["position"] - start["position"]
        (*a, b), (*c, d) = end["orientation"], start["orientation"]
        along, scalar = d * a[2] - b * c[2] - a[0] * c[1] + a[1] * c[0], b * d + np.dot(a, c)
        variance = _LEAST_STD**2 + _LENGTH_STD**2 * displacement @ displacement
        variance += (_LEFT_OVER * swing_s * velocity_std) ** 2
        grown = end["orientation_std"][2] - start["orientation_std"][2]  # by a bias, so in proportion to time
        return Step(
            int(end["time_ns"]),
            int(end["time_ns"] - start["time_ns"]) * 1e-9,
            tuple(displacement.tolist()),
            math.remainder(2.0 * math.atan2(along, scalar), math.tau),
            tuple(np.sqrt(variance).tolist()),
            math.hypot(_TURN_STD, max(0.0, grown)),
        )
