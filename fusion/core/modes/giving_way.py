"""How the estimate gives way to measurements."""

import math

from arraynav.fusion.core.error_state import latest, stated_variances
from arraynav.fusion.core.heading_search import begin_search, hold_in_world
from arraynav.fusion.core.kalman import forget, restart, variances, widen, widen_along
from arraynav.fusion.core.layout import ATTITUDE, POSITION, VELOCITY
from arraynav.fusion.core.modes.aligning import level_afresh
from arraynav.fusion.core.modes.heading import check_heading, orient, seek_heading, take_heading
from arraynav.fusion.core.modes.reasons import (
    ATTITUDE_WRONG,
    COMPASS_CHANGED,
    FIRST_FIX,
    FIXES_RESUME,
    HEADING_WRONG,
    SOURCE_JUMPED,
    VELOCITY_WRONG,
)
from arraynav.fusion.core.modes.state import (
    ANY_SPEED,
    LINEAR_TILT,
    Navigating,
    doubt_sensors,
    keep_spread,
    note_reset,
    tilt_variance,
)
from arraynav.fusion.maths.algebra import ZERO, Vec, add, diagonal, dot, even, norm, put_vec, scale
from arraynav.fusion.maths.jit import compiled

_RELAPSE = 20.0  # seconds: a second drift within this time is no accident
_SWAMPED = 1e4  # times a measurement's variance: a state as unsure as this simply takes its value
_ALL_ROUNDING = 1e12  # the same ratio, at which an update loses all its digits


@compiled
def start_block(f: Navigating, block: int, value: Vec, variance: Vec) -> None:
    restart(f, block, diagonal(variance))
    put_vec(f.spread, block, ZERO)
    put_vec(f.x, block, value)
    hold_in_world(f, f.search, block)
    f.findings.positions_set += block == POSITION


@compiled
def _move_to(f: Navigating, block: int, residual: Vec, noise: Vec) -> None:
    """Start a block afresh where a measurement puts it. The measurement's update then gives its variance."""
    start_block(f, block, add(latest(f, block), residual), scale(_SWAMPED, noise))


@compiled
def has_outgrown(f: Navigating, noise: Vec) -> bool:
    """Whether the estimate has drifted past what an update by a fix of this variance could mend."""
    x, y, z = variances(f, POSITION)
    swamped = max(x / noise[0], y / noise[1], z / noise[2]) > _ALL_ROUNDING
    return swamped or (tilt_variance(f) > (2.0 * LINEAR_TILT) ** 2 and not f.modes.aligning)


@compiled
def resume(f: Navigating, residual: Vec, noise: Vec) -> None:
    """The first fix after the estimate `has_outgrown` them."""
    note_reset(f, FIXES_RESUME)
    _move_to(f, POSITION, residual, noise)
    if max(stated_variances(f, VELOCITY)) > ANY_SPEED**2:
        start_block(f, VELOCITY, ZERO, even(ANY_SPEED**2))
    if tilt_variance(f) > LINEAR_TILT**2:
        level_afresh(f, 0.0)


@compiled
def anchor(f: Navigating, residual: Vec, noise: Vec, velocity_known: bool) -> None:
    """The first fix. Until now, the body's velocity at the start was zero by convention."""
    found = f.findings
    _move_to(f, POSITION, residual, noise)
    if not (velocity_known or found.velocity_measured):
        widen(f, VELOCITY, even(ANY_SPEED**2))
    if not found.resets[FIRST_FIX]:
        put_vec(found.first_shift, 0, residual)
    found.anchored = True
    note_reset(f, FIRST_FIX)
    orient(f)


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
    keep_spread(f)
    _move_to(f, POSITION, residual, noise)
    start_block(f, VELOCITY, add(latest(f, VELOCITY), drift), even(speed * speed))
    if m.drifts > 1 or overloaded:
        note_reset(f, ATTITUDE_WRONG)
        doubt_sensors(f, min(tilt, LINEAR_TILT))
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
def open_velocity(f: Navigating, error: Vec) -> None:
    """The first measurement of a velocity that was only the convention of a start shows this error."""
    widen(f, VELOCITY, even(dot(error, error)))
    widen_along(f, VELOCITY, scale(math.sqrt(_SWAMPED), error))


@compiled
def follow_velocity(f: Navigating, error: Vec, seconds: float, own_fault: bool) -> None:
    """A source has shown this error of the velocity for so long. It counts as in `follow_drift`."""
    m, speed = f.modes, norm(error)
    relapsed, m.since_drift = m.since_drift < _RELAPSE or m.overloaded, 0.0
    tilt = min(2.0 * speed / (f.gravity * max(m.unconfirmed_for, 1.0)), LINEAR_TILT)
    open_velocity(f, error)
    widen_along(f, POSITION, scale(seconds, error))
    note_reset(f, ATTITUDE_WRONG if relapsed else VELOCITY_WRONG)
    if relapsed:
        doubt_sensors(f, tilt)
    elif own_fault:
        widen(f, ATTITUDE, (tilt * tilt, tilt * tilt, 0.0))
    if m.since_world < math.inf:
        check_heading(f, True)


@compiled
def seat_state(f: Navigating, state: int, value: float, variance: float) -> None:
    """Start one of a source's own states afresh."""
    forget(f, state, 1, variance)
    f.x[state] = value


@compiled
def note_change(f: Navigating, of_compass: bool) -> None:
    """A source has changed, and its own states follow it."""
    note_reset(f, COMPASS_CHANGED if of_compass else SOURCE_JUMPED)


@compiled
def turn_to_course(f: Navigating, yaw: int) -> None:
    """The state `yaw`, of an IMU in its vehicle, has been explaining a wrong heading."""
    take_heading(f, -f.x[yaw] - f.dx[0, yaw], f.prior[yaw], HEADING_WRONG)
    doubt_sensors(f, 0.0)
    seat_state(f, yaw, 0.0, f.prior[yaw])
    f.findings.heading_shown = True
