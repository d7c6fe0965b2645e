"""What calm travel shows of the gyros' bias while the heading is sought.

Fixes show that bias only together with the heading, and either is found far sooner with the other roughly
known. A calm body does not go on tilting, and a calm, fast one turns as its course does. Both are used only
until the bias is known as well as they hold.
"""

import math

from arraynav.fusion.core.error_state import estimate, latest, rotation_of, stated_variances
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import correct, covariance_of, innovate, surprise, term
from arraynav.fusion.core.layout import ATTITUDE, VELOCITY
from arraynav.fusion.core.window import BLOCK_S, GYRO_AXES, block_at, pooled
from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    apply,
    dot,
    even,
    mix,
    put_vec,
    scale,
    skew,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import Vector

_ROUGHLY = 0.003  # rad/s: as a road's slope changes
_TILTS_FOR = 5.0  # seconds for which such a change lasts
_SLOPE = 0.05  # radians by which the axis of a turn may lean
_FAST = 3.0  # m/s: slower bodies often move sideways
_SLIP = 0.03  # radians by which the angle between a vehicle and its course changes
_LEG = 3.0  # seconds over which the two turns are compared
_STRAYS = 16.0  # squared deviations


class Course:
    seconds: float  # into the leg; zero if none is under way
    velocity: complex  # at its start
    variance: float  # of that velocity's direction
    gyro: Vector  # the integral of the readings since
    restless: float  # seconds of it that were not calm


@compiled
def _variance_about(f: Inertial, axis: Vec) -> float:
    return dot(axis, apply(covariance_of(f, f.at.gyro_bias, f.at.gyro_bias), axis))


@compiled
def learn_bias_in_travel(f: Inertial, course: Course, wanted: bool, calm: bool) -> None:
    """Call it for each block."""
    east, north, up = rotation_of(f)
    tilted = stated_variances(f, ATTITUDE)[0] > _SLOPE**2
    if wanted and calm and (tilted or max(_variance_about(f, east), _variance_about(f, north)) > _ROUGHLY**2):
        _keep_upright(f)
    if wanted and _variance_about(f, up) > _ROUGHLY**2:
        _follow_course(f, course, calm)
    else:
        course.seconds = 0.0


@compiled
def _keep_upright(f: Inertial) -> None:
    r, w = rotation_of(f), f.window
    rate = apply(r, sub(vec_at(block_at(w, 1).mean, GYRO_AXES), estimate(f, f.at.gyro_bias)))
    term(f, f.at.gyro_bias, (r[0], r[1], ZERO))
    term(f, ATTITUDE, skew((0.0, 0.0, rate[2])))
    innovate(f, (rate[0], rate[1], 0.0))
    leaked = (rate[2] * _SLOPE) ** 2
    swaying = max(pooled(w.sway, GYRO_AXES), pooled(w.activity, GYRO_AXES))
    correct(f, even(2.0 * swaying + (_ROUGHLY**2 + leaked) * _TILTS_FOR / BLOCK_S))


@compiled
def _follow_course(f: Inertial, course: Course, calm: bool) -> None:
    block, (x, y, _) = block_at(f.window, 1), latest(f, VELOCITY)
    velocity, unsure = complex(x, y), stated_variances(f, VELOCITY)[0]
    if abs(velocity) < _FAST + 3.0 * math.sqrt(unsure):
        course.seconds = 0.0
        return
    variance = unsure / abs(velocity) ** 2
    if course.seconds:
        course.seconds += block.seconds
        course.restless += 0.0 if calm else block.seconds
        put_vec(course.gyro, 0, add(vec_at(course.gyro, 0), vec_at(block.integral, GYRO_AXES)))
        if course.seconds < _LEG:
            return
        if course.restless < 0.5 * _LEG:
            change = velocity * course.velocity.conjugate()
            _compare_turns(f, course, math.atan2(change.imag, change.real), variance)
    course.seconds, course.velocity, course.variance, course.restless = 1e-9, velocity, variance, 0.0
    put_vec(course.gyro, 0, ZERO)


@compiled
def _compare_turns(f: Inertial, course: Course, turn: float, variance: float) -> None:
    up = rotation_of(f)[2]
    rate = dot(up, mix(1.0 / course.seconds, vec_at(course.gyro, 0), -1.0, estimate(f, f.at.gyro_bias)))
    term(f, f.at.gyro_bias, (ZERO, ZERO, up))
    innovate(f, (0.0, 0.0, rate - turn / course.seconds))
    noise = even((variance + course.variance + _SLIP**2) / course.seconds**2)
    correct(f, scale(max(1.0, surprise(f, noise) / _STRAYS), noise))
