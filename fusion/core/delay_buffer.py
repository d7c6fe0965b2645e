"""The recent motion, so that a late fix can count at its own time without running the filter again.

Steps are stored in axes that corrections do not turn. Walking back from the present estimate then gives
the past as the filter now believes it, for a few additions a step.
"""

from collections.abc import Sequence
from typing import Annotated

from arraynav.fusion.core.error_state import Estimate, rotation_of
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
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import Matrix, Vector, records
from arraynav.fusion.maths.so3 import exp_so3, log_so3

_STEPS = 160
_SHORTEST = 0.004  # seconds: faster frames share a step, so that the steps span over half a second


class Step:
    dt: float
    delta_v: Vector  # the integral of the specific force
    moment: Vector  # the same, weighted by the time since the step began
    attitude: Matrix  # at its start


class DelayBuffer:
    steps: Annotated[Sequence[Step], records(Step, _STEPS)]  # a ring
    newest: int
    count: int


class Buffered(Estimate):
    delay_buffer: DelayBuffer


@compiled
def remember(f: Buffered, dt: float, before: Mat) -> None:
    """Store the step just taken. `before` is the attitude at its start."""
    h = f.delay_buffer
    world_from_buffer = mat_at(f.world_from_buffer, 0, 0)
    if h.count == 0 or h.steps[h.newest].dt >= _SHORTEST:
        h.newest, h.count = (h.newest + 1) % _STEPS, min(h.count + 1, _STEPS)
        step = h.steps[h.newest]
        step.dt = 0.0
        put_vec(step.delta_v, 0, ZERO)
        put_vec(step.moment, 0, ZERO)
        put_mat(step.attitude, 0, 0, matmul(transpose(world_from_buffer), before))
    step = h.steps[h.newest]
    delta_v = apply_transposed(world_from_buffer, vec_at(f.delta_v, 0))
    put_vec(step.delta_v, 0, mix(1.0, vec_at(step.delta_v, 0), 1.0, delta_v))
    put_vec(step.moment, 0, mix(1.0, vec_at(step.moment, 0), step.dt + 0.5 * dt, delta_v))
    step.dt += dt


@compiled
def look_back(f: Buffered, age: float) -> tuple[bool, Vec, Vec, Mat]:
    """Whether the buffer reaches `age` seconds back, and from then until now, in world axes:

    the integral of the specific force; the same, weighted by the time since then; and the attitude then.
    """
    h = f.delay_buffer
    world_from_buffer = mat_at(f.world_from_buffer, 0, 0)
    delta_v = moment = ZERO
    index = later = h.newest
    for _ in range(h.count if age > 0.0 else 0):
        step = h.steps[index]
        if age <= step.dt + 1e-9:
            share = age / step.dt
            delta_v = mix(1.0, delta_v, share, vec_at(step.delta_v, 0))
            moment = mix(1.0, moment, 0.5 * share * age, vec_at(step.delta_v, 0))
            start = matmul(world_from_buffer, mat_at(step.attitude, 0, 0))
            end = rotation_of(f)
            if later != index:
                end = matmul(world_from_buffer, mat_at(h.steps[later].attitude, 0, 0))
            attitude = matmul(end, exp_so3(scale(share, log_so3(matmul(transpose(end), start)))))
            return True, apply(world_from_buffer, delta_v), apply(world_from_buffer, moment), attitude
        age -= step.dt
        delta_v = mix(1.0, delta_v, 1.0, vec_at(step.delta_v, 0))
        moment = mix(1.0, mix(1.0, moment, 1.0, vec_at(step.moment, 0)), age, vec_at(step.delta_v, 0))
        later, index = index, (index if index else _STEPS) - 1
    return age <= 0.0, ZERO, ZERO, rotation_of(f)


@compiled
def motion_between(f: Buffered, older: float, newer: float) -> tuple[bool, Vec, Vec]:
    """Whether it is known, the body's mean rate, and the world's mean specific force, between two ages."""
    known, from_older, _, start = look_back(f, older)
    _, from_newer, _, end = look_back(f, newer)
    k = 1.0 / (older - newer)
    return known, scale(k, log_so3(matmul(transpose(start), end))), mix(k, from_older, -k, from_newer)
