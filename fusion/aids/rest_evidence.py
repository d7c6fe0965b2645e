"""The evidence for a rest over travel, as natural logarithms of likelihood ratios.

Steady readings show that the velocity is constant, not that it is zero. Two things speak to that: the
estimate of the velocity, and how calm the body is beside how calm it has been at rest and in travel.
"""

import math
from typing import Annotated

import numpy as np

from arraynav.fusion.maths.algebra import (
    IDENTITY,
    Mat,
    Vec,
    apply,
    determinant,
    diagonal,
    dot,
    inverse,
    mat_mix,
    squares,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import floats

# Travel at a constant velocity is one of these, each as likely: deviations along the ground and upward, m/s.
# They are creeping to cruising, lifts, and a hand or an aircraft.
_TRAVELS = np.array(
    [
        *[(0.15, 0.01), (0.5, 0.02), (1.5, 0.05), (5.0, 0.2), (15.0, 0.5), (50.0, 1.5), (150.0, 3.0)],
        *[(0.01, 0.5), (0.01, 2.0), (0.3, 0.3), (1.5, 1.5)],
    ]
)
# degrees of freedom of the estimate's error, which is past its deviation more often than a normal's
_TAILS = 6.0
_PUSHES = (0.5, 0.5, 0.1)  # m/s2: the deviation of a vehicle's steady acceleration
_WRONG_ANYWAY = 1e-12  # (s/m)^3: the density of any estimate at rest, however sure of itself it is

LEVELS = 24  # of calm, each this many times the last:
_LEVEL_STEP = 1.5
_CALMEST = 0.01
_MEMORY = 120.0  # seconds of rest, or of travel
_PRIOR_SECONDS = 4.0  # what the knowledge of bodies in general is worth, beside time spent with this one
_MOST_BY_CALM = 5.0

# A car's sway at a standstill is within these, and a tenth of its sway on the road.
RESTING_SWAY = (0.02, 0.002)  # m/s2, rad/s
RESTING_VIBRATION = 0.1  # m/s2
_SWAYS_AT_REST = 2.0  # times that: half of all rests are calmer,
_SWAYS_IN_TRAVEL = 2.5  # and so is half of the calmest travel
_GLIDES = 0.02  # the share of travel that is as calm as any rest: lifts, trains, slow robots


class Calm:
    """The seconds spent at each level of sway, and of vibration."""

    resting: Annotated[np.ndarray, floats(2, LEVELS)]
    travelling: Annotated[np.ndarray, floats(2, LEVELS)]


@compiled
def _density(v: Vec, covariance: Mat, heavy: bool) -> float:
    """Up to the factor that all normal densities on three axes share."""
    distance = dot(v, apply(inverse(covariance), v))
    shape = (1.0 + distance / _TAILS) ** (-0.5 * (_TAILS + 3.0)) if heavy else math.exp(-0.5 * distance)
    return shape / math.sqrt(determinant(covariance))


@compiled
def by_velocity(v: Vec, covariance: Mat, unmodelled: float) -> float:
    """From an estimate of the velocity, which may well have a further error of up to this variance."""
    wider = mat_mix(1.0, covariance, min(unmodelled, dot(v, v)), IDENTITY)
    rest = 0.5 * (_density(v, covariance, False) + _density(v, wider, unmodelled > 0.0)) + _WRONG_ANYWAY
    travel = 0.5 * _WRONG_ANYWAY * math.exp(-_MOST_BY_CALM)
    for k in range(len(_TRAVELS)):
        speeds = diagonal(squares((_TRAVELS[k, 0], _TRAVELS[k, 0], _TRAVELS[k, 1])))
        narrow = _density(v, mat_mix(1.0, covariance, 1.0, speeds), False)
        travel += 0.5 * (narrow + _density(v, mat_mix(1.0, wider, 1.0, speeds), False)) / len(_TRAVELS)
    return math.log(rest / travel)


@compiled
def by_acceleration(a: Vec, covariance: Mat) -> float:
    """From an estimate of the acceleration. Zero fits a cruise as well as a rest, and so favours neither."""
    pushed = mat_mix(1.0, covariance, 1.0, diagonal(squares(_PUSHES)))
    return min(0.0, math.log(_density(a, covariance, True) / _density(a, pushed, True)))


@compiled
def _level_of(ratio: float) -> int:
    return min(LEVELS - 1, int(math.log(max(ratio, _CALMEST) / _CALMEST) / math.log(_LEVEL_STEP)))


@compiled
def _share(seconds: np.ndarray, first: int, last: int, prior: float) -> float:
    part = whole = 0.0
    for level in range(LEVELS):
        whole += seconds[level]
        part += seconds[level] if first <= level <= last else 0.0
    return (part + prior * _PRIOR_SECONDS) / (whole + _PRIOR_SECONDS)


@compiled
def by_calm(calm: Calm, sway: float, vibration: float) -> float:
    """The share of rests that are this restless, over the share of travel that is this calm.

    Both are ratios to the `RESTING_` figures. Sway tells of any body; vibration only of one that is known.
    """
    level, power = _level_of(sway), (sway / _SWAYS_IN_TRAVEL) ** 4
    at_rest = _share(calm.resting[0], level, LEVELS, 1.0 / (1.0 + (sway / _SWAYS_AT_REST) ** 3))
    in_travel = _share(calm.travelling[0], 0, level, (_GLIDES + power) / (1.0 + power))
    level = _level_of(vibration)
    at_rest *= _share(calm.resting[1], level, LEVELS, 0.5)
    in_travel *= _share(calm.travelling[1], 0, level, 0.5)
    # The calmest moments of a restless body are no rests for that.
    return min(math.log(at_rest / in_travel), _MOST_BY_CALM / (1.0 + (sway / _SWAYS_AT_REST) ** 4))


@compiled
def learn_calm(seconds: np.ndarray, sway: float, vibration: float, dt: float) -> None:
    for row in range(2):
        for level in range(LEVELS):
            seconds[row, level] *= 1.0 - min(1.0, dt / _MEMORY)
        seconds[row, _level_of(vibration if row else sway)] += dt
