"""One step of each navigation model: the estimate, and the shears of its error's transition.

The models differ in two things. The angular velocity is a state that the accelerometers carry and the
gyros measure, or it is the gyros' reading. And the step is integrated by one of four schemes.
"""

import math

from arraynav.fusion.core.error_state import estimate, gain, rotation_of
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import clear_noises, set_noise, shear, shear_mean
from arraynav.fusion.core.layout import ABSENT, ATTITUDE, POSITION, RATE, VELOCITY
from arraynav.fusion.core.process_noise import rate_noise
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    cross,
    diagonal,
    inverse,
    mat_at,
    mat_mix,
    mat_scale,
    matmul,
    mix,
    put_mat,
    put_vec,
    scale,
    skew,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.increments import exact_increment_jacobians
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.so3 import exp_so3, left_jacobian
from arraynav.fusion.sensors.geometry import ANGULAR_ACCELERATION, FORCE, of_products, of_products_jacobian
from arraynav.fusion.sensors.reduction import Frame

FIRST_ORDER, SECOND_ORDER, TWO_SAMPLE, EXACT = range(4)

_BLIND_RATE_DENSITY = 3.0  # rad2/s: how fast attitude is lost about an axis that no sensor follows
_CLIPPED_FORCE_DENSITY = 100.0  # m2/s3, likewise for velocity


@compiled
def angular_acceleration(f: Inertial, frame: Frame, w: Vec) -> Vec:
    """Carlsson, Skog and Jalden's equation 19, upper half."""
    centripetal = of_products(f.sensors.geometry.coupling, ANGULAR_ACCELERATION, w)
    return sub(
        sub(vec_at(frame.angular_acceleration, 0), centripetal), estimate(f, f.at.angular_acceleration_bias)
    )


@compiled
def _wdot_by_rate(f: Inertial, w: Vec) -> Mat:
    return mat_scale(-1.0, of_products_jacobian(f.sensors.geometry.coupling, ANGULAR_ACCELERATION, w))


@compiled
def _sensed_force(f: Inertial, frame: Frame, w: Vec) -> Vec:
    """Equation 19, lower half."""
    force = sub(vec_at(frame.force, 0), estimate(f, f.at.accel_bias))
    if f.sensors.geometry.off_centre:
        return sub(force, of_products(f.sensors.geometry.coupling, FORCE, w))
    return force


@compiled
def gyro_rate(f: Inertial, frame: Frame) -> Vec:
    return sub(vec_at(frame.gyro, 0), estimate(f, f.at.gyro_bias))


@compiled
def _lag(f: Inertial, w: Vec) -> Mat:
    """Turns a specific force that was sampled late into the axes that the body has now."""
    return mat_mix(1.0, IDENTITY, -f.x[f.at.delay], skew(w))


@compiled
def _where_measured(frame: Frame, measured: Vec, otherwise: Vec) -> Vec:
    return (
        measured[0] if frame.gyro_variance[0] < math.inf else otherwise[0],
        measured[1] if frame.gyro_variance[1] < math.inf else otherwise[1],
        measured[2] if frame.gyro_variance[2] < math.inf else otherwise[2],
    )


@compiled
def _carry_rate(f: Inertial, dt: float, w0: Vec, wdot0: Vec) -> tuple[Vec, Vec, Mat]:
    """Carry the rate state across the step.

    Returns the rate to linearise about, the prediction's distance from it, and the factor that an
    implicit step puts on the Jacobians. Linearising at the gyros' reading keeps corrections small,
    however wrong the accelerometers are.
    """
    measured = gyro_rate(f, f.frame)
    predicted = mix(1.0, w0, dt, wdot0)
    implicit = IDENTITY
    if f.scheme == TWO_SAMPLE:
        # The trapezoid rule needs wdot at the step's end, which depends on the rate there: one Newton step.
        guess = _where_measured(f.frame, measured, predicted)
        trapezoid = mix(1.0, w0, 0.5 * dt, add(wdot0, angular_acceleration(f, f.frame, guess)))
        implicit = inverse(mat_mix(1.0, IDENTITY, -0.5 * dt, _wdot_by_rate(f, guess)))
        predicted = add(guess, apply(implicit, sub(trapezoid, guess)))
    w1 = _where_measured(f.frame, measured, predicted)
    return w1, sub(predicted, w1), implicit


@compiled
def _rotation_vector(
    f: Inertial, dt: float, w0: Vec, w1: Vec, wdot0: Vec, wdot1: Vec
) -> tuple[Vec, Mat, Mat]:
    """The step's rotation vector, and its derivatives by w0 and w1."""
    none = diagonal(ZERO)
    if f.scheme == SECOND_ORDER:  # equation 14a
        k = 0.5 * dt * dt
        return mix(dt, w0, k, wdot0), mat_mix(dt, IDENTITY, k, _wdot_by_rate(f, w0)), none
    if f.scheme != TWO_SAMPLE:
        return scale(dt, w0), mat_scale(dt, IDENTITY), none
    # The integral of the cubic through both samples, and the coning term of the Bortz equation.
    k = dt * dt / 12.0
    phi = mix(0.5 * dt, add(w0, w1), k, add(sub(wdot0, wdot1), cross(w0, w1)))
    by_w0, by_w1 = skew(scale(-1.0, w1)), skew(w0)
    if f.has_rate:
        by_w0 = mat_mix(1.0, by_w0, 1.0, _wdot_by_rate(f, w0))
        by_w1 = mat_mix(1.0, by_w1, -1.0, _wdot_by_rate(f, w1))
    return phi, mat_mix(0.5 * dt, IDENTITY, k, by_w0), mat_mix(0.5 * dt, IDENTITY, k, by_w1)


@compiled
def _integrate_error(f: Inertial, source: int, to_velocity: Mat, to_position: Mat) -> None:
    shear(f, VELOCITY, source, to_velocity)
    shear(f, POSITION, source, to_position)


@compiled
def _integrate_rate_error(f: Inertial, to_velocity: Mat, to_position: Mat) -> None:
    """The same for the rate's error, wherever the model keeps it."""
    if f.has_rate:
        _integrate_error(f, RATE, to_velocity, to_position)
    else:
        _integrate_error(f, f.size, mat_scale(-1.0, to_velocity), mat_scale(-1.0, to_position))


@compiled
def _take_force(
    f: Inertial, frame: Frame, w: Vec, to_velocity: Mat, to_position: Mat
) -> tuple[Vec, Mat, Mat]:
    """Add one sample's specific force to velocity and position, through the given world-from-body weights.

    Returns the force, and the derivatives of both increments by the accelerometers' reading.
    """
    sensed = force = _sensed_force(f, frame, w)
    by_sensed = to_velocity, to_position
    if f.at.accel_scale != ABSENT or f.at.delay != ABSENT:
        lag, accel_gain = _lag(f, w), gain(f, f.at.accel_scale)
        scaled = apply(accel_gain, sensed)
        force = apply(lag, scaled)
        lagged = matmul(to_velocity, lag), matmul(to_position, lag)
        by_sensed = matmul(lagged[0], accel_gain), matmul(lagged[1], accel_gain)
        for j in range(3 if f.at.accel_scale != ABSENT else 0):
            _integrate_error(
                f, f.at.accel_scale + 3 * j, mat_scale(sensed[j], lagged[0]), mat_scale(sensed[j], lagged[1])
            )
        if f.at.delay != ABSENT:
            by_delay = transpose((cross(scaled, w), ZERO, ZERO))
            _integrate_error(f, f.at.delay, matmul(to_velocity, by_delay), matmul(to_position, by_delay))
    dv, dp = apply(to_velocity, force), apply(to_position, force)
    put_vec(f.x, VELOCITY, add(estimate(f, VELOCITY), dv))
    put_vec(f.x, POSITION, add(estimate(f, POSITION), dp))
    _integrate_error(f, ATTITUDE, skew(scale(-1.0, dv)), skew(scale(-1.0, dp)))
    if f.sensors.geometry.off_centre:
        by_rate = mat_scale(-1.0, of_products_jacobian(f.sensors.geometry.coupling, FORCE, w))
        _integrate_rate_error(f, matmul(by_sensed[0], by_rate), matmul(by_sensed[1], by_rate))
    return force, by_sensed[0], by_sensed[1]


@compiled
def _set_noises(f: Inertial, dt: float, miss: Vec, wdot0: Vec, wdot1: Vec) -> None:
    """The covariance of the white noises on the rate and on the specific force."""
    g, rate, force = f.sensors.geometry, f.size, f.size + 3
    clear_noises(f)
    clipped = _CLIPPED_FORCE_DENSITY / dt if f.frame.accel_saturated or f.previous.accel_saturated else 0.0
    set_noise(f, force, force, mat_mix(f.frame.misfit, mat_at(g.noise, FORCE, FORCE), clipped, IDENTITY))
    if f.has_rate:
        set_noise(f, rate, rate, rate_noise(f, dt, miss, wdot0, wdot1))
        if g.off_centre:
            set_noise(f, rate, force, mat_scale(-dt, mat_at(g.noise, ANGULAR_ACCELERATION, FORCE)))
        return
    now, before, blind = f.frame.gyro_variance, f.previous.gyro_variance, _BLIND_RATE_DENSITY / dt
    gyro = (
        min(max(now[0], before[0]), blind),
        min(max(now[1], before[1]), blind),
        min(max(now[2], before[2]), blind),
    )
    by_wdot = 0.25 * dt * dt * f.frame.misfit if f.scheme == SECOND_ORDER else 0.0
    wdot = mat_at(g.noise, ANGULAR_ACCELERATION, ANGULAR_ACCELERATION)
    set_noise(f, rate, rate, mat_mix(1.0, diagonal(gyro), by_wdot, wdot))


@compiled
def propagate(f: Inertial, dt: float) -> None:
    """Move the estimate from the previous frame to this one, and list the shears for `predict`."""
    w0 = estimate(f, RATE) if f.has_rate else gyro_rate(f, f.previous)
    if f.has_rate:
        wdot0 = angular_acceleration(f, f.previous, w0)
        w1, miss, implicit = _carry_rate(f, dt, w0, wdot0)
        wdot1 = angular_acceleration(f, f.frame, w1)
        if f.has_gyro and not f.sensors.geometry.sees_rotation:  # those left in use are in a line
            wdot0, wdot1 = _wdot_without_state(f, dt, gyro_rate(f, f.previous), gyro_rate(f, f.frame))
    else:
        w1, miss, implicit = gyro_rate(f, f.frame), ZERO, IDENTITY
        wdot0, wdot1 = _wdot_without_state(f, dt, w0, w1)
    _set_noises(f, dt, miss, wdot0, wdot1)
    # Each bias enters just as its noise does, so it joins the noise, and one set of shears serves both.
    rate_noises, force_noises = f.size, f.size + 3
    shear(f, force_noises, f.at.accel_bias, IDENTITY)
    if f.has_rate:
        shear(f, rate_noises, f.at.angular_acceleration_bias, mat_scale(-dt, IDENTITY))
    else:
        shear(f, rate_noises, f.at.gyro_bias, IDENTITY)

    r0, v0 = rotation_of(f), estimate(f, VELOCITY)
    put_vec(f.x, POSITION, mix(1.0, estimate(f, POSITION), dt, v0))
    f.x[POSITION + 2] -= 0.5 * dt * dt * f.gravity
    f.x[VELOCITY + 2] -= dt * f.gravity
    shear(f, POSITION, VELOCITY, mat_scale(dt, IDENTITY))
    to_velocity, to_position = _opening_weights(f, dt, r0, w0)
    force, by_velocity, by_position = _take_force(f, f.previous, w0, to_velocity, to_position)

    r1 = _turn(f, dt, w0, w1, wdot0, wdot1, implicit)
    if f.scheme == TWO_SAMPLE:
        force, a, b = _take_force(f, f.frame, w1, mat_scale(0.5 * dt, r1), mat_scale(dt * dt / 6.0, r1))
        by_velocity, by_position = mat_mix(1.0, by_velocity, 1.0, a), mat_mix(1.0, by_position, 1.0, b)
    else:
        force = _sensed_force(f, f.frame, w1)
    _integrate_error(f, force_noises, mat_scale(-1.0, by_velocity), mat_scale(-1.0, by_position))

    if f.has_rate:
        put_vec(f.x, RATE, w1)
        if f.scheme == TWO_SAMPLE:  # the miss moves all that was computed from w1
            put_vec(f.dx[0], rate_noises, apply(inverse(implicit), miss))
            shear_mean(f)
        else:
            put_vec(f.dx[0], RATE, miss)
    put_vec(f.rate, 0, w1)
    put_vec(f.angular_acceleration, 0, wdot1)
    put_vec(f.force, 0, force)
    delta_v = sub(estimate(f, VELOCITY), v0)
    put_vec(f.delta_v, 0, (delta_v[0], delta_v[1], delta_v[2] + dt * f.gravity))


@compiled
def _wdot_without_state(f: Inertial, dt: float, w0: Vec, w1: Vec) -> tuple[Vec, Vec]:
    """wdot at both ends of the step: from the array if it can tell, else from the last three gyro samples."""
    if f.sensors.geometry.sees_rotation and f.scheme != TWO_SAMPLE:
        return angular_acceleration(f, f.previous, w0), angular_acceleration(f, f.frame, w1)
    slope = scale(1.0 / dt, sub(w1, w0))
    bend = scale(dt / (dt + f.last_dt), sub(slope, vec_at(f.last_slope, 0))) if f.last_dt else ZERO
    put_vec(f.last_slope, 0, slope)
    f.last_dt = dt
    return sub(slope, bend), add(slope, bend)


@compiled
def _opening_weights(f: Inertial, dt: float, r0: Mat, w0: Vec) -> tuple[Mat, Mat]:
    """How the specific force at the step's start enters velocity and position."""
    if f.scheme == TWO_SAMPLE:  # the acceleration is linear in time
        return mat_scale(0.5 * dt, r0), mat_scale(dt * dt / 3.0, r0)
    if f.scheme != EXACT:  # it is constant: equations 14c and 14d
        return mat_scale(dt, r0), mat_scale(0.5 * dt * dt, r0)
    # Cohen's: the measurements are constant, so the force turns with the body.
    dv_dw, dv_ds, dp_dw, dp_ds = exact_increment_jacobians(w0, _sensed_force(f, f.previous, w0), dt)
    _integrate_rate_error(f, matmul(r0, dv_dw), matmul(r0, dp_dw))
    return matmul(r0, dv_ds), matmul(r0, dp_ds)


@compiled
def _turn(f: Inertial, dt: float, w0: Vec, w1: Vec, wdot0: Vec, wdot1: Vec, implicit: Mat) -> Mat:
    """Turn the body, and list the shears of attitude and rate."""
    sensed, by_w0, by_w1 = _rotation_vector(f, dt, w0, w1, wdot0, wdot1)
    r0, phi = rotation_of(f), sensed
    if f.at.gyro_scale != ABSENT:
        phi = apply(gain(f, f.at.gyro_scale), sensed)
    by_phi = matmul(r0, left_jacobian(phi))
    if f.at.gyro_scale != ABSENT:
        for j in range(3):
            shear(f, ATTITUDE, f.at.gyro_scale + 3 * j, mat_scale(sensed[j], by_phi))
        by_phi = matmul(by_phi, gain(f, f.at.gyro_scale))
    if f.has_rate:
        shear(f, ATTITUDE, RATE, matmul(by_phi, by_w0))
        share = 0.5 if f.scheme == TWO_SAMPLE else 1.0
        carried = matmul(implicit, mat_mix(1.0, IDENTITY, share * dt, _wdot_by_rate(f, w0)))
        shear(f, RATE, RATE, mat_mix(1.0, carried, -1.0, IDENTITY))
        shear(f, RATE, f.size, implicit)
        if f.scheme == TWO_SAMPLE:
            shear(f, ATTITUDE, RATE, matmul(by_phi, by_w1))
        elif f.scheme == SECOND_ORDER:
            shear(f, ATTITUDE, f.size, mat_scale(0.5 * dt, by_phi))
    else:
        shear(f, ATTITUDE, f.size, matmul(by_phi, mat_mix(-1.0, by_w0, -1.0, by_w1)))
        if f.scheme == SECOND_ORDER:
            shear(f, ATTITUDE, f.at.angular_acceleration_bias, mat_scale(-0.5 * dt * dt, by_phi))
    r1 = matmul(r0, exp_so3(phi))
    put_mat(f.world_from_body, 0, 0, r1)
    return r1
