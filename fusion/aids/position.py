"""A position fix: where a point of the body was, in the world."""

import math

from arraynav.fusion.aids.rest_rival import question_rest, witness_fix
from arraynav.fusion.aids.rest_state import Resting
from arraynav.fusion.aids.sources import (
    ACCEPTED,
    Kind,
    Measuring,
    at_its_time,
    innovate_in_world,
    past_velocity,
    track_of,
)
from arraynav.fusion.core.error_state import estimate, flat_point, latest, rotation_of
from arraynav.fusion.core.kalman import covariance_of, surprise, term, variances
from arraynav.fusion.core.layout import ATTITUDE, POSITION, VELOCITY
from arraynav.fusion.core.modes.giving_way import anchor, follow_drift, follow_jump, has_outgrown, resume
from arraynav.fusion.core.modes.state import ANY_SPEED, is_at_rest
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    apply,
    cross,
    diagonal,
    dot,
    even,
    inverse,
    mat_at,
    mat_mix,
    mat_scale,
    matmul,
    mix,
    norm,
    scale,
    skew,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled, entry

_SURELY = 3.0  # deviations
_DRIFTING = 16.0  # squared deviations of the rate at which refused fixes draw away


class Positioned(Measuring, Resting):
    """What a measurement of position or velocity touches."""


@compiled
def _arm(f: Positioned) -> Vec:
    return add(vec_at(track_of(f).lever_arm, 0), estimate(f, f.at.lever_arm))


@compiled
def _place(f: Positioned) -> tuple[Vec, Vec, Vec]:
    """Where the estimate has the fix's point at its time, the part of that which turns with the attitude,
    and the point's velocity."""
    m, attitude = f.in_hand, mat_at(f.in_hand.attitude, 0, 0)
    swing = add(vec_at(m.moment, 0), apply(attitude, _arm(f)))
    velocity = add(past_velocity(f), apply(attitude, cross(vec_at(f.rate, 0), _arm(f))))
    x, y, z = add(mix(1.0, estimate(f, POSITION), -m.age, estimate(f, VELOCITY)), swing)
    place = mix(1.0, (x, y, z - 0.5 * f.gravity * m.age * m.age), -f.x[f.at.delay + 1], velocity)
    return place, swing, velocity


@compiled
def _measure(f: Positioned) -> None:
    age, attitude = f.in_hand.age, mat_at(f.in_hand.attitude, 0, 0)
    place, swing, velocity = _place(f)
    term(f, POSITION, IDENTITY)
    term(f, ATTITUDE, skew(scale(-1.0, swing)))
    term(f, VELOCITY, mat_scale(-age - f.x[f.at.delay + 1], IDENTITY))
    term(f, f.at.delay, transpose((ZERO, scale(-1.0, velocity), ZERO)))
    term(f, f.at.lever_arm, attitude)
    if age > 0.0:
        # The biases' share is small, so the attitude is taken to have moved evenly since the fix.
        mean = mat_mix(1.0 / 3.0, attitude, 2.0 / 3.0, rotation_of(f))
        term(f, f.at.accel_bias, mat_scale(-0.5 * age * age, mean))
        term(f, f.at.gyro_bias, matmul(skew((0.0, 0.0, -f.gravity * age**3 / 6.0)), mean))
    place = at_its_time(f, place, velocity)
    innovate_in_world(f, _fix(f), place, vec_at(f.search.pivot, 0))


@compiled
def _fix(f: Positioned) -> Vec:
    return flat_point(f.ground, vec_at(f.in_hand.value, 0))


@compiled
def _blurred(f: Positioned) -> Vec:
    """The fix's variance, as one of the present position while the velocity is unknown."""
    return add(vec_at(f.in_hand.variance, 0), even((0.1 * ANY_SPEED * f.in_hand.age) ** 2))


@entry
def predict_fix(f: Positioned) -> None:
    m = f.in_hand
    if f.searching:  # the errors of a fix must be the same for every heading
        m.variance[0] = m.variance[1] = max(m.variance[0], m.variance[1])
    _measure(f)
    if m.repeated:
        return
    residual, resets = vec_at(f.residual, 0), f.findings.logged
    if not f.findings.anchored:
        anchor(f, residual, _blurred(f), f.rest.has_rested)
    elif has_outgrown(f, vec_at(m.variance, 0)):
        resume(f, residual, _blurred(f))
    else:
        distance = surprise(f, add(vec_at(m.variance, 0), vec_at(f.spread, POSITION)))
        source = f.sources[m.source]
        question_rest(
            f, distance, m.age + f.modes.since_fix, 0.0 if source.refusals.count else source.agreed_for
        )
    witness_fix(f, _fix(f), vec_at(m.variance, 0), m.age)
    if f.findings.logged != resets:
        _measure(f)
    speed = norm(latest(f, VELOCITY))
    m.pace = (
        0.0 if is_at_rest(f.modes) else max(0.0, speed - _SURELY * math.sqrt(max(variances(f, VELOCITY))))
    )


@entry
def give_way_to_fixes(f: Positioned) -> None:
    """Fixes that run beside the estimate have jumped. Fixes that draw away from it show a wrong velocity."""
    run, residual = f.sources[f.in_hand.source].refusals, vec_at(f.residual, 0)
    seconds, f.in_hand.verdict = (run.last_ns - run.first_ns) * 1e-9, ACCEPTED
    drift = scale(1.0 / seconds, sub(residual, vec_at(run.first, 0)))
    noise = mix(2.0 / seconds**2, vec_at(f.in_hand.variance, 0), 1.0, vec_at(f.spread, VELOCITY))
    allowed = mat_mix(1.0, covariance_of(f, VELOCITY, VELOCITY), 1.0, diagonal(noise))
    if dot(drift, apply(inverse(allowed), drift)) < _DRIFTING:
        follow_jump(f, POSITION, residual, _blurred(f))
    else:
        follow_drift(f, residual, _blurred(f), drift, not run.abrupt)


KIND = Kind("position", 3, POSITION, predict_fix, give_way_to_fixes)
