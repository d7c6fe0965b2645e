"""The tick: one frame in, one pose out, with no allocation and a bounded amount of work."""

import math

import numpy as np

from arraynav.fusion.aids.centripetal import Centripetal, couple, learn_centripetal_bias
from arraynav.fusion.aids.gyro import update_gyro
from arraynav.fusion.aids.sources import Measuring, is_due
from arraynav.fusion.core.delay_buffer import remember
from arraynav.fusion.core.error_state import estimate, inject, rotation_of
from arraynav.fusion.core.heading_search import follow_spread
from arraynav.fusion.core.holes import add_hole_noise, bridge
from arraynav.fusion.core.kalman import predict
from arraynav.fusion.core.layout import ABSENT, POSITION, RATE, VELOCITY
from arraynav.fusion.core.levelling import seat_rate
from arraynav.fusion.core.modes.aligning import (
    align,
    check_tilt,
    finish_aligning,
    level_afresh,
    meet_hole,
    start_over,
)
from arraynav.fusion.core.modes.motion import follow_motion
from arraynav.fusion.core.modes.orders import Obeying
from arraynav.fusion.core.modes.state import (
    AIDED_FOR,
    is_at_rest,
    is_falling,
    is_fixed,
    pass_time,
    set_resting,
)
from arraynav.fusion.core.process_noise import add_process_noise
from arraynav.fusion.core.propagation import gyro_rate, propagate
from arraynav.fusion.core.soundness import is_sound
from arraynav.fusion.core.window import BLOCK_S, follow_readings, is_disturbed, spoil
from arraynav.fusion.maths.algebra import ZERO, apply, cross, mat_at, put_mat, put_vec, sub, vec_at
from arraynav.fusion.maths.borrowing import borrow_marks, borrow_times, borrower
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.plug_in import call
from arraynav.fusion.maths.so3 import orthonormal
from arraynav.fusion.pose import Flag
from arraynav.fusion.pose_output import write_pose
from arraynav.fusion.sensors.fault_isolation import Isolation, excuse_clipped
from arraynav.fusion.sensors.reduction import (
    any_clipped,
    count_clipped,
    mark_saturation,
    recentre_force,
    take,
)

_HOLE = 1.6  # periods between two frames, past which one is missing
_PERIOD_GAIN = 0.05  # of each interval, in the usual one
_SHORTEST_STEP = 1e-6  # seconds; it stands in at the first frame
_TIDY_EVERY = 256  # frames

# Compiled code takes plain integers.
_ALIGNING, _AT_REST, _GYRO_SATURATED, _ACCEL_SATURATED, _UNAIDED, _HEADING_UNKNOWN = map(int, list(Flag)[:6])
_GAP, _FREE_FALL, _NO_DATA, _IMU_EXCLUDED, _SIGN_AMBIGUOUS, _FIX_REJECTED = map(int, list(Flag)[6:12])
_POSITION_LOST = int(Flag.POSITION_LOST)


class PlugIns:
    """Addresses, each zero where it is not needed."""

    take_measurements: int
    weigh_rest: int
    reduce: int  # the sensors to one frame
    diagnose: int
    take_rate: int  # without gyros
    outlast_gyros: int  # while they are saturated or out
    hold_motion: int  # of a bounded body, or a foot
    keep_to_wheels: int
    follow_earth: int
    obey: int
    trace_transition: int  # for the smoother
    trace_prediction: int


class Ticking(Centripetal, Measuring, Obeying):
    plug_ins: PlugIns
    isolation: Isolation
    blind_for: float  # seconds of frames without readings


UNFIT, OVERFLOWED = -1, -2
_borrow_readings = borrower(np.float64, 3)


@entry
def run_frames(
    state: np.ndarray, times: object, values: object, marks: object, poses: np.ndarray, first: int
) -> int:
    """Tick once for each frame, and write `poses` from the row `first`. Returns the row after the last.

    If the frames are not plain arrays whose shapes agree, or the poses have no room, it does nothing.
    """
    f: Ticking = state[0]
    timed, time_ns = borrow_times(times, state)
    read, readings = _borrow_readings(values, state)
    marked, clipped = borrow_marks(marks, state)
    if not (timed and read and marked) or first + len(time_ns) > len(poses):
        return UNFIT
    if readings.shape != (len(time_ns), 6, f.sensors.count) or clipped.shape != readings.shape:
        return UNFIT
    for m in range(len(time_ns)):
        flags = _tick(f, time_ns[m], readings, clipped, m)
        if f.overflowed:
            return OVERFLOWED
        if not is_sound(f):
            start_over(f)
        pose = poses[first + m]
        write_pose(f, pose)
        pose.time_ns, pose.flags = time_ns[m], flags | _state_flags(f)
    return first + len(time_ns)


@compiled
def _tick(f: Ticking, time_ns: int, readings: np.ndarray, clipped: np.ndarray, m: int) -> int:
    if f.started and time_ns <= f.time_ns:
        f.broken = True
        return _NO_DATA
    dt = (time_ns - f.time_ns) * 1e-9 if f.started else 0.0
    f.time_ns = time_ns
    missing = _follow_period(f, dt)
    f.broken = False
    if f.orders.waiting and f.started:
        call(f.plug_ins.obey, f)
    pass_time(f, dt)
    if not _reduce(f, readings, clipped, m, max(dt, _SHORTEST_STEP)):
        _wait(f, dt)
        return _NO_DATA
    dt, missing, f.blind_for = dt + f.blind_for, missing + f.blind_for, 0.0
    flags = _GAP if missing > 0.0 and f.started else 0

    if not f.started:
        _start(f)
        dt = missing = 0.0
    elif missing > 0.0 and not meet_hole(f, missing):
        dt, missing = f.period, 0.0
    check_tilt(f)
    levelled = finish_aligning(f)
    f.dt = dt
    closed = _follow_window(f, dt, missing)
    if f.modes.aligning or dt == 0.0:
        call(f.plug_ins.take_rate, f)
    if f.modes.aligning:
        # Without gyros, a rate that was found before any rest is mostly the sensors' biases.
        found = estimate(f, RATE) if f.levelling.turned else ZERO
        align(f, gyro_rate(f, f.frame) if f.has_gyro else found, dt)
    elif dt > 0.0:
        _navigate(f, dt, missing)
    if closed or levelled:
        call(f.plug_ins.weigh_rest, f)
    elif f.modes.resting and is_disturbed(f.window, f.period):
        set_resting(f.modes, False)
    if f.searching:
        follow_spread(f, f.search)
    if closed:
        call(f.plug_ins.keep_to_wheels, f)
    if is_due(f):
        call(f.plug_ins.take_measurements, f)
    inject(f)
    call(f.plug_ins.follow_earth, f)
    f.placed |= f.broken or f.modes.aligning or dt == 0.0
    _keep_frame(f)
    return flags


@compiled
def _follow_window(f: Ticking, dt: float, missing: float) -> bool:
    """Returns whether a block has closed."""
    blind = f.has_gyro != 0 and max(vec_at(f.frame.gyro_variance, 0)) == math.inf
    if blind or f.frame.accel_saturated or missing > BLOCK_S:
        spoil(f.window)
    return follow_readings(f.window, f.frame, dt if missing <= BLOCK_S else f.period, f.period)


@compiled
def _follow_period(f: Ticking, dt: float) -> float:
    """Learn the time between frames. Returns the part of `dt` in which frames are missing."""
    if f.period == 0.0:
        f.period = dt
    missing = dt - f.period if dt > _HOLE * f.period else 0.0
    f.period += _PERIOD_GAIN * (min(dt, 2.0 * f.period) - f.period)
    return missing


@compiled
def _reduce(f: Ticking, readings: np.ndarray, clipped: np.ndarray, m: int, dt: float) -> bool:
    """Fill `f.frame`. Returns whether it holds anything."""
    s, frame = f.sensors, f.frame
    take(s, readings, m)
    saturated = 0, 0
    if any_clipped(clipped, m):
        saturated = count_clipped(clipped, m, 0), count_clipped(clipped, m, 3)
    s.step, s.clipped[0], s.clipped[1] = dt, saturated[0], saturated[1]
    call(f.plug_ins.reduce, f)
    frame.accel_saturated = frame.gyro_saturated[0] = frame.gyro_saturated[1] = frame.gyro_saturated[2] = (
        False
    )
    if saturated[0] or saturated[1]:
        mark_saturation(s, frame, clipped, m)
        excuse_clipped(s, f.isolation, clipped, m)
    call(f.plug_ins.diagnose, f)
    if s.geometry.off_centre and not s.geometry.sees_rotation and f.started:
        recentre_force(s, frame, f.previous, dt + f.blind_for)
    return s.geometry.sees_force != 0


@compiled
def _wait(f: Ticking, dt: float) -> None:
    """Hold the estimate through a frame without readings. The next one with readings spans the gap."""
    f.blind_for += dt
    f.broken = True
    if f.started and not meet_hole(f, f.blind_for):
        f.blind_for = 0.0


@compiled
def _start(f: Ticking) -> None:
    f.started = True
    if f.modes.aligning:
        level_afresh(f, 0.0)
        return
    seat_rate(f, f.frame)
    w, origin = gyro_rate(f, f.frame), vec_at(f.origin, 0)
    put_vec(f.rate, 0, w)
    put_vec(f.force, 0, vec_at(f.frame.force, 0))
    put_vec(f.x, POSITION, sub(estimate(f, POSITION), apply(rotation_of(f), origin)))
    put_vec(f.x, VELOCITY, sub(estimate(f, VELOCITY), apply(rotation_of(f), cross(w, origin))))


@compiled
def _navigate(f: Ticking, dt: float, missing: float) -> None:
    """Propagate, then take what the sensors themselves measure."""
    blind = max(vec_at(f.frame.gyro_variance, 0)) == math.inf
    centripetal = f.at.centripetal_bias != ABSENT
    if centripetal:
        couple(f, blind)
    missed_turn, missed_velocity = bridge(f, missing) if missing > 0.0 else (ZERO, ZERO)
    before = rotation_of(f)
    propagate(f, dt)
    remember(f, dt, before)
    call(f.plug_ins.trace_transition, f)
    predict(f)
    add_process_noise(f, dt)
    if missing > 0.0:
        add_hole_noise(f, missed_turn, missed_velocity, dt)
    call(f.plug_ins.trace_prediction, f)
    _tidy(f)

    if f.has_rate and f.has_gyro:
        update_gyro(f)
    if not f.has_gyro:
        call(f.plug_ins.take_rate, f)
    elif centripetal and blind:
        call(f.plug_ins.outlast_gyros, f)
    elif centripetal:
        learn_centripetal_bias(f, dt)
    follow_motion(f, dt)
    call(f.plug_ins.hold_motion, f)


@compiled
def _tidy(f: Ticking) -> None:
    """Undo what rounding does over days."""
    if f.isolation.frames % _TIDY_EVERY == 0:
        put_mat(f.world_from_body, 0, 0, orthonormal(rotation_of(f)))
        put_mat(f.world_from_buffer, 0, 0, orthonormal(mat_at(f.world_from_buffer, 0, 0)))


@compiled
def _keep_frame(f: Ticking) -> None:
    frame, previous = f.frame, f.previous
    put_vec(previous.force, 0, vec_at(frame.force, 0))
    put_vec(previous.angular_acceleration, 0, vec_at(frame.angular_acceleration, 0))
    put_vec(previous.gyro, 0, vec_at(frame.gyro, 0))
    put_vec(previous.gyro_variance, 0, vec_at(frame.gyro_variance, 0))
    previous.accel_saturated = frame.accel_saturated


@compiled
def _state_flags(f: Ticking) -> int:
    frame, found = f.frame, f.findings
    return (
        _ALIGNING * (f.modes.aligning != 0)
        | _AT_REST * is_at_rest(f.modes)
        | _GYRO_SATURATED * (frame.gyro_saturated[0] + frame.gyro_saturated[1] + frame.gyro_saturated[2] > 0)
        | _ACCEL_SATURATED * (frame.accel_saturated != 0)
        | _UNAIDED * (not is_fixed(f.modes))
        | _HEADING_UNKNOWN * (found.oriented != 0 and not found.heading_known)
        | _FREE_FALL * (f.sensors.geometry.sees_force != 0 and is_falling(f, vec_at(frame.force, 0)))
        | _IMU_EXCLUDED * (f.isolation.listed > 0)
        | _POSITION_LOST * (f.modes.position_lost != 0)
        | _SIGN_AMBIGUOUS * (f.sign_ambiguous != 0)
        | _FIX_REJECTED * (f.rejecting != 0 and (f.time_ns - f.rejected_ns) * 1e-9 < AIDED_FOR)
    )
