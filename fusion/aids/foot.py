"""A foot, which is on the ground at every step.

It never quite stands still there. It rolls about its ball, so a sensor at the heel rises and one on the
instep moves forward; taken as zero, that would tilt the whole track. The filter finds where the sensor is.
"""

import math

from arraynav.fusion.aids.rest_state import Resting
from arraynav.fusion.aids.sources import OwnState
from arraynav.fusion.aids.steady import measure_zero_velocity
from arraynav.fusion.core.error_state import estimate, latest, rotation_of
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import correct, innovate, limit_variance, surprise, term, variance_of
from arraynav.fusion.core.layout import ANY_HEADING, HEADING, POSITION, VELOCITY
from arraynav.fusion.core.modes.giving_way import follow_velocity, seat_state
from arraynav.fusion.core.modes.state import is_fixed, set_standing
from arraynav.fusion.maths.algebra import (
    Vec,
    apply,
    diagonal,
    dot,
    even,
    mat_at,
    mat_scale,
    matmul,
    norm,
    skew,
    trace,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.records import Vector

ROLL_ARM = tuple(OwnState(axis, 0.05) for axis in "xyz")
"""Metres from the point about which the foot rolls."""
# A landing is a knock of many g, which brings out errors that gentle motion does not:
KNOCKED_SCALE = 3.0  # times the accelerometers' error of scale,
KNOCKED_RATE = 3.0  # and times the share of the gyros' ringing that stays in the attitude

# Outside these, no gait has a stance. Within them, the readings say how still it is.
_STANCE_RATE = 1.5  # rad/s
_STANCE_ACCELERATION = 9.0  # m/s2
_SMOOTHING = 0.008  # seconds
_SETTLES = 0.015  # seconds
# The speed of a foot on the ground, beyond its roll:
_GIVE = 0.005  # m/s
_PIVOT = 0.03  # metres by which the centre of the roll moves
_RINGS = 0.03  # seconds for which an acceleration lasts
_LASTS = 0.2  # seconds, for all three
_MISSED_SPEED = 0.25  # m/s that a landing may add to the estimate, beyond its covariance
_SWING_SPEED = 2.0  # m/s on each axis
_LONGEST_SWING = 3.0  # seconds, after which a lasting calm overrules the estimate
_BIAS_KEPT = 7e-4  # rad/s: the most doubt about the gyros' bias that a step begins with
_SHOWS_BIAS = 5.0  # seconds of standing

_STAIR = 0.08  # metres: half of the lowest stair
_UNEVEN = 0.01  # metres


class Foot:
    level_floor: bool  # a setting
    rate2: float  # the recent mean squares
    acceleration2: float
    quiet_for: float
    swinging_for: float
    bias_doubt: float  # a deviation that the covariance leaves out,
    turned: float  # what that makes of the heading,
    strayed: Vector  # and of the position since it was last set
    positions_set: int
    floor: float  # the height of the one that it is on,
    floor_found: int  # and `findings.positions_set` + 1 when that was taken


class Walking(Resting):
    foot: Foot


@compiled
def measure_roll(f: Inertial, rate: Vec) -> None:
    """The point about which the foot rolls is still."""
    turning = matmul(rotation_of(f), skew(rate))
    term(f, f.at.roll_arm, mat_scale(-1.0, turning))
    measure_zero_velocity(f, apply(turning, estimate(f, f.at.roll_arm)))


@entry
def take_stance(f: Walking) -> None:
    """After each step of the filter."""
    foot, rate, (x, y, z) = f.foot, vec_at(f.rate, 0), apply(rotation_of(f), vec_at(f.force, 0))
    share, acceleration2 = min(1.0, f.dt / _SMOOTHING), x * x + y * y + (z - f.gravity) ** 2
    # The means are capped, so that they forget the landing as soon as it is over.
    foot.rate2 += share * (min(dot(rate, rate), (2.0 * _STANCE_RATE) ** 2) - foot.rate2)
    foot.acceleration2 += share * (min(acceleration2, (2.0 * _STANCE_ACCELERATION) ** 2) - foot.acceleration2)
    rate2 = max(foot.rate2, dot(rate, rate))
    quiet = rate2 < _STANCE_RATE**2 and foot.acceleration2 < _STANCE_ACCELERATION**2
    foot.quiet_for = foot.quiet_for + f.dt if quiet else 0.0
    variance = _GIVE**2 + _PIVOT**2 * rate2 + _RINGS**2 * foot.acceleration2
    stands = foot.quiet_for > _SETTLES
    if stands:
        measure_roll(f, rate)
        # The odds of a stance over a swing, by the estimate's velocity.
        allowed = variance + _MISSED_SPEED**2
        room = allowed + trace(mat_at(f.predicted_cov, 0, 0)) / 3.0
        stands = surprise(f, even(allowed)) < 3.0 * math.log(1.0 + _SWING_SPEED**2 / room)
        if stands:
            correct(f, even(variance * max(1.0, _LASTS / f.dt)))
            f.self_aided = True
        elif foot.swinging_for > _LONGEST_SWING and foot.quiet_for > _LASTS:
            follow_velocity(f, vec_at(f.residual, 0), 0.5 * _LONGEST_SWING, True)
    if f.has_gyro and f.rest.has_rested and not (stands or foot.swinging_for):
        _keep_bias(f, foot)
    if foot.bias_doubt or foot.turned:
        _state_kept_doubt(f, foot)
    foot.swinging_for = 0.0 if stands else foot.swinging_for + f.dt
    stands = stands and norm(latest(f, VELOCITY)) < _MISSED_SPEED  # a slow landing is not over yet
    if foot.level_floor and f.modes.standing and not stands:
        _keep_to_floor(f, foot)
    set_standing(f.modes, stands)


@compiled
def _keep_bias(f: Walking, foot: Foot) -> None:
    """Stances hardly show the bias about the vertical, but their errors seem to: keep what a rest found."""
    up, bias = rotation_of(f)[2], f.at.gyro_bias
    doubt = dot(up, apply(mat_at(f.cov, bias, bias), up)) - _BIAS_KEPT**2
    if doubt > foot.bias_doubt**2 and not f.findings.oriented:
        foot.bias_doubt = math.sqrt(doubt)
    for i in range(3):
        limit_variance(f, bias + i, _BIAS_KEPT**2)


@compiled
def _state_kept_doubt(f: Walking, foot: Foot) -> None:
    """The doubt that `_keep_bias` takes from the covariance still turns the heading, and bends the track."""
    if f.findings.oriented:  # a source has taken over
        f.floor[HEADING] = foot.bias_doubt = foot.turned = 0.0
        return
    if f.rest.still_for > _SHOWS_BIAS:
        foot.bias_doubt = 0.0
    if foot.positions_set != f.findings.positions_set:
        foot.positions_set, foot.strayed[0], foot.strayed[1] = f.findings.positions_set, 0.0, 0.0
    foot.turned = min(foot.turned + foot.bias_doubt * f.dt, math.sqrt(ANY_HEADING))
    f.floor[HEADING] = variance_of(f, HEADING) + foot.turned**2
    for i in range(2):
        foot.strayed[i] += foot.turned * latest(f, VELOCITY)[1 - i] * f.dt
        f.floor[POSITION + i] = variance_of(f, POSITION + i) + foot.strayed[i] ** 2


@compiled
def _keep_to_floor(f: Walking, foot: Foot) -> None:
    """At the end of a stance. A step of less than half a stair has stayed on its floor."""
    height = latest(f, POSITION)[2]
    if is_fixed(f.modes):
        foot.floor_found = 0
    elif foot.floor_found == f.findings.positions_set + 1 and abs(height - foot.floor) < _STAIR:
        term(f, POSITION, diagonal((0.0, 0.0, 1.0)))
        innovate(f, (0.0, 0.0, foot.floor - f.x[POSITION + 2]))
        correct(f, even(_UNEVEN**2))
    else:
        # Later steps are measured from this height, so they cannot show its own error.
        f.floor[POSITION + 2] += variance_of(f, POSITION + 2)
        seat_state(f, POSITION + 2, height, _UNEVEN**2)
        foot.floor, foot.floor_found = height, f.findings.positions_set + 1
