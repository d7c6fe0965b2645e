"""The tick: one frame in, one pose out, with no allocation and a bounded amount of work."""

import math

import numpy as np

from arraynav.fusion.aids.centripetal import couple, learn_centripetal_bias, update_centripetal
from arraynav.fusion.aids.motion import recentre, take_motion
from arraynav.fusion.aids.position import take_fixes
from arraynav.fusion.aids.rate_sign import follow_sign
from arraynav.fusion.aids.rest import take_rest, watch
from arraynav.fusion.aids.stillness import hold_still, watch_turning
from arraynav.fusion.core.delay_buffer import remember
from arraynav.fusion.core.error_state import estimate, inject, rotation_of
from arraynav.fusion.core.kalman import apply_shears, correct, innovate, limit_variance, predict, term
from arraynav.fusion.core.layout import ABSENT, HEADING, MOVING, NOISES, POSITION, RATE, VELOCITY
from arraynav.fusion.core.levelling import ANY_HEADING, align, begin_alignment, finish_alignment, seat_rate
from arraynav.fusion.core.process_noise import add_process_noise
from arraynav.fusion.core.propagation import gyro_rate, propagate
from arraynav.fusion.core.recovery import is_lost, is_sound, start_over
from arraynav.fusion.maths.algebra import (
    ZERO,
    add,
    apply,
    cross,
    diagonal,
    dot,
    mat_at,
    norm,
    put_mat,
    put_vec,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled, entry
from arraynav.fusion.maths.so3 import orthonormal
from arraynav.fusion.pose import Flag
from arraynav.fusion.pose_output import write_pose
from arraynav.fusion.sensors.fault_diagnosis import diagnose_due
from arraynav.fusion.sensors.fault_isolation import excuse_clipped, screen
from arraynav.fusion.sensors.reduction import count_clipped, mark_saturation, take

_LONG_GAP = 0.3  # seconds, and five periods: past this the filter levels itself afresh
_UNAIDED_AFTER = 2.0  # seconds without a fix

# Compiled code takes plain integers.
_ALIGNING, _AT_REST, _GYRO_SATURATED, _ACCEL_SATURATED, _UNAIDED, _HEADING_UNKNOWN = map(int, list(Flag)[:6])
_GAP, _FREE_FALL, _NO_DATA, _IMU_EXCLUDED, _SIGN_AMBIGUOUS, _FIX_REJECTED = map(int, list(Flag)[6:12])


@entry
def run_frames(
    state: np.ndarray, time_ns: np.ndarray, readings: np.ndarray, clipped: np.ndarray, poses: np.ndarray
) -> bool:
    """Tick once for each frame. Returns False, having done nothing, if the arrays' shapes disagree."""
    f = state[0]
    if readings.shape != (len(time_ns), 6, f.sensors.count) or clipped.shape != readings.shape:
        return False
    for m in range(len(time_ns)):
        flags = _tick(f, time_ns[m], readings, clipped, m)
        if not is_sound(f):
            start_over(f)
        write_pose(f, poses[m])
        poses[m].time_ns, poses[m].flags = time_ns[m], flags | _state_flags(f)
    return True


@compiled
def _tick(f: Record, time_ns: int, readings: np.ndarray, clipped: np.ndarray, m: int) -> int:
    if f.started and time_ns <= f.time_ns:
        f.broken = True
        return _NO_DATA
    dt = (time_ns - f.time_ns) * 1e-9 if f.started else 0.0
    f.time_ns = time_ns
    missing = _follow_period(f, dt)
    f.broken = False
    if not _reduce(f, readings, clipped, m, max(dt, 1e-6)):
        _wait(f, dt)
        return _NO_DATA
    dt, missing, f.blind_for = dt + f.blind_for, missing + f.blind_for, 0.0

    if not f.started:
        _start(f)
        dt = missing = 0.0
    elif missing > 0.0 and dt > max(_LONG_GAP, 5.0 * f.period):
        begin_alignment(f, dt)
        f.fixes.since_accepted += dt
        f.rest.steady_frames, f.rest.steady_for, dt = 0, 0.0, f.period
    elif is_lost(f):
        begin_alignment(f, 0.0)
    if f.alignment_active:
        finish_alignment(f)
    if f.rest.zero_velocity or f.rest.zero_rate or f.alignment_active or not f.has_gyro:
        watch(f, dt)
    else:
        f.rest.steady_frames, f.rest.steady_for = 0, 0.0
    if not f.has_gyro:
        watch_turning(f, dt)
        if f.alignment_active or dt == 0.0:
            follow_sign(f, dt)
            hold_still(f, dt)
    lost = False
    if f.alignment_active:
        _align(f, dt)
    elif dt > 0.0:
        lost = _navigate(f, dt, missing)
    take_fixes(f, dt)
    inject(f)
    if f.broken or f.alignment_active or dt == 0.0:  # the position has been set, not reached
        recentre(f)
    if lost:
        begin_alignment(f, 0.0)
    _keep_frame(f)
    return _GAP if missing > 0.0 else 0


@compiled
def _follow_period(f: Record, dt: float) -> float:
    """Learn the time between frames. Returns the part of `dt` in which frames are missing."""
    if f.period == 0.0:
        f.period = dt
    missing = dt - f.period if dt > 1.6 * f.period else 0.0
    f.period += 0.05 * (min(dt, 2.0 * f.period) - f.period)
    return missing


@compiled
def _reduce(f: Record, readings: np.ndarray, clipped: np.ndarray, m: int, dt: float) -> bool:
    """Fill `f.frame`. Returns whether it holds anything."""
    s, frame = f.sensors, f.frame
    take(s, readings, m)
    saturated = count_clipped(clipped, m, 0), count_clipped(clipped, m, 3)
    screen(s, f.isolation, frame, dt, saturated)
    frame.accel_saturated = frame.gyro_saturated[0] = frame.gyro_saturated[1] = frame.gyro_saturated[2] = (
        False
    )
    if saturated[0] or saturated[1]:
        mark_saturation(s, frame, clipped, m)
        excuse_clipped(s, f.isolation, clipped, m)
    if s.count > 1:
        diagnose_due(s, f.isolation)
    return s.geometry.sees_force != 0


@compiled
def _wait(f: Record, dt: float) -> None:
    """Hold the estimate through a frame without readings. The next one with readings spans the gap."""
    f.blind_for += dt
    f.broken = True
    f.rest.at_rest = False
    if f.started and f.blind_for > max(_LONG_GAP, 5.0 * f.period):
        begin_alignment(f, f.blind_for)
        f.fixes.since_accepted += f.blind_for
        f.blind_for = 0.0


@compiled
def _start(f: Record) -> None:
    f.started = True
    if f.alignment_active:
        begin_alignment(f, 0.0)
        return
    seat_rate(f, f.frame)
    w, origin = gyro_rate(f, f.frame), vec_at(f.origin, 0)
    put_vec(f.rate, 0, w)
    put_vec(f.force, 0, vec_at(f.frame.force, 0))
    put_vec(f.x, POSITION, sub(estimate(f, POSITION), apply(rotation_of(f), origin)))
    put_vec(f.x, VELOCITY, sub(estimate(f, VELOCITY), apply(rotation_of(f), cross(w, origin))))


@compiled
def _align(f: Record, dt: float) -> None:
    """Level, about the body's origin."""
    before = ZERO if dt == 0.0 else apply(rotation_of(f), vec_at(f.origin, 0))
    align(f, dt)
    after = apply(rotation_of(f), vec_at(f.origin, 0))
    put_vec(f.x, POSITION, add(estimate(f, POSITION), sub(before, after)))


@compiled
def _navigate(f: Record, dt: float, missing: float) -> bool:
    """Propagate, then take what the sensors themselves measure. Returns whether the estimate is lost."""
    blind = max(vec_at(f.frame.gyro_variance, 0)) == math.inf
    centripetal = f.at.centripetal_bias != ABSENT
    if centripetal:
        couple(f, blind)
    before = rotation_of(f)
    propagate(f, dt)
    remember(f, dt, before)
    if f.tracing:
        _trace_transition(f)
    predict(f)
    add_process_noise(f, dt, missing)
    if f.tracing:
        _trace_prediction(f)
    _tidy(f)

    if f.has_rate and f.has_gyro:
        _update_gyro(f)
    if not f.has_gyro:
        follow_sign(f, dt)
    elif centripetal and blind:
        update_centripetal(f, dt)
    elif centripetal:
        learn_centripetal_bias(f, dt)
    f.rest.shaken |= (blind and f.has_gyro) or missing > 0.0 or norm(vec_at(f.rate, 0)) * dt > 0.05
    lost = take_rest(f, dt)
    if not f.has_gyro:
        hold_still(f, dt)
    take_motion(f, dt)
    return lost


@compiled
def _update_gyro(f: Record) -> None:
    """Carlsson, Skog and Jalden's equation 38, on the axes that are not saturated."""
    x, y, z = vec_at(f.frame.gyro_variance, 0)
    used = diagonal((1.0 * (x < math.inf), 1.0 * (y < math.inf), 1.0 * (z < math.inf)))
    term(f, RATE, used)
    term(f, f.at.gyro_bias, used)
    innovate(f, apply(used, sub(gyro_rate(f, f.frame), estimate(f, RATE))))
    correct(f, (min(x, 1e6), min(y, 1e6), min(z, 1e6)))


@compiled
def _tidy(f: Record) -> None:
    """Undo what rounding does over days, and keep the heading's variance within a circle's."""
    if f.isolation.frames % 256 == 0:
        put_mat(f.world_from_body, 0, 0, orthonormal(rotation_of(f)))
        put_mat(f.world_from_buffer, 0, 0, orthonormal(mat_at(f.world_from_buffer, 0, 0)))
    limit_variance(f, HEADING, ANY_HEADING)


@compiled
def _keep_frame(f: Record) -> None:
    frame, previous = f.frame, f.previous
    put_vec(previous.force, 0, vec_at(frame.force, 0))
    put_vec(previous.angular_acceleration, 0, vec_at(frame.angular_acceleration, 0))
    put_vec(previous.gyro, 0, vec_at(frame.gyro, 0))
    put_vec(previous.gyro_variance, 0, vec_at(frame.gyro_variance, 0))
    previous.accel_saturated = frame.accel_saturated


@compiled
def _trace_transition(f: Record) -> None:
    width = f.size + NOISES
    for i in range(width):
        for j in range(width):
            f.identity[i, j] = 1.0 if i == j else 0.0
    apply_shears(f, f.identity, width)
    for i in range(MOVING):
        for j in range(width):
            f.transition[i, j] = f.identity[i, j]


@compiled
def _trace_prediction(f: Record) -> None:
    for i in range(f.size):
        f.step[i] = -f.dx[0, i]
        for j in range(f.size):
            f.predicted[i, j] = f.cov[i, j]


@compiled
def _state_flags(f: Record) -> int:
    q, frame = f.fixes, f.frame
    still = f.rest.at_rest or f.motion.stance
    force = vec_at(frame.force, 0)
    return (
        _ALIGNING * (f.alignment_active != 0)
        | _AT_REST * (still != 0)
        | _GYRO_SATURATED * (frame.gyro_saturated[0] + frame.gyro_saturated[1] + frame.gyro_saturated[2] > 0)
        | _ACCEL_SATURATED * (frame.accel_saturated != 0)
        | _UNAIDED * (q.since_accepted > _UNAIDED_AFTER)
        | _HEADING_UNKNOWN * (q.anchored != 0 and not q.heading_known)
        | _FREE_FALL * (f.sensors.geometry.sees_force != 0 and dot(force, force) < (0.1 * f.gravity) ** 2)
        | _IMU_EXCLUDED * (f.isolation.listed > 0)
        | _SIGN_AMBIGUOUS * (f.sign.ambiguous != 0)
        | _FIX_REJECTED * (q.rejections > 0 and q.since_rejected < _UNAIDED_AFTER)
    )
