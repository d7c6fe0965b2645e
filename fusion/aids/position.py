"""Position fixes: their queue, their gate, and the ways back from a lost position or heading."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from arraynav.fusion.aids.heading import find_heading, follow_push, found_motion
from arraynav.fusion.core.delay_buffer import look_back
from arraynav.fusion.core.error_state import estimate, rotation_of, turn_world
from arraynav.fusion.core.kalman import (
    correct,
    forget,
    innovate,
    surprise,
    term,
    variance_of,
    variances,
    widen,
    widen_state,
)
from arraynav.fusion.core.layout import ABSENT, ATTITUDE, HEADING, POSITION, VELOCITY
from arraynav.fusion.core.levelling import ANY_HEADING, begin_alignment
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    cross,
    dot,
    mat_mix,
    mat_scale,
    matmul,
    mix,
    put_vec,
    scale,
    skew,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.records import Vector, integers, records
from arraynav.fusion.maths.so3 import exp_so3
from arraynav.fusion.sensors.geometry import FORCE

QUEUE = 256
COUNTS = ("accepted", "rejected", "duplicate", "out_of_order", "late", "early", "invalid", "resets")
ACCEPTED, REJECTED, DUPLICATE, OUT_OF_ORDER, LATE, EARLY, INVALID, RESETS = range(len(COUNTS))

_PER_TICK = 3
_OLDEST = 0.6  # seconds
_FULL_WEIGHT = 16.0  # squared deviations; a fix beyond this counts for less,
_GATE = 100.0  # and beyond this not at all
_PATIENCE = 5.0  # seconds of rejections before the estimate gives way; less after an outage
_OUTAGE = 3.0  # seconds
_RELAPSE = 30.0  # seconds
_ANY_SPEED = 30.0  # m/s
_HEADING_LOST = 0.6  # radians of deviation, past which the linear model fails
_HEADING_FOUND = 0.2


class Fix:
    time_ns: int
    position: Vector
    std: Vector


class Fixes:
    queue: Annotated[Sequence[Fix], records(Fix, QUEUE)]  # a ring, in order of time
    taken: int
    queued: int
    counts: Annotated[np.ndarray, integers(len(COUNTS))]
    since_accepted: float
    since_rejected: float
    rejected_for: float  # since the first of an unbroken run of rejections
    rejections: int
    doubted: bool  # whether the last fix disagreed with the estimate
    crept: bool  # whether the disagreement grew by degrees, as the estimate's own errors do
    since_reset: float
    last: Fix  # its time, innovation, and the innovation's deviation
    lever_arm: Vector  # from the array's centre
    gated: bool
    anchored: bool
    heading_known: bool
    first_shift: Vector  # what the first fix added to the position
    first_turn: float  # and what finding the heading added to that; NaN until then


@compiled
def take_fixes(f: Record, dt: float) -> None:
    """Take the fixes whose time has come, a few at most."""
    q = f.fixes
    q.since_accepted += dt
    q.since_rejected += dt
    q.since_reset += dt
    q.rejected_for = q.rejected_for + dt if q.rejections else 0.0
    if q.anchored and not f.alignment_active:
        follow_push(f, dt)
        q.heading_known &= variance_of(f, HEADING) < _HEADING_LOST**2
        if not q.heading_known:
            # Each horizontal push may point anywhere. Taken as noise, it cannot corrupt tilt or biases.
            push = 4.0 * (f.delta_v[0] ** 2 + f.delta_v[1] ** 2) / dt
            push = max(0.0, push - 16.0 * f.sensors.geometry.noise[FORCE, FORCE] * dt)
            widen(f, VELOCITY, (push, push, 0.0))
    for _ in range(_PER_TICK):
        fix = q.queue[q.taken % QUEUE]
        if q.taken == q.queued or fix.time_ns > f.time_ns:
            return
        q.taken += 1
        q.counts[_take(f, fix)] += 1


@compiled
def _take(f: Record, fix: Record) -> int:
    q = f.fixes
    age = (f.time_ns - fix.time_ns) * 1e-9
    known, push, moment, attitude = look_back(f, age)
    if age > _OLDEST or not (known or f.alignment_active):
        return LATE
    measured, std = vec_at(fix.position, 0), vec_at(fix.std, 0)
    noise = std[0] ** 2, std[1] ** 2, std[2] ** 2
    arm = apply(attitude, add(vec_at(q.lever_arm, 0), estimate(f, f.at.lever_arm)))
    swing = add(moment, arm)
    predicted = _predict_fix(f, 0.0 if f.alignment_active else age, push, swing, attitude)
    residual = sub(measured, predicted)
    # While the heading is unknown, so is the direction of the lever arm.
    blur = 0.0 if q.heading_known else swing[0] ** 2 + swing[1] ** 2
    blurred = noise[0] + blur, noise[1] + blur, noise[2]
    innovate(f, residual)
    q.last.time_ns = fix.time_ns
    for i in range(3):
        q.last.position[i] = f.residual[i] if q.anchored else 0.0
        q.last.std[i] = math.sqrt(f.predicted_cov[i, i] + blurred[i])

    distance = surprise(f, blurred) if q.gated else 0.0
    if not q.rejections:
        # Until a few fixes have agreed, what passed for a rest may have been a cruise.
        q.crept = q.doubted or distance < 4.0 * _GATE or q.counts[ACCEPTED] < 3
    q.doubted = q.anchored and distance > _FULL_WEIGHT
    if not q.anchored or _is_swamped(f, noise):
        _anchor(f, residual, blurred, age)
    elif distance < _GATE:
        # The whole innovation's covariance is scaled until the fix lies on the edge of full weight.
        excess = max(0.0, distance / _FULL_WEIGHT - 1.0)
        spread = f.predicted_cov[0, 0], f.predicted_cov[1, 1], f.predicted_cov[2, 2]
        correct(f, mix(1.0 + excess, blurred, excess, spread))
    elif _gives_way(q):
        q.counts[RESETS] += 1
        q.heading_known = f.finder.running = False
        _anchor(f, residual, blurred, age)
        widen(f, ATTITUDE, (0.05**2, 0.05**2, 0.0))
        if q.crept or q.since_reset < _RELAPSE:  # the fixes did not jump: the fault is ours
            _doubt_biases(f)
            begin_alignment(f, 0.0)
        q.since_reset = 0.0
    else:
        q.rejections += 1
        q.since_rejected = 0.0
        return REJECTED
    q.rejections, q.since_accepted = 0, 0.0
    if f.alignment_active:
        f.finder.running = False
    elif q.gated or not q.heading_known:
        _check_heading(f, measured, max(noise[0], noise[1]), age, swing)
    return ACCEPTED


@compiled
def _predict_fix(f: Record, age: float, push: Vec, swing: Vec, attitude: Mat) -> Vec:
    """Where the fix's point was `age` seconds ago; also lists the terms of its error."""
    velocity = estimate(f, VELOCITY)
    predicted = add(mix(1.0, estimate(f, POSITION), -age, velocity), swing)
    predicted = predicted[0], predicted[1], predicted[2] - 0.5 * f.gravity * age * age
    term(f, POSITION, IDENTITY)
    if swing != ZERO:
        term(f, ATTITUDE, skew(scale(-1.0, swing)))
    lag = 0.0
    if f.at.delay != ABSENT:
        lag = f.x[f.at.delay + 1]
        then = sub(velocity, push)
        arm = add(vec_at(f.fixes.lever_arm, 0), estimate(f, f.at.lever_arm))
        then = add(
            (then[0], then[1], then[2] + f.gravity * age), apply(attitude, cross(vec_at(f.rate, 0), arm))
        )
        predicted = mix(1.0, predicted, -lag, then)
        term(f, f.at.delay, transpose((ZERO, scale(-1.0, then), ZERO)))
    if age + lag != 0.0:
        term(f, VELOCITY, mat_scale(-age - lag, IDENTITY))
    if age > 0.0:
        # The biases' share is small, so the attitude is taken to have moved evenly since the fix.
        mean = mat_mix(1.0 / 3.0, attitude, 2.0 / 3.0, rotation_of(f))
        term(f, f.at.accel_bias, mat_scale(-0.5 * age * age, mean))
        if f.has_gyro:
            term(f, f.at.gyro_bias, matmul(skew((0.0, 0.0, -f.gravity * age**3 / 6.0)), mean))
    if f.at.lever_arm != ABSENT:
        term(f, f.at.lever_arm, attitude)
    return predicted


@compiled
def _is_swamped(f: Record, noise: Vec) -> bool:
    """Whether the fix is so much surer than the estimate that an update would be all rounding."""
    x, y, z = variances(f, POSITION)
    return max(x / noise[0], y / noise[1], z / noise[2]) > 1e9


@compiled
def _doubt_biases(f: Record) -> None:
    """They may have been explaining some other error, so the learnt and the nominal values both stay open."""
    for i in range(f.at.gyro_bias if f.has_gyro else f.at.accel_bias, f.base_size):
        widen_state(f, i, f.prior[i] + f.x[i] ** 2)


@compiled
def _gives_way(q: Record) -> bool:
    after_outage = q.since_accepted - q.rejected_for > _OUTAGE
    return q.rejections >= 3 and q.rejected_for >= (0.2 if after_outage or q.crept else 1.0) * _PATIENCE


@compiled
def _anchor(f: Record, residual: Vec, noise: Vec, age: float) -> None:
    """Start the position afresh from a fix, and the velocity too unless the first fix finds a rest."""
    q = f.fixes
    speed2 = 0.0
    if q.anchored or not (f.rest.at_rest and f.rest.zero_velocity):
        speed2 = _ANY_SPEED**2 + dot(estimate(f, VELOCITY), estimate(f, VELOCITY))
        forget(f, VELOCITY, 3, speed2)
    for i in range(3):
        forget(f, POSITION + i, 1, noise[i] + speed2 * age * age)
    put_vec(f.x, POSITION, add(estimate(f, POSITION), residual))
    if not q.anchored:
        put_vec(q.first_shift, 0, residual)
    q.anchored = True


@compiled
def _check_heading(f: Record, measured: Vec, variance: float, age: float, swing: Vec) -> None:
    """Give the fix to the heading finder, and take its heading if ours is unknown or plainly wrong."""
    q = f.fixes
    gyro_bias = max(variances(f, f.at.gyro_bias)) if f.has_gyro else 1e-3
    turning = math.sqrt(dot(vec_at(f.rate, 0), vec_at(f.rate, 0)))
    offset_walk = 1e-3 + 4.0 * f.gravity**2 * gyro_bias + 2.0 * max(variances(f, f.at.accel_bias)) * turning
    velocity_walk = 1e-3 + 2.0 * f.sensors.geometry.noise[FORCE, FORCE] * f.period
    z, z_variance = find_heading(
        f, measured, variance, age, swing, (velocity_walk, offset_walk, 1e-4 + gyro_bias)
    )
    if z_variance > _HEADING_FOUND**2 or not 0.6 < abs(z) < 1.4:
        return
    turn = math.atan2(z.imag, z.real)
    if q.heading_known and abs(turn) < 4.0 * _HEADING_FOUND:
        return
    if q.heading_known:
        q.counts[RESETS] += 1
        _doubt_biases(f)
    if math.isnan(q.first_turn):
        q.first_turn = turn
    position, position_variance, velocity, velocity_variance, offset = found_motion(f.finder)
    turn_world(f, exp_so3((0.0, 0.0, turn)))
    tilt = max(variance_of(f, ATTITUDE), variance_of(f, ATTITUDE + 1)) + (abs(offset) / f.gravity) ** 2
    tilt += max(variances(f, f.at.accel_bias)) / f.gravity**2
    forget(f, ATTITUDE, 2, 2.0 * tilt)
    forget(f, HEADING, 1, min(2.0 * z_variance + 0.05**2, ANY_HEADING))
    forget(f, VELOCITY, 2, 4.0 * velocity_variance)
    forget(f, POSITION, 2, 4.0 * position_variance)
    f.x[VELOCITY], f.x[VELOCITY + 1] = velocity.real, velocity.imag
    f.x[POSITION], f.x[POSITION + 1] = position.real, position.imag
    q.heading_known, f.finder.running = True, False
