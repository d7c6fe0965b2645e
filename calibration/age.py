"""Brings every chip's reading to one instant: half a chip period before the frame's time.

A reading that is `lag` older than that instant is short by lag x its rate of change. The gyros' disagreement
along the angular acceleration shows the lags, and `clocks` follows them. The rates of change are those of a
rigid body. Differences between frames predict them, and where frames are too far apart for that, the way
that this frame's readings vary with their lags says more. Only that product is added to a chip's reading.
"""

import math

from arraynav.calibration import clocks
from arraynav.calibration.rigid import (
    ACCEL,
    GYRO,
    NO_MOMENTS,
    Moments,
    column,
    fit_accelerometers,
    fit_gyros,
    put_block,
    solve_last_six,
    with_sensor,
)
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    apply,
    cross,
    dot,
    inverse,
    mat_mix,
    mix,
    put_vec,
    scale,
    sub,
    trace,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled

# Indices of the three vectors in `last`.
_RATE, _FORCE, _TURN = 0, 1, 2

# Slopes are averaged over a small part of one swing of a shaking hand.
_MEMORY_S = 0.05
# Many swings, so that the motion averages out of a gyro's offset.
_OFFSET_MEMORY_S = 3.0
# A difference between frames further apart than this is no slope.
_LONGEST_STEP_S = 0.1
# A variance, in any unit, that leaves no weight.
_UNKNOWN = 1e12
# Each lag is in error by about this many periods, which bounds what a regression on the lags may claim.
_LAG_ERROR = 0.05
STUCK_REPEATS = 2.0
"""A slow chip repeats one sample now and then. One that repeats more is stuck."""
# Times its noise's mean square, which a slope's must pass so that rest gets no correction.
_CLEAR_SLOPE = 2.5
# Times that noise is taken from the roughness. White noise gives 3 on average; the rest is for its scatter.
_ROUGH_NOISE = 8.0
# Periods. It bounds the age that is read off a small angular acceleration.
_WILDEST_AGE = 100.0
# Times its noise variance, which the squared angular acceleration must pass for the body to be turning.
_TURNING = 20.0
# Variances of one gyro sample. One period of age must change a reading by half a deviation to be seen.
_VISIBLE = 0.25
# Variances: at two deviations, the angular acceleration has a direction to read the ages along.
_KNOWN_DIRECTION = 4.0
# m/s2 or rad/s, which no sensor reads. A comparison with it also leaves out NaN.
_ABSURD = 1e6
# The first frame has no step to divide by.
_SHORTEST_STEP_S = 1e-6
# Keeps a variance or a pivot above zero, and is far below any real one.
_TINY = 1e-12
# 1/(m/s2)^2, to divide by when no accelerometer reads.
_LEAST_PRECISION = 1e-9


@compiled
def _slope(s: Record, which: int, value: Vec, usable: bool, dt: float) -> Vec:
    """The change of one of the body's vectors since the last frame, per second.

    Keeps the mean square of the slope (`power`) and of its change (`roughness`), which is its error.
    """
    slope = ZERO
    if not usable or dt > _LONGEST_STEP_S:
        s.known[which] = 0.0
    elif s.known[which] > 0.0:
        slope = scale(1.0 / dt, sub(value, vec_at(s.last, 3 * which)))
        change = sub(slope, vec_at(s.last_slope, 3 * which))
        share = dt / (dt + _MEMORY_S)
        s.power[which] += share * (dot(slope, slope) - s.power[which])
        s.roughness[which] += share * (dot(change, change) - s.roughness[which])
    put_vec(s.last, 3 * which, value)
    put_vec(s.last_slope, 3 * which, slope)
    s.known[which] = s.known[which] + 1.0 if usable else 0.0
    return slope


@compiled
def _prior(s: Record, which: int, slope: Vec, noise: float) -> tuple[Vec, float]:
    """A slope and its error's variance on each axis, less what `noise` explains: zero at rest."""
    kept = 1.0 - noise / s.power[which] if s.power[which] > _CLEAR_SLOPE * noise else 0.0
    return scale(kept, slope), max(0.0, s.roughness[which] - _ROUGH_NOISE * noise) / 3.0


@compiled
def _see_ages(s: Record, wdot: Vec, dt: float) -> None:
    """Read each chip's relative age from its gyro's residual along the angular acceleration."""
    step = scale(s.period, wdot)
    inverse_square = 1.0 / dot(step, step)
    across = chips = 0.0
    for k in range(s.count):
        d = column(s.residual, 3, k)
        along = dot(d, step)
        s.seen_age[k] = max(-_WILDEST_AGE, min(_WILDEST_AGE, -along * inverse_square))
        across += s.weight[GYRO, k] * (dot(d, d) - along * along * inverse_square)
        chips += 1.0 if s.weight[GYRO, k] > 0.0 else 0.0
    if chips < 3.0:
        return
    # No age explains a residual across the angular acceleration, so that shows this frame's true noise.
    variance = max(1.0, across / (2.0 * chips - 2.0)) * inverse_square
    for k in range(s.count):
        s.seen_variance[k] = variance / s.weight[GYRO, k] if s.weight[GYRO, k] > 0.0 else _UNKNOWN
    clocks.observe(s, dt)


@compiled
def _gyro_slope(s: Record, wdot: Vec, variance: float) -> Vec:
    """Improve the angular acceleration by regressing the gyros' residuals on their lags."""
    total = first = second = 0.0
    pull = ZERO
    for k in range(s.count):
        weighted = s.weight[GYRO, k] * s.lag[k]
        total += s.weight[GYRO, k]
        first += weighted
        second += weighted * s.lag[k]
        pull = mix(1.0, pull, weighted, column(s.residual, 3, k))
    if total == 0.0:
        return wdot
    stiffness = 1.0 / (variance * s.period**2) + _LAG_ERROR**2 * total
    return scale(
        1.0 / (stiffness + second - first * first / total), mix(stiffness, wdot, -1.0 / s.period, pull)
    )


@compiled
def _follow_offsets(s: Record, wdot: Vec, mean_lag: float, precision: float, dt: float) -> None:
    """Average what the lags leave of each gyro's residual: that is bias, which would pass for age."""
    worth = min(dt, _LONGEST_STEP_S) / (1.0 + _LAG_ERROR**2 * dot(wdot, wdot) * s.period**2 * precision)
    s.offset_seconds = min(s.offset_seconds + worth, _OFFSET_MEMORY_S)
    share, period = worth / (s.offset_seconds + _MEMORY_S), s.period
    for k in range(s.count):
        left = mix(1.0, column(s.residual, 3, k), period * s.lag[k] - mean_lag, wdot)
        offset = mix(1.0, column(s.offset, 3, k), share * (s.weight[GYRO, k] > 0.0), left)
        s.offset[3, k], s.offset[4, k], s.offset[5, k] = offset


@compiled
def _jerks(
    s: Record, m0: Moments, jerk: Vec, jerk_var: float, twist: Vec, twist_var: float
) -> tuple[Vec, Vec]:
    """Improve the jerk and the angular jerk (`twist`) by regressing the accelerometers' residuals on lag.

    Specific force and angular acceleration are unknowns too, since the lags have disturbed their fit.
    """
    m1, m2 = NO_MOMENTS, NO_MOMENTS
    for k in range(s.count):
        weighted, r = s.weight[ACCEL, k] * s.lag[k], column(s.position, 0, k)
        m1, m2 = with_sensor(m1, weighted, r), with_sensor(m2, weighted * s.lag[k], r)
    force, torque = ZERO, ZERO
    for k in range(s.count):
        y = scale(s.weight[ACCEL, k] * s.lag[k], column(s.residual, 0, k))
        force, torque = add(force, y), add(torque, cross(column(s.position, 0, k), y))
    put_block(s, 0, 0, m0)
    put_block(s, 6, 0, m1)
    put_block(s, 6, 6, m2)
    for i in range(6):
        variance = (jerk_var if i < 3 else twist_var) * s.period**2
        stiffness = 1.0 / (variance + _TINY) + _LAG_ERROR**2 * s.normal[i, i]
        s.normal[i, i] += _TINY * m0[0]
        s.normal[6 + i, 6 + i] += stiffness
        s.normal[12, i] = 0.0
        prior, pull = (jerk[i], force[i]) if i < 3 else (twist[i - 3], torque[i - 3])
        s.normal[12, 6 + i] = stiffness * prior - pull / s.period
    if not solve_last_six(s):
        return jerk, twist
    a = s.normal
    return (a[12, 6], a[12, 7], a[12, 8]), (a[12, 9], a[12, 10], a[12, 11])


@compiled
def _weigh(s: Record, kind: int) -> None:
    """Give no weight to a triad that is absent or stuck."""
    for k in range(s.count):
        x, y, z = sub(column(s.reading, 3 * kind, k), column(s.offset, 3 * kind, k))
        usable = (abs(x) + abs(y) + abs(z) < _ABSURD) & (s.repeats[kind, k] < STUCK_REPEATS)
        s.weight[kind, k] = s.precision[kind, k] if usable else 0.0
        s.finite[3 * kind, k] = x if usable else 0.0
        s.finite[3 * kind + 1, k] = y if usable else 0.0
        s.finite[3 * kind + 2, k] = z if usable else 0.0


@compiled
def _leave_out_clipped(s: Record, kind: int) -> bool:
    """Give no weight to clipped triads, unless most are. Returns whether most are."""
    balance = 0.0
    for k in range(s.count):
        balance += s.weight[kind, k] if s.clipped[kind, k] > 0.0 else -s.weight[kind, k]
    if balance >= 0.0:
        return True
    for k in range(s.count):
        s.weight[kind, k] = 0.0 if s.clipped[kind, k] > 0.0 else s.weight[kind, k]
    return False


@compiled
def _mean_lag(s: Record, kind: int) -> float:
    """In seconds."""
    total = lag = 0.0
    for k in range(s.count):
        total += s.weight[kind, k]
        lag += s.weight[kind, k] * s.lag[k]
    return s.period * lag / total if total > 0.0 else 0.0


@compiled
def synchronise(s: Record, dt: float) -> None:
    """Correct `reading` for its ages. `dt` is the time since the last frame."""
    clocks.advance(s, dt)
    _weigh(s, ACCEL)
    _weigh(s, GYRO)
    have_gyros, have_accels = not _leave_out_clipped(s, GYRO), not _leave_out_clipped(s, ACCEL)
    w, gyro_precision = fit_gyros(s, dt)
    force, accel_wdot, moments, precision, excess = fit_accelerometers(s, w)
    have_gyros, have_accels = have_gyros and gyro_precision > 0.0, have_accels and moments[0] > 0.0
    dt = max(dt, _SHORTEST_STEP_S)

    # The angular acceleration, from the accelerometers and from the gyros' change, each as it deserves.
    clocks.lags(s)
    then = vec_at(s.last_slope, 3 * _RATE)
    slope = _slope(s, _RATE, mix(1.0, w, _mean_lag(s, GYRO), then), have_gyros, dt)
    noise = 6.0 / (gyro_precision * dt * dt) if s.known[_RATE] > 1.0 else _UNKNOWN
    trust = 3.0 / max(noise, s.roughness[_RATE] / 3.0)
    accel_trust = 1.0 / excess if have_accels else 0.0
    covariance = inverse(mat_mix(accel_trust, precision, trust, IDENTITY))
    wdot = apply(covariance, mix(accel_trust, apply(precision, accel_wdot), trust, slope))
    turn_noise = trace(inverse(precision)) if have_accels else _UNKNOWN
    turning = dot(wdot, wdot) > _TURNING * min(noise, turn_noise)

    visible = dot(wdot, wdot) * s.period**2 * gyro_precision > _VISIBLE * s.count
    if turning and have_gyros and visible and dot(wdot, wdot) > _KNOWN_DIRECTION * trace(covariance):
        _see_ages(s, wdot, dt)
        clocks.lags(s)
    if not turning:
        wdot = ZERO
    elif have_gyros:
        wdot = _gyro_slope(s, wdot, trace(covariance) / 3.0)
    mean_lag = _mean_lag(s, GYRO)
    put_vec(s.last, 3 * _RATE, mix(1.0, w, mean_lag, wdot))
    if have_gyros:
        _follow_offsets(s, wdot, mean_lag, gyro_precision / s.count, dt)

    slope = _slope(s, _FORCE, force, have_accels, dt)
    jerk, jerk_var = _prior(s, _FORCE, slope, 6.0 / (max(moments[0], _LEAST_PRECISION) * dt * dt))
    twist, twist_var = _prior(
        s, _TURN, _slope(s, _TURN, accel_wdot, have_accels, dt), 2.0 * turn_noise / dt**2
    )
    fading = _MEMORY_S / (_MEMORY_S + dt)
    s.gyro_reach = max(fading * s.gyro_reach, dot(wdot, wdot) * s.period**2)
    s.accel_reach = max(fading * s.accel_reach, dot(slope, slope) * dt * dt)
    # Without the gyros the residuals hold the centripetal term, which the filter needs untouched.
    if have_gyros and have_accels and jerk_var + twist_var > 0.0:
        jerk, twist = _jerks(s, moments, jerk, jerk_var, twist, twist_var)
    if 0.0 < dot(wdot, wdot) + dot(jerk, jerk) + dot(twist, twist) < math.inf:
        _shift(s, wdot, jerk, twist)


@compiled
def _shift(s: Record, wdot: Vec, jerk: Vec, twist: Vec) -> None:
    """Add lag x rate of change. A stuck triad stays as it is, so that the health monitor still sees it."""
    period = s.period
    for k in range(s.count):
        seconds = period * s.lag[k]
        change = add(jerk, cross(twist, column(s.position, 0, k)))
        lag = seconds if s.repeats[ACCEL, k] < STUCK_REPEATS else 0.0
        s.reading[0, k], s.reading[1, k], s.reading[2, k] = mix(1.0, column(s.reading, 0, k), lag, change)
        lag = seconds if s.repeats[GYRO, k] < STUCK_REPEATS else 0.0
        s.reading[3, k], s.reading[4, k], s.reading[5, k] = mix(1.0, column(s.reading, 3, k), lag, wdot)
