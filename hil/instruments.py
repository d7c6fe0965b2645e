"""Simulated aiding sensors of every kind. They share no code with the filter's models of them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from arraynav.hil.motions import Motion
from arraynav.pipeline.kinds import KINDS

_FIELD = 20.0, -45.0
"""Microtesla toward magnetic north, and upward: about that of central Europe."""
# The deviations from which an instrument's own errors are drawn.
_SCALE_STD = 0.02  # a tyre's radius, between new and worn
_OFFSET_STD = 100.0  # metres: the weather moves a barometer's zero this far
_HARD_IRON_STD = 5.0  # microtesla


@dataclass(frozen=True)
class Flaws:
    scale: float = 1.0
    """Of a speed."""
    offset: float = 0.0
    """Metres, of a height."""
    hard_iron: ArrayLike = (0.0, 0.0, 0.0)
    """Microtesla in the body, of a magnetic field."""

    @classmethod
    def typical(cls, random: np.random.Generator) -> "Flaws":
        return cls(
            random.normal(1, _SCALE_STD), random.normal(0, _OFFSET_STD), random.normal(0, _HARD_IRON_STD, 3)
        )


@dataclass(frozen=True)
class Instrument:
    """Call it with a motion and M stamps in seconds, for (M, 1) or (M, 3) values in the units of messages."""

    kind: str
    std: ArrayLike = 0.0
    lever_arm: ArrayLike = (0.0, 0.0, 0.0)
    delay: float = 0.0
    """Seconds by which its stamps are late."""
    declination: float = 0.0
    """Radians by which magnetic north lies east of north."""
    flaws: Flaws = Flaws()

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {self.kind!r}")

    def __call__(self, motion: Motion, seconds: ArrayLike, random: np.random.Generator) -> np.ndarray:
        truth, flaws = motion(np.asarray(seconds, float) - self.delay), self.flaws
        arm = np.asarray(self.lever_arm, float)
        place = truth.position + truth.to_world(arm)
        travel = truth.to_body(truth.velocity) + np.cross(truth.angular_velocity, arm)
        nose, (level, upward) = truth.to_world((1.0, 0.0, 0.0)), _FIELD
        field = level * math.sin(self.declination), level * math.cos(self.declination), upward
        exact = {
            "position": place,
            "velocity": truth.to_world(travel),
            "body_velocity": travel,
            "speed": flaws.scale * travel[:, :1],
            "height": flaws.offset + place[:, 2:],
            "heading": np.arctan2(nose[:, 1:2], nose[:, :1]),
            "magnetic": truth.to_body(field) + flaws.hard_iron,
        }[self.kind]
        return exact + np.asarray(self.std, float) * random.standard_normal(exact.shape)
