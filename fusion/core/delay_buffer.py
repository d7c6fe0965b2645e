"""The recent motion, so that a late fix can count at its own time without running the filter again.

Steps are stored in axes that corrections do not turn. Walking back from the present estimate then gives
the past as the filter now believes it, for a few additions a step.
"""

import numpy as np

from arraynav.fusion.core.error_state import rotation_of
from arraynav.fusion.maths.algebra import (
    ZERO,
    Mat,
    Vec,
    apply,
    apply_transposed,
    mat_at,
    matmul,
    mix,
    put_mat,
    put_vec,
    scale,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.so3 import exp_so3, log_so3

_STEPS = 160
_SHORTEST = 0.004  # seconds: faster frames share a step, so that the steps span over half a second

_STEP = np.dtype([("dt", "f8"), ("push", "f8", 3), ("moment", "f8", 3), ("attitude", "f8", (3, 3))])
HISTORY = np.dtype([("steps", _STEP, _STEPS), ("newest", "i8"), ("count", "i8")])


@compiled
def remember(f: Record, dt: float, before: Mat) -> None:
    """Store the step just taken. `before` is the attitude at its start."""
    h = f.history
    world_from_history = mat_at(f.world_from_history, 0, 0)
    if h.count == 0 or h.steps[h.newest].dt >= _SHORTEST:
        h.newest, h.count = (h.newest + 1) % _STEPS, min(h.count + 1, _STEPS)
        step = h.steps[h.newest]
        step.dt = 0.0
        put_vec(step.push, 0, ZERO)
        put_vec(step.moment, 0, ZERO)
        put_mat(step.attitude, 0, 0, matmul(transpose(world_from_history), before))
    step = h.steps[h.newest]
    push = apply_transposed(world_from_history, vec_at(f.pushed, 0))
    put_vec(step.push, 0, mix(1.0, vec_at(step.push, 0), 1.0, push))
    put_vec(step.moment, 0, mix(1.0, vec_at(step.moment, 0), step.dt + 0.5 * dt, push))
    step.dt += dt


@compiled
def look_back(f: Record, age: float) -> tuple[bool, Vec, Vec, Mat]:
    """Whether the history reaches `age` seconds back, and from then until now, in world axes:

    the integral of the specific force; the same, weighted by the time since then; and the attitude then.
    """
    h = f.history
    world_from_history = mat_at(f.world_from_history, 0, 0)
    push = moment = ZERO
    index = later = h.newest
    for _ in range(h.count if age > 0.0 else 0):
        step = h.steps[index]
        if age <= step.dt + 1e-9:
            share = age / step.dt
            push = mix(1.0, push, share, vec_at(step.push, 0))
            moment = mix(1.0, moment, 0.5 * share * age, vec_at(step.push, 0))
            start = matmul(world_from_history, mat_at(step.attitude, 0, 0))
            end = rotation_of(f)
            if later != index:
                end = matmul(world_from_history, mat_at(h.steps[later].attitude, 0, 0))
            attitude = matmul(end, exp_so3(scale(share, log_so3(matmul(transpose(end), start)))))
            return True, apply(world_from_history, push), apply(world_from_history, moment), attitude
        age -= step.dt
        push = mix(1.0, push, 1.0, vec_at(step.push, 0))
        moment = mix(1.0, mix(1.0, moment, 1.0, vec_at(step.moment, 0)), age, vec_at(step.push, 0))
        later, index = index, (index if index else _STEPS) - 1
    return age <= 0.0, ZERO, ZERO, rotation_of(f)
