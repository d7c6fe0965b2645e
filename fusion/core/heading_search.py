"""Weighs every heading at once, however wrong the filter's own is.

The filter's axes differ from the world's by an unknown turn about the vertical. Written as a complex number
w of length 1, that turn enters each measurement linearly: a point y lies at pivot + w (y - pivot) in the
filter's axes. So the estimate that the filter would have for any w is its own plus `sensitivity` (w - 1),
with the same covariance, and that estimate's innovations sum to a quadratic form of w. Two more columns
thus do the work of a whole bank of filters, and measurements correct tilt and biases all the while.
"""

import math
from typing import Annotated

import numpy as np

from arraynav.fusion.core.error_state import Estimate, estimate, inject, latest, rotation_of, turn_world
from arraynav.fusion.core.kalman import turn_errors, widen_by_sensitivity
from arraynav.fusion.core.layout import ANY_HEADING, ATTITUDE, HEADING, POSITION, RATE, SIZE, VELOCITY
from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    apply,
    column,
    diagonal,
    dot,
    mat_at,
    mat_scale,
    matmul,
    put_mat,
    put_vec,
    scale,
    squares,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import Vector, floats

_HEADINGS = 72
_TURNS = np.exp(2j * np.pi * np.arange(_HEADINGS) / _HEADINGS)
_FAR = 9  # steps of that grid: 45 degrees, past which the filter alone may not find its way back
_CAUTION = 2.0  # times the evidence that white, well-described errors would need


class HeadingSearch:
    pivot: Vector
    best: complex
    variance: float  # of the heading about the best
    chord2: float  # the mean of |w - 1| squared
    lead: float  # the evidence for the best heading over the filter's own, in squared deviations
    far_lead: float  # the same for the best of those far from it
    seconds: float  # since it began
    drifting_for: float  # seconds since it last took over the heading's drift
    backing: float  # the evidence against a heading at which the body would be going backward
    mounting: float  # the variance of the body's heading about its course, which is added once that is found
    costs: Annotated[np.ndarray, floats(_HEADINGS)]


@compiled
def add_turning(f: Estimate, block: int, k: float, v: Vec) -> None:
    """Add k (w - 1) v to a block's estimate."""
    f.sensitivity[block, 0] += k * v[0]
    f.sensitivity[block + 1, 0] += k * v[1]
    f.sensitivity[block, 1] -= k * v[1]
    f.sensitivity[block + 1, 1] += k * v[0]


@compiled
def begin_search(f: Estimate, h: HeadingSearch, velocity_is_the_worlds: bool) -> None:
    """Otherwise the velocity came from the readings alone, and turns with the heading."""
    for i in range(SIZE):
        f.sensitivity[i, 0] = f.sensitivity[i, 1] = 0.0
    put_mat(f.misfit, 0, 0, diagonal(ZERO))
    put_vec(h.pivot, 0, latest(f, POSITION))
    if velocity_is_the_worlds:
        add_turning(f, VELOCITY, 1.0, latest(f, VELOCITY))
    h.best, h.variance, h.chord2, h.lead, h.far_lead = 1.0, ANY_HEADING, 2.0, 0.0, 0.0
    h.backing = h.mounting = h.seconds = 0.0
    f.searching = True


@compiled
def end_search(f: Estimate) -> None:
    f.searching = False
    for i in range(RATE):
        f.spread[i] = 0.0


@compiled
def hold_in_world(f: Estimate, h: HeadingSearch, block: int) -> None:
    """The position or velocity has just been set from a measurement, and so is the same for any heading."""
    if block == POSITION:
        put_vec(h.pivot, 0, latest(f, POSITION))
    elif block == VELOCITY:
        add_turning(f, VELOCITY, 1.0, latest(f, VELOCITY))


@compiled
def measured_in_world(f: Estimate, v: Vec) -> None:
    """The measurement in hand is this vector in the world's axes; for a point, from the pivot."""
    f.residual_sensitivity[0, 0] += v[0]
    f.residual_sensitivity[0, 1] += v[1]
    f.residual_sensitivity[1, 0] -= v[1]
    f.residual_sensitivity[1, 1] += v[0]


@compiled
def heading_doubt(f: Estimate, h: HeadingSearch) -> Vec:
    """The variance of the innovation in hand among the headings that are still possible."""
    both = add(squares(vec_at(f.residual_sensitivity[0], 0)), squares(vec_at(f.residual_sensitivity[1], 0)))
    return scale(0.5 * h.chord2, both) if f.searching else ZERO


@compiled
def follow_spread(f: Estimate, h: HeadingSearch) -> None:
    """How far the other headings would put the tilt, the velocity and the position."""
    for block, own in (
        (ATTITUDE, ZERO),
        (VELOCITY, latest(f, VELOCITY)),
        (POSITION, sub(latest(f, POSITION), vec_at(h.pivot, 0))),
    ):
        x, y, _ = sub(own, column(f.sensitivity, block, 0))
        f.spread[block] = f.spread[block + 1] = 0.5 * h.chord2 * (x * x + y * y)


@compiled
def weigh_headings(f: Estimate, h: HeadingSearch, excess: float) -> None:
    """`excess` is how many times their expected variance the innovations have been."""
    position = latest(f, POSITION)
    add_turning(f, POSITION, -1.0, sub(position, vec_at(h.pivot, 0)))
    put_vec(h.pivot, 0, position)  # near the body, so that rounding does not grow with the distance

    misfit, best, far = mat_at(f.misfit, 0, 0), 0, math.inf
    velocities = latest(f, VELOCITY), column(f.sensitivity, VELOCITY, 0), column(f.sensitivity, VELOCITY, 1)
    forward = apply(velocities, transpose(rotation_of(f))[0])
    for k in range(_HEADINGS):
        change = 1.0, _TURNS[k].real - 1.0, _TURNS[k].imag
        h.costs[k] = (dot(change, apply(misfit, change)) - misfit[0][0]) / (_CAUTION * excess)
        h.costs[k] += h.backing * ((dot(forward, change) < 0.0) - (forward[0] < 0.0))
        if h.costs[k] < h.costs[best]:
            best = k
        if _FAR <= k <= _HEADINGS - _FAR:
            far = min(far, h.costs[k])
    step = 2.0 * math.pi / _HEADINGS
    total = variance = chord2 = 0.0
    for k in range(_HEADINGS):
        weight = math.exp(0.5 * (h.costs[best] - h.costs[k]))
        away = (k - best + _HEADINGS // 2) % _HEADINGS - _HEADINGS // 2
        total += weight
        variance += weight * (away * step) ** 2
        chord2 += weight * 2.0 * (1.0 - _TURNS[k].real)
    h.best, h.lead, h.far_lead = _TURNS[best], -h.costs[best], -far
    h.variance, h.chord2 = variance / total + 0.25 * step * step, chord2 / total


@compiled
def take_best_heading(f: Estimate, h: HeadingSearch) -> float:
    """Become the filter of the best heading, in the world's axes. Returns the turn."""
    c, s = h.best.real, h.best.imag
    for i in range(f.size):
        a, b = f.sensitivity[i, 0], f.sensitivity[i, 1]
        f.dx[0, i] += a * (c - 1.0) + b * s
        f.sensitivity[i, 0], f.sensitivity[i, 1] = a * c + b * s, b * c - a * s
    f.self_aided = False
    inject(f)
    change = (1.0, 0.0, 0.0), (c - 1.0, c, -s), (s, s, c)
    put_mat(f.misfit, 0, 0, matmul(transpose(change), matmul(mat_at(f.misfit, 0, 0), change)))
    turn, pivot = ((c, s, 0.0), (-s, c, 0.0), (0.0, 0.0, 1.0)), vec_at(h.pivot, 0)
    turn_world(f, turn)
    put_vec(f.x, VELOCITY, apply(turn, estimate(f, VELOCITY)))
    put_vec(f.x, POSITION, add(pivot, apply(turn, sub(estimate(f, POSITION), pivot))))
    for block in (ATTITUDE, VELOCITY, POSITION):
        turn_errors(f, block, turn)
    return math.atan2(-s, c)


@compiled
def admit_heading_error(f: Estimate, h: HeadingSearch) -> None:
    """Move what is left of the doubt into the covariance, as a small turn."""
    # A turn by e is w = 1 - i e, and then a turn of the whole estimate.
    for i in range(f.size):
        f.sensitivity[i, 0] = -f.sensitivity[i, 1]
    f.sensitivity[HEADING, 0] += 1.0
    for block, v in (
        (VELOCITY, latest(f, VELOCITY)),
        (POSITION, sub(latest(f, POSITION), vec_at(h.pivot, 0))),
    ):
        f.sensitivity[block, 0] -= v[1]
        f.sensitivity[block + 1, 0] += v[0]
    widen_by_sensitivity(f, 0, h.variance)


@compiled
def absorb_drift(f: Estimate, h: HeadingSearch, variance: float) -> None:
    """The gyros have let the heading drift by this much, which blurs all the evidence so far."""
    kept = h.variance / (h.variance + variance)
    h.variance = min(h.variance + variance, ANY_HEADING)
    put_mat(f.misfit, 0, 0, mat_scale(kept, mat_at(f.misfit, 0, 0)))
