"""The filter's modes, and every reset. No other module sets a mode or starts a state afresh.

The aids bring evidence; this module decides what follows from it. Each reset is the smallest that will do,
and is counted under its reason.
"""

import math
from typing import TYPE_CHECKING, Annotated

import numpy as np

from arraynav.fusion.core.error_state import estimate, latest, rotation_of, stated_variances, turn_world
from arraynav.fusion.core.heading_search import (
    HeadingSearch,
    absorb_drift,
    admit_heading_error,
    begin_search,
    end_search,
    hold_in_world,
    take_best_heading,
    weigh_headings,
)
from arraynav.fusion.core.holes import missed_turn
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import (
    clear_noises,
    covariance_of,
    forget,
    limit_variance,
    predict,
    restart,
    shear,
    variance_of,
    variances,
    widen,
    widen_along,
    widen_state,
    widen_travel,
)
from arraynav.fusion.core.layout import (
    ABSENT,
    ANY_HEADING,
    ATTITUDE,
    CERTAIN,
    HEADING,
    POSITION,
    RATE,
    VELOCITY,
)
from arraynav.fusion.core.levelling import (
    LEVELLING_S,
    TILT_IN_MOTION,
    Levelling,
    begin_levelling,
    hand_over,
    level,
    saw_gravity,
)
from arraynav.fusion.core.window import BLOCK_S, spoil
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    diagonal,
    dot,
    even,
    mat_scale,
    mix,
    norm,
    put_mat,
    put_vec,
    scale,
    squares,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import Vector, floats, integers
from arraynav.fusion.maths.so3 import exp_so3, rotation

REASONS = {
    "first_fix": "the position starts from the first fix",
    "fixes_resume": "the estimate had drifted too far for an update, so it starts from the fix",
    "heading_found": "the motion has shown the heading",
    "heading_lost": "the heading has drifted too far, and is sought afresh",
    "heading_wrong": "the measurements fit another heading far better, so it is sought afresh",
    "source_jumped": "a source kept to a new value, and the estimate has moved there",
    "velocity_wrong": "the fixes kept drawing away, so position and velocity start from them",
    "attitude_wrong": "the fixes kept drawing away again, so tilt, heading and biases are in doubt",
    "rest_taken_back": "the fixes show that what passed for a rest was travel",
    "rest_contradicts": "a rest shows that the tilt or the velocity was wrong",
    "bias_too_large": "a rest shows a bias beyond its stated deviation",
    "long_hole": "too much may have happened while readings were missing, so the filter levels itself afresh",
    "tilt_lost": "the tilt has drifted beyond use, so the filter levels itself afresh",
    "rate_wrong": "the accelerometers show another rate of turn",
    "unsound": "the estimate holds numbers that cannot be right, so the filter starts over",
}
(
    FIRST_FIX,
    FIXES_RESUME,
    HEADING_FOUND,
    HEADING_LOST,
    HEADING_WRONG,
    SOURCE_JUMPED,
    VELOCITY_WRONG,
    ATTITUDE_WRONG,
    REST_TAKEN_BACK,
    REST_CONTRADICTS,
    BIAS_TOO_LARGE,
    LONG_HOLE,
    TILT_LOST,
    RATE_WRONG,
    UNSOUND,
) = range(len(REASONS))

AIDED_FOR = 2.0  # seconds after a measurement
ANY_SPEED = 30.0  # m/s
LINEAR_TILT = 0.3  # radians: a larger error is levelled away, since an update would not find it
DECISIVE = 25.0  # squared deviations, which chance reaches once in 60,000 tries on three axes
LOG = 16  # the newest resets, for whoever reports them

_WALKING = 1.0  # m/s: the deviation of the velocity at a start, until fixes say that it may be anything
_UNSEEN_ACCELERATION = 3.0  # m/s2, while the filter is not navigating
_UNSEEN_RATE = 1.0  # rad/s, likewise
_COASTS_FOR = 2.0  # seconds for which a velocity is carried into a long hole
_HEADING_FOUND = 0.2  # radians of deviation: small enough for the linear model,
_HEADING_LOST = 0.5  # and too large for it
_SEARCH_REMEMBERS = 5.0  # seconds: the age of the evidence for a heading, roughly
# radians that the gyros may add to the heading's error before the search takes them over
_SEARCH_DRIFT = 0.01
_BETTER_HEADING = 2.0  # squared deviations: a smaller lead is not worth a jump of the published heading
_LOST_TILT = 1.0  # radians of deviation
_LOST_SPEED = 1e4  # m/s
_FORGOTTEN = 60.0  # seconds: starting over is like a hole of this length
_RELAPSE = 20.0  # seconds: a second drift within this time is no accident
_SWAMPED = 1e4  # times a measurement's variance: a state as unsure as this simply takes its value
_ALL_ROUNDING = 1e12  # the same ratio, at which an update loses all its digits
_SMALL_ANGLE = 0.05  # radians: the products of smaller errors are lost in the sensors' noise
_ERRORS_LAST = 5.0  # seconds for which such a product keeps its sign
_SLIP_WITHOUT_GYROS = 0.5  # the same, where only accelerometers follow the turn
_WOBBLE = 0.02  # radians: smaller turns to and fro are vibration
_SLIP = 0.02  # of each tilting turn: the error that a cheap gyro's scale adds, if the model leaves it out
_ALIASED = 0.1  # radians in one frame, past which the readings no longer describe the motion
_FALLING = 0.1  # of gravity


class Modes:
    aligning: bool
    resting: bool  # by the weight of the evidence
    standing: bool  # a foot, on the ground
    since_aided: float
    # How far the estimate may be off beyond its covariance, from the motion since it was last confirmed:
    tilted_by: Vector  # the turn of the last moments, in which vibration cancels
    tilting: float  # radians turned about level axes
    overloaded: bool  # whether the sensors lost track
    unconfirmed_for: float
    since_drift: float
    drifts: int  # in a row


class Findings:
    """What outlasts a start over."""

    anchored: bool  # whether the position is in the measurements' frame
    heading_known: bool
    checks_heading: bool  # a setting: whether a heading that is taken as known may be overturned
    first_shift: Vector  # what the first fix added to the position
    first_turn: float  # and what finding the heading added to that
    first_heading_found: bool
    resets: Annotated[np.ndarray, integers(len(REASONS))]
    log: Annotated[np.ndarray, integers(LOG, 2)]  # a ring of times and reasons
    logged: int


class Navigating(Inertial):
    modes: Modes
    findings: Findings
    levelling: Levelling
    search: HeadingSearch
    last_position: Vector  # as published
    last_orientation: Annotated[np.ndarray, floats(4)]
    if TYPE_CHECKING:  # `state.py` lays these over the fields that starting over renews
        words: np.ndarray
        words_at_start: np.ndarray


@compiled
def note_reset(f: Navigating, reason: int) -> None:
    found = f.findings
    found.resets[reason] += 1
    found.log[found.logged % LOG, 0], found.log[found.logged % LOG, 1] = f.time_ns, reason
    found.logged += 1


# ---- Aided, and at rest


@compiled
def is_aided(m: Modes) -> bool:
    return m.since_aided <= AIDED_FOR


@compiled
def is_at_rest(m: Modes) -> bool:
    return (m.resting != 0 or m.standing != 0) and not m.aligning


@compiled
def set_resting(m: Modes, resting: bool) -> None:
    m.resting = resting


@compiled
def set_standing(m: Modes, standing: bool) -> None:
    m.standing = standing


@compiled
def confirm(m: Modes) -> None:
    """Something outside the integration has agreed with the estimate."""
    m.tilting, m.overloaded, m.unconfirmed_for = 0.0, False, 0.0
    put_vec(m.tilted_by, 0, ZERO)


@compiled
def note_aiding(m: Modes) -> None:
    m.since_aided = 0.0


@compiled
def unmodelled_tilt(m: Modes) -> float:
    """A deviation, in radians."""
    return math.pi if m.overloaded else _SLIP * m.tilting


@compiled
def pass_time(f: Navigating, dt: float) -> None:
    m = f.modes
    m.since_aided += dt
    m.since_drift += dt
    m.unconfirmed_for += dt


@compiled
def follow_motion(f: Navigating, dt: float) -> None:
    """After each step: note what may have spoilt it, and whether the heading still holds."""
    m, w, force = f.modes, apply(rotation_of(f), vec_at(f.rate, 0)), vec_at(f.frame.force, 0)
    turn = mix(1.0, vec_at(m.tilted_by, 0), dt, (w[0], w[1], 0.0))
    if dot(turn, turn) > _WOBBLE**2:
        m.tilting += norm(turn) * (1.0 if f.has_gyro else _SLIP_WITHOUT_GYROS / _SLIP)
        turn = ZERO
    put_vec(m.tilted_by, 0, turn)
    m.overloaded |= (
        f.frame.accel_saturated != 0
        or (f.has_gyro != 0 and max(vec_at(f.frame.gyro_variance, 0)) == math.inf)
        or dot(w, w) * f.period**2 > _ALIASED**2
        or is_falling(f, force)
    )
    limit_variance(f, HEADING, ANY_HEADING)
    if not f.findings.anchored:
        return
    drift = variance_of(f, HEADING)
    if not f.findings.heading_known:
        _hand_drift_to_search(f, drift, dt)
    elif drift > _HEADING_LOST**2:
        seek_heading(f, True)
        note_reset(f, HEADING_LOST)
    _allow_for_large_errors(f, dt)


@compiled
def _hand_drift_to_search(f: Navigating, drift: float, dt: float) -> None:
    """While the heading is sought, the filter keeps next to no heading error of its own.

    With a wrong heading it would explain the fixes by turning, and learn a bias for that.
    """
    f.search.drifting_for += dt
    if drift > _SEARCH_DRIFT**2:
        # A drift that comes from a bias adds up in step, for as long as the search remembers.
        absorb_drift(f, f.search, drift * max(1.0, _SEARCH_REMEMBERS / f.search.drifting_for))
        broken = f.broken
        forget(f, HEADING, 1, CERTAIN)
        f.broken, f.search.drifting_for = broken, 0.0


@compiled
def _allow_for_large_errors(f: Navigating, dt: float) -> None:
    """The filter is linear in its errors. What their products add is noise, or fixes would teach it lies."""
    tilt2 = max(0.0, _tilt_variance(f) + f.spread[ATTITUDE] - _SMALL_ANGLE**2)
    heading2 = max(0.0, variance_of(f, HEADING) - _SMALL_ANGLE**2)
    drift2 = 0.0 if f.findings.heading_known else _heading_bias_variance(f) * _SEARCH_REMEMBERS**2
    if tilt2 + heading2 + drift2 == 0.0:
        return
    lasting = _ERRORS_LAST * dt
    level = (f.delta_v[0] ** 2 + f.delta_v[1] ** 2) / (dt * dt)
    across = 0.25 * (f.gravity**2 * tilt2 * heading2 + 2.0 * level * (heading2**2 + drift2))
    widen(f, VELOCITY, scale(lasting, (across, across, (f.gravity * tilt2) ** 2)))
    if f.has_gyro:
        widen(f, ATTITUDE, even(0.25 * lasting * (tilt2 + heading2) * _tilting_bias_variance(f)))


@compiled
def _heading_bias_variance(f: Navigating) -> float:
    if not f.has_gyro:
        return 0.0
    up = rotation_of(f)[2]
    return dot(up, apply(covariance_of(f, f.at.gyro_bias, f.at.gyro_bias), up))


@compiled
def _tilting_bias_variance(f: Navigating) -> float:
    r, bias = rotation_of(f), covariance_of(f, f.at.gyro_bias, f.at.gyro_bias)
    return 0.5 * (dot(r[0], apply(bias, r[0])) + dot(r[1], apply(bias, r[1])))


@compiled
def is_falling(f: Navigating, force: Vec) -> bool:
    return dot(force, force) < (_FALLING * f.gravity) ** 2


# ---- Aligning, and lost


@compiled
def level_afresh(f: Navigating, gap: float) -> None:
    """Keep heading, velocity, position and biases, less sure by what `gap` seconds unseen may have done."""
    m, velocity = f.modes, latest(f, VELOCITY)
    speed2, doubt2 = dot(velocity, velocity), max(stated_variances(f, VELOCITY))
    gained2 = min(_UNSEEN_ACCELERATION * gap, ANY_SPEED) ** 2
    if m.overloaded or gap > _COASTS_FOR:
        doubt2 += speed2
    doubt2 = min(max(doubt2, _WALKING**2) + gained2, (3.0 * ANY_SPEED) ** 2)
    moved = mix(1.0, latest(f, POSITION), min(gap, _COASTS_FOR), velocity)
    position = max(stated_variances(f, POSITION)) + 0.5 * doubt2 * gap**2
    forget(f, HEADING, 1, min(variance_of(f, HEADING) + (_UNSEEN_RATE * gap) ** 2, ANY_HEADING))
    forget(f, ATTITUDE, 2, TILT_IN_MOTION**2)
    forget(f, VELOCITY, 3, doubt2)
    forget(f, POSITION, 3, position)
    put_vec(f.x, POSITION, moved)
    put_vec(f.x, VELOCITY, velocity if doubt2 < speed2 < (3.0 * ANY_SPEED) ** 2 else ZERO)
    begin_levelling(f, f.levelling)
    m.aligning, m.resting, m.standing, m.tilting, m.overloaded = True, False, False, 0.0, False
    if f.searching:
        begin_search(f, f.search, True)


@compiled
def align(f: Navigating, w: Vec, dt: float) -> None:
    """One frame of levelling, at the rate `w`. Without a tilt, the velocity can only be held."""
    a = f.levelling
    level(f, a, w, dt)
    clear_noises(f)
    if f.findings.anchored or not a.first:
        put_vec(f.x, POSITION, mix(1.0, estimate(f, POSITION), dt, estimate(f, VELOCITY)))
        shear(f, POSITION, VELOCITY, mat_scale(dt, IDENTITY))
        widen(f, VELOCITY, even(_UNSEEN_ACCELERATION**2 * LEVELLING_S * dt))
    predict(f)


@compiled
def finish_aligning(f: Navigating) -> bool:
    """Start to navigate, if gravity has been seen for long enough. Returns whether that is now."""
    if not f.modes.aligning or f.levelling.elapsed < LEVELLING_S:
        return False
    if not saw_gravity(f, f.levelling):
        level_afresh(f, 0.0)
        return False
    hand_over(f, f.levelling)
    f.modes.aligning = False
    return True


@compiled
def meet_hole(f: Navigating, missing: float) -> bool:
    """Returns whether the motion can be carried across so many missing seconds."""
    f.modes.resting &= missing < BLOCK_S
    if missed_turn(f, missing) < LINEAR_TILT**2 and not (f.modes.aligning and missing > LEVELLING_S):
        return True
    if not f.modes.aligning:
        note_reset(f, LONG_HOLE)
    level_afresh(f, missing)
    spoil(f.window)
    return False


@compiled
def check_tilt(f: Navigating) -> None:
    velocity = estimate(f, VELOCITY)
    if _tilt_variance(f) > _LOST_TILT**2 or dot(velocity, velocity) > _LOST_SPEED**2:
        note_reset(f, TILT_LOST)
        level_afresh(f, 0.0)


@compiled
def start_over(f: Navigating) -> None:
    """Put the filter back as it was set up, at the last pose that was published."""
    for i in range(len(f.words)):
        f.words[i] = f.words_at_start[i]
    q = f.last_orientation
    put_mat(f.world_from_body, 0, 0, rotation((q[0], q[1], q[2], q[3])))
    put_vec(f.x, POSITION, vec_at(f.last_position, 0))
    f.levelling.first = False
    note_reset(f, UNSOUND)
    level_afresh(f, _FORGOTTEN)
    if f.findings.anchored:
        seek_heading(f, True)


# ---- The heading


@compiled
def seek_heading(f: Navigating, velocity_is_the_worlds: bool) -> None:
    _keep_spread(f)
    forget(f, HEADING, 1, CERTAIN)  # the search holds its error now
    begin_search(f, f.search, velocity_is_the_worlds)
    f.findings.heading_known = False


@compiled
def check_heading(f: Navigating, velocity_is_the_worlds: bool) -> None:
    """Weigh the other headings against one that is taken as known, until the motion has decided."""
    if f.findings.checks_heading and not f.searching:
        begin_search(f, f.search, velocity_is_the_worlds)


@compiled
def _keep_spread(f: Navigating) -> None:
    for block in (ATTITUDE, VELOCITY, POSITION):
        widen(f, block, vec_at(f.spread, block))
        put_vec(f.spread, block, ZERO)


@compiled
def judge_heading(f: Navigating, excess: float) -> None:
    """After a measurement in the world's axes. `excess` is as for `weigh_headings`."""
    h, found = f.search, f.findings
    if not f.searching or f.modes.aligning:
        return
    weigh_headings(f, h, excess)
    if found.heading_known:
        if h.far_lead > 0.5 * DECISIVE:
            note_reset(f, HEADING_WRONG)
            _doubt_sensors(f, 0.5 * TILT_IN_MOTION)
            widen(f, VELOCITY, even(_WALKING**2))
            seek_heading(f, True)
        elif h.far_lead < -DECISIVE:
            end_search(f)
        return
    sure = h.variance < _HEADING_FOUND**2
    if sure or h.lead > _BETTER_HEADING:
        turn = take_best_heading(f, h)
        found.first_turn += 0.0 if found.first_heading_found else turn
        weigh_headings(f, h, excess)
    if sure:
        admit_heading_error(f, h)
        if f.has_gyro:  # the evidence is some seconds old, and a bias has turned the heading since
            shear(f, ATTITUDE, f.at.gyro_bias, (ZERO, ZERO, scale(-_SEARCH_REMEMBERS, rotation_of(f)[2])))
        end_search(f)
        note_reset(f, HEADING_FOUND)
        found.heading_known = found.first_heading_found = True
        check_heading(f, True)


# ---- Giving way to measurements


@compiled
def _afresh(f: Navigating, block: int, value: Vec, variance: Vec) -> None:
    restart(f, block, diagonal(variance))
    put_vec(f.spread, block, ZERO)
    put_vec(f.x, block, value)
    hold_in_world(f, f.search, block)


@compiled
def _move_to(f: Navigating, block: int, residual: Vec, noise: Vec) -> None:
    """Start a block afresh where a measurement puts it. The measurement's update then gives its variance."""
    _afresh(f, block, add(latest(f, block), residual), scale(_SWAMPED, noise))


@compiled
def has_outgrown(f: Navigating, noise: Vec) -> bool:
    """Whether the estimate has drifted past what an update by a fix of this variance could mend."""
    x, y, z = variances(f, POSITION)
    swamped = max(x / noise[0], y / noise[1], z / noise[2]) > _ALL_ROUNDING
    return swamped or (_tilt_variance(f) > (2.0 * LINEAR_TILT) ** 2 and not f.modes.aligning)


@compiled
def resume(f: Navigating, residual: Vec, noise: Vec) -> None:
    """The first fix after the estimate `has_outgrown` them."""
    note_reset(f, FIXES_RESUME)
    _move_to(f, POSITION, residual, noise)
    if max(stated_variances(f, VELOCITY)) > ANY_SPEED**2:
        _afresh(f, VELOCITY, ZERO, even(ANY_SPEED**2))
    if _tilt_variance(f) > LINEAR_TILT**2:
        level_afresh(f, 0.0)


@compiled
def _tilt_variance(f: Navigating) -> float:
    return max(variance_of(f, ATTITUDE), variance_of(f, ATTITUDE + 1))


@compiled
def anchor(f: Navigating, residual: Vec, noise: Vec, velocity_known: bool) -> None:
    """The first fix. Until now, the body's velocity at the start was zero by convention."""
    found = f.findings
    _move_to(f, POSITION, residual, noise)
    if not velocity_known:
        widen(f, VELOCITY, even(ANY_SPEED**2))
    put_vec(found.first_shift, 0, residual)
    found.anchored = True
    note_reset(f, FIRST_FIX)
    if found.heading_known:
        check_heading(f, False)
    else:
        seek_heading(f, False)


@compiled
def follow_jump(f: Navigating, block: int, residual: Vec, noise: Vec) -> None:
    """A source has moved, and goes on as the estimate does. That costs its own block, and nothing else."""
    _move_to(f, block, residual, noise)
    note_reset(f, SOURCE_JUMPED)


@compiled
def follow_drift(f: Navigating, residual: Vec, noise: Vec, drift: Vec, own_fault: bool) -> None:
    """The fixes draw away from the estimate at `drift` m/s.

    Unless the estimate was in doubt already (`own_fault`), that is no evidence against the attitude the
    first time. The second time it is, and the third time the attitude is given up.
    """
    m = f.modes
    m.drifts = m.drifts + 1 if m.since_drift < _RELAPSE else 1
    m.since_drift = 0.0
    speed, overloaded = norm(drift), m.overloaded
    tilt = 2.0 * speed / (f.gravity * max(m.unconfirmed_for, 1.0))  # what would explain the drift
    _keep_spread(f)
    _move_to(f, POSITION, residual, noise)
    _afresh(f, VELOCITY, add(latest(f, VELOCITY), drift), even(speed * speed))
    if m.drifts > 1 or overloaded:
        note_reset(f, ATTITUDE_WRONG)
        _doubt_sensors(f, min(tilt, LINEAR_TILT))
        if m.drifts > 2 or tilt > LINEAR_TILT or overloaded:
            level_afresh(f, 0.0)
        seek_heading(f, True)
        return
    note_reset(f, VELOCITY_WRONG)
    if own_fault:
        widen(f, ATTITUDE, (tilt * tilt, tilt * tilt, 0.0))
    if f.searching:
        begin_search(f, f.search, True)
    check_heading(f, True)


@compiled
def _doubt_sensors(f: Navigating, tilt: float) -> None:
    """The biases may have been explaining some other error, so learnt and nominal values stay open."""
    widen(f, ATTITUDE, (tilt * tilt, tilt * tilt, 0.0))
    for i in range(f.at.gyro_bias if f.has_gyro else f.at.accel_bias, f.base_size):
        widen_state(f, i, max(0.0, f.prior[i] + f.x[i] ** 2 - variance_of(f, i)))


# ---- Giving way to a rest, and taking one back


@compiled
def correct_by_rest(f: Navigating, tilt: Vec, velocity: Vec, news: bool) -> None:
    """A rest shows these errors, which the covariance did not allow. It is counted once, as `news`."""
    if news:
        note_reset(f, REST_CONTRADICTS)
    seconds = f.modes.unconfirmed_for
    widen_along(f, ATTITUDE, tilt)
    widen(f, ATTITUDE, (0.0, 0.0, 0.5 * dot(tilt, tilt)))
    widen_along(f, VELOCITY, velocity)
    widen(f, POSITION, even(dot(velocity, velocity) * min(seconds, 60.0) ** 2 / 12.0))


@compiled
def level_at_rest(f: Navigating) -> None:
    """A rest shows a tilt error too large for an update."""
    note_reset(f, REST_CONTRADICTS)
    f.modes.overloaded = True
    level_afresh(f, 0.0)


@compiled
def admit_accel_bias(f: Navigating, variance: float, large: bool) -> None:
    """Gravity's length shows one component of the bias, and so how large the others may be."""
    if large:
        note_reset(f, BIAS_TOO_LARGE)
    widen(f, f.at.accel_bias, even(variance))


@compiled
def admit_gyro_bias(f: Navigating, bias: Vec, variance: float, seconds: float) -> None:
    """A rest shows that the gyros have had this much more bias, for so long. Undo the turn that it made."""
    note_reset(f, BIAS_TOO_LARGE)
    turn = apply(rotation_of(f), scale(-seconds, bias))
    put_vec(f.x, f.at.gyro_bias, add(estimate(f, f.at.gyro_bias), bias))
    widen(f, f.at.gyro_bias, even(variance + 0.01 * dot(bias, bias)))
    if f.has_rate:
        put_vec(f.x, RATE, sub(estimate(f, RATE), bias))
        widen(f, RATE, even(variance + 0.01 * dot(bias, bias)))
    put_vec(f.rate, 0, sub(vec_at(f.rate, 0), bias))
    turn_world(f, exp_so3(turn))
    tilt2 = turn[0] ** 2 + turn[1] ** 2
    widen(f, ATTITUDE, (tilt2, tilt2, variance * seconds**2))
    widen_travel(f, even((0.5 * f.gravity * seconds) ** 2 * min(tilt2, 1.0)), seconds / 3.0)


@compiled
def take_back_rest(
    f: Navigating, before: np.ndarray, velocity: Vec, variance: Vec, lasted: float, unfixed: float
) -> None:
    """A rest that `lasted` so long was travel. `before` has the estimate and the variances from before it.

    It may also have been a steady push or turn, which it took for tilt and bias. The position has had no
    fix for `unfixed` seconds.
    """
    note_reset(f, REST_TAKEN_BACK)
    _keep_spread(f)
    speed2, up = dot(velocity, velocity) + max(variance), rotation_of(f)[2]
    turn = dot(up, sub(latest(f, f.at.gyro_bias), vec_at(before[0], f.at.gyro_bias))) if f.has_gyro else 0.0
    tilt2 = min(speed2 * (1.0 / lasted**2 + turn * turn) / f.gravity**2, before[1, ATTITUDE])
    widen(f, ATTITUDE, (tilt2, tilt2, 0.0))
    if f.has_gyro:
        doubt = min(tilt2 / lasted**2, before[1, f.at.gyro_bias])
        for block in (f.at.gyro_bias, f.at.angular_velocity):
            if block != ABSENT:
                widen(f, block, even(doubt))
                widen_along(f, block, scale(turn, up))
    forget(f, VELOCITY, 3, CERTAIN)
    widen_travel(f, variance, unfixed)
    widen(f, POSITION, scale(0.25 * min(lasted, unfixed) ** 2, squares(velocity)))
    put_vec(f.x, VELOCITY, velocity)
    f.modes.resting = False
    if f.searching:
        begin_search(f, f.search, True)


# ---- Without gyros


@compiled
def seat(f: Navigating, w: Vec, covariance: Mat) -> None:
    """Replace the filter's rate."""
    restart(f, RATE, covariance)
    put_vec(f.x, RATE, w)


@compiled
def admit_wrong_rate(f: Navigating, error: Vec, seconds: float) -> None:
    """Widen the pose's covariance for a rate that has been wrong by `error`."""
    if f.modes.aligning:
        return
    note_reset(f, RATE_WRONG)
    f.modes.overloaded = True
    turn = apply(rotation_of(f), scale(seconds, error))
    turn = scale(min(1.0, math.pi / max(norm(turn), 1e-9)), turn)
    widen_along(f, ATTITUDE, turn)
    speed2 = (0.5 * f.gravity * seconds) ** 2 * min(turn[0] ** 2 + turn[1] ** 2, 1.0)
    widen(f, VELOCITY, even(speed2))
    widen(f, POSITION, even(speed2 * seconds**2 / 9.0))
