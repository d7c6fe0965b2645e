"""Process noise beyond the sensors' own: wandering biases and violent motion."""

import math

import numpy as np

from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import variance_of, wander, widen, widen_state
from arraynav.fusion.core.layout import ATTITUDE, POSITION, RATE, VELOCITY
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    Mat,
    Vec,
    diagonal,
    dot,
    mat_at,
    mat_mix,
    mix,
    norm,
    put_vec,
    sub,
    trace,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.sensors.geometry import ANGULAR_ACCELERATION, FORCE
from arraynav.fusion.sensors.reduction import GYRO

LASTING = 0.3
"""Seconds for which an error that is not white is taken to last. As white noise it counts once a frame."""

_BEYOND_NOISE = 3.0  # times the variance that noise explains, which a square must pass to count as motion
_WRONG_MODEL = 9.0  # squared deviations of a miss
_FRAMES_MISSING = 2.5  # periods: the cubic through a step's ends bridges one missing frame, and no more
_MISPLACEMENT = 3e-4  # metres: each chip's sensing point is this uncertain
_UNSAMPLED = 0.03  # the share of wdot's squared change over a step that the trapezoid rule may miss
_CLIPPED_ANGULAR_ACCELERATION = 1e3  # rad/s2: the error of wdot from saturated accelerometers
_UNSEEN_MEAN_WDOT = 5.0  # rad/s2: of its mean while frames are missing
# Times the gyros' variance. IMUs that had to align themselves are not rigid or exact enough for their
# accelerometers to improve on gyros. They carry the rate only while those are out.
_GYROS_LEAD = 10.0

# The schemes follow a smooth signal. One that is too fast for the frame rate shows in its third
# difference, and about this share of that ends up in the integral.
ALIASED = 0.1
CONSUMER_MOTION_NOISE = 2e-4
"""The `motion_noise` of the chips for which that share holds. Better sensors filter their signals better."""
_DIFFERENCES, _STAGES = 3, 5  # frames that the third difference looks back, and with the two means below
_THIRD_DIFFERENCE_GAIN = 20.0  # of white noise's variance
# IMUs that align themselves measure what vibration costs each of them, so only what they share is left to
# guess. Two means of neighbours first take out the shaking near half the frame rate, which a step cancels.
_AVERAGED_GAIN = 0.75  # of white noise's variance, after those means
_SHARED = (1.0, 2.0)  # times the variance left, of rate and force: the deviations are honest on real arrays


@compiled
def noise_ratio(f: Inertial, w: Vec, wdot: Vec) -> float:
    """The accelerometers' variance in this frame, over their stated variance."""
    gradient2 = dot(w, w) ** 2 + dot(wdot, wdot)
    weight = f.sensors.accel_weight / f.sensors.count
    return f.frame.misfit + (weight * _MISPLACEMENT**2 * gradient2 if f.motion_noise else 0.0)


@compiled
def rate_noise(f: Inertial, dt: float, miss: Vec, wdot0: Vec, wdot1: Vec) -> Mat:
    """The covariance of the error in carrying the rate across one step.

    `miss` is how far the result is from the gyros. Past three deviations the model is wrong, and the
    miss must not be put down to the biases.
    """
    noise = mat_at(f.sensors.geometry.noise, ANGULAR_ACCELERATION, ANGULAR_ACCELERATION)
    change = sub(wdot1, wdot0)
    unsampled = _UNSAMPLED * max(0.0, dot(change, change) - _BEYOND_NOISE * 2.0 * trace(noise))
    if f.frame.accel_saturated or f.previous.accel_saturated:
        unsampled += _CLIPPED_ANGULAR_ACCELERATION**2
    if dt > _FRAMES_MISSING * f.period:
        unsampled += (_UNSEEN_MEAN_WDOT * min(1.0, dt / LASTING)) ** 2
    q = mat_mix(dt * dt * noise_ratio(f, estimate(f, RATE), wdot1), noise, dt * dt * unsampled, IDENTITY)
    gyro = max(vec_at(f.frame.gyro_variance, 0))
    if f.sensors.aligned and gyro < math.inf:
        q = mat_mix(1.0, q, _GYROS_LEAD * gyro, IDENTITY)
    f.rate_renewal = trace(q)
    beyond = (
        max(0.0, miss[0] ** 2 / _WRONG_MODEL - q[0][0]),
        max(0.0, miss[1] ** 2 / _WRONG_MODEL - q[1][1]),
        max(0.0, miss[2] ** 2 / _WRONG_MODEL - q[2][2]),
    )
    return mat_mix(1.0, q, 1.0, diagonal(beyond))


@compiled
def _roughness(f: Inertial, which: int, value: Vec, noise: float) -> float:
    """The variance on each axis of a signal's third difference, beyond three times what noise explains."""
    row: np.ndarray = f.differences[which]
    for order in range(_DIFFERENCES):
        difference = sub(value, vec_at(row, 3 * order))
        put_vec(row, 3 * order, value)
        value = difference
    if not f.sensors.aligned:
        return max(0.0, dot(value, value) / 3.0 - _BEYOND_NOISE * _THIRD_DIFFERENCE_GAIN * noise)
    for order in range(_DIFFERENCES, _STAGES):
        mean = mix(0.5, value, 0.5, vec_at(row, 3 * order))
        put_vec(row, 3 * order, value)
        value = mean
    return _SHARED[which] * max(0.0, dot(value, value) / 3.0 - _BEYOND_NOISE * _AVERAGED_GAIN * noise)


@compiled
def _follow_line(f: Inertial) -> None:
    """A line of sensors cannot take over the offsets of those that leave it, so the force's bias steps.

    It is then known no better than one sensor's. IMUs that align themselves have no such offsets.
    """
    g = f.sensors.geometry
    in_line = g.off_centre != 0 and not g.sees_rotation
    if in_line != (f.in_line != 0) and f.has_gyro and not f.sensors.aligned:
        for i in range(f.at.accel_bias, f.at.accel_bias + 3):
            widen_state(f, i, max(0.0, f.sensors.count * f.prior[i] - variance_of(f, i)))
    f.in_line = in_line


@compiled
def add_process_noise(f: Inertial, dt: float) -> None:
    _follow_line(f)
    wander(f, f.at.gyro_bias if f.has_gyro else f.at.accel_bias, f.base_size, f.walk, dt)
    attitude = velocity = 0.0
    if f.motion_noise:
        w, force = vec_at(f.rate, 0), vec_at(f.force, 0)
        noise = mat_at(f.sensors.geometry.noise, FORCE, FORCE)
        rough_rate = _roughness(f, 0, w, 1.0 / f.sensors.total_weight[GYRO]) if f.has_gyro else 0.0
        rough_force = _roughness(f, 1, force, noise[2][2])
        f.smooth_frames += 1
        if f.smooth_frames > (_STAGES if f.sensors.aligned else _DIFFERENCES):
            attitude += (f.aliased[0] * dt) ** 2 * rough_rate
            velocity += (f.aliased[1] * dt) ** 2 * rough_force
        delta_v = vec_at(f.delta_v, 0)
        acceleration = norm((delta_v[0], delta_v[1], delta_v[2] - f.gravity * dt)) / dt
        attitude += f.motion_noise**2 * dot(w, w) * dt
        velocity += (f.motion_noise * acceleration) ** 2 * dt
    widen(f, ATTITUDE, (attitude, attitude, attitude))
    widen(f, VELOCITY, (velocity, velocity, velocity))
    position = velocity * dt * dt / 3.0
    widen(f, POSITION, (position, position, position))
