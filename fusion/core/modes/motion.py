"""What each step does to the modes."""

import math

from arraynav.fusion.core.error_state import rotation_of
from arraynav.fusion.core.heading_search import absorb_drift
from arraynav.fusion.core.kalman import covariance_of, forget, limit_variance, variance_of, widen
from arraynav.fusion.core.layout import ANY_HEADING, ATTITUDE, CERTAIN, HEADING, VELOCITY
from arraynav.fusion.core.modes.heading import SEARCH_REMEMBERS, seek_heading
from arraynav.fusion.core.modes.reasons import HEADING_LOST
from arraynav.fusion.core.modes.state import SLIP, Navigating, is_falling, note_reset, tilt_variance
from arraynav.fusion.maths.algebra import ZERO, apply, dot, even, mix, norm, put_vec, scale, vec_at
from arraynav.fusion.maths.jit import compiled

_HEADING_LOST = 0.5  # radians of deviation: too large for the linear model
# radians that the gyros may add to the heading's error before the search takes them over
_SEARCH_DRIFT = 0.01
_SMALL_ANGLE = 0.05  # radians: the products of smaller errors are lost in the sensors' noise
_ERRORS_LAST = 5.0  # seconds for which such a product keeps its sign
_SLIP_WITHOUT_GYROS = 0.5  # `SLIP`, where only accelerometers follow the turn
_WOBBLE = 0.02  # radians: smaller turns to and fro are vibration
_ALIASED = 0.1  # radians in one frame, past which the readings no longer describe the motion


@compiled
def follow_motion(f: Navigating, dt: float) -> None:
    """After each step: note what may have spoilt it, and whether the heading still holds."""
    m, w, force = f.modes, apply(rotation_of(f), vec_at(f.rate, 0)), vec_at(f.frame.force, 0)
    turn = mix(1.0, vec_at(m.tilted_by, 0), dt, (w[0], w[1], 0.0))
    if dot(turn, turn) > _WOBBLE**2:
        m.tilting += norm(turn) * (1.0 if f.has_gyro else _SLIP_WITHOUT_GYROS / SLIP)
        turn = ZERO
    put_vec(m.tilted_by, 0, turn)
    m.overloaded |= (
        f.frame.accel_saturated != 0
        or (f.has_gyro != 0 and max(vec_at(f.frame.gyro_variance, 0)) == math.inf)
        or dot(w, w) * f.period**2 > _ALIASED**2
        or is_falling(f, force)
        or f.frame.misfit * f.sensors.count > f.sensors.accel_weight * f.gravity**2  # no rigid body reads so
    )
    limit_variance(f, HEADING, ANY_HEADING)
    if not f.findings.oriented:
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
    f.search.seconds += dt
    f.search.drifting_for += dt
    if drift > _SEARCH_DRIFT**2:
        # A drift that comes from a bias adds up in step, for as long as the search remembers.
        absorb_drift(f, f.search, drift * max(1.0, SEARCH_REMEMBERS / f.search.drifting_for))
        broken = f.broken
        forget(f, HEADING, 1, CERTAIN)
        f.broken, f.search.drifting_for = broken, 0.0


@compiled
def _allow_for_large_errors(f: Navigating, dt: float) -> None:
    """The filter is linear in its errors. What their products add is noise, or fixes would teach it lies."""
    tilt2 = max(0.0, tilt_variance(f) + f.spread[ATTITUDE] - _SMALL_ANGLE**2)
    heading2 = max(0.0, variance_of(f, HEADING) - _SMALL_ANGLE**2)
    drift2 = 0.0 if f.findings.heading_known else _heading_bias_variance(f) * SEARCH_REMEMBERS**2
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
