"""The estimate as a pose of the body's origin. The filter itself follows the array's centre."""

import math

from arraynav.fusion.core.error_state import estimate, gain, rotation_of, stated_variances, world_point
from arraynav.fusion.core.kalman import covariance_of, variance_of
from arraynav.fusion.core.layout import ABSENT, ANY_HEADING, ATTITUDE, POSITION, RATE, VELOCITY
from arraynav.fusion.core.modes.state import Navigating, is_seeking
from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    apply,
    cross,
    mat_at,
    matmul,
    mix,
    put_vec,
    scale,
    skew,
    squares,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.so3 import exp_so3, quaternion

_LATENCY_DOUBT = 0.4  # of a latency: its deviation


@compiled
def body_rate(f: Navigating) -> Vec:
    """The rate state is in the gyros' own scale."""
    w = estimate(f, RATE) if f.has_rate and not f.modes.aligning else vec_at(f.rate, 0)
    return w if f.at.gyro_scale == ABSENT else apply(gain(f, f.at.gyro_scale), w)


@compiled
def _root(variance: Vec) -> Vec:
    return (
        math.sqrt(max(variance[0], 0.0)),
        math.sqrt(max(variance[1], 0.0)),
        math.sqrt(max(variance[2], 0.0)),
    )


@compiled
def _shifted_variances(f: Navigating, block: int, shift: Vec) -> Vec:
    """Of a block plus a vector that turns with the body."""
    k = skew(shift)
    between = matmul(k, covariance_of(f, ATTITUDE, block))
    own = matmul(matmul(k, covariance_of(f, ATTITUDE, ATTITUDE)), transpose(k))
    extra = mix(1.0, (own[0][0], own[1][1], own[2][2]), -2.0, (between[0][0], between[1][1], between[2][2]))
    return add(stated_variances(f, block), extra)


@compiled
def _lead(f: Navigating, state: int) -> float:
    """The seconds by which a delay is below zero, discounted while that may be chance."""
    lead = max(0.0, -f.x[state])
    return lead**3 / (lead**2 + variance_of(f, state))


@compiled
def write_pose(f: Navigating, pose: Record) -> None:
    r, w, wdot = rotation_of(f), body_rate(f), vec_at(f.angular_acceleration, 0)
    position, velocity, force = estimate(f, POSITION), estimate(f, VELOCITY), vec_at(f.force, 0)
    position_variance, velocity_variance = stated_variances(f, POSITION), stated_variances(f, VELOCITY)
    origin = vec_at(f.origin, 0)
    if origin != ZERO:
        shift, swing = apply(r, origin), apply(r, cross(w, origin))
        position, position_variance = add(position, shift), _shifted_variances(f, POSITION, shift)
        velocity, velocity_variance = add(velocity, swing), _shifted_variances(f, VELOCITY, swing)
        force = add(force, add(cross(wdot, origin), cross(w, cross(w, origin))))
    behind, swing = f.latency, scale(_LATENCY_DOUBT * f.latency, apply(r, w))
    if f.at.delay != ABSENT:
        # No sensor is ahead of time. If the gyros trail the others, so does the estimate: carry it forward.
        behind_fixes = _lead(f, f.at.delay + 1)
        position = mix(1.0, position, behind_fixes, velocity)
        behind = max(behind, behind_fixes) + _lead(f, f.at.delay)
    if behind:
        r = matmul(r, exp_so3(scale(behind, w)))
    last_position = world_point(f.ground, estimate(f, POSITION))
    if f.ground.round:
        world_from_level = mat_at(f.ground.world_from_level, 0, 0)
        position, velocity = world_point(f.ground, position), apply(world_from_level, velocity)
        r = matmul(world_from_level, r)
    tilt_x, tilt_y, heading = add(stated_variances(f, ATTITUDE), squares(swing))
    if is_seeking(f.findings):
        heading = ANY_HEADING

    # Of the two quaternions of a rotation, the one that follows on from the last.
    q, last = quaternion(r), f.last_orientation
    sign = math.copysign(1.0, q[0] * last[0] + q[1] * last[1] + q[2] * last[2] + q[3] * last[3])
    for i in range(4):
        pose.orientation[i] = last[i] = sign * q[i]
    put_vec(f.last_position, 0, last_position)
    put_vec(pose.position, 0, position)
    put_vec(pose.velocity, 0, velocity)
    put_vec(pose.angular_velocity, 0, w)
    put_vec(pose.angular_acceleration, 0, wdot)
    put_vec(pose.specific_force, 0, force)
    put_vec(pose.position_std, 0, _root(position_variance))
    put_vec(pose.velocity_std, 0, _root(velocity_variance))
    put_vec(pose.orientation_std, 0, _root((tilt_x, tilt_y, heading)))
