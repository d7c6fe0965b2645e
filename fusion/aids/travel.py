"""What the measurements of velocity share: a point's velocity, its word on a rest, and the way back."""

from arraynav.fusion.aids.position import Positioned
from arraynav.fusion.aids.rest_evidence import by_velocity
from arraynav.fusion.aids.rest_rival import PROVED, REFUTED, VELOCITY_WALK, question_rest, take_back
from arraynav.fusion.aids.sources import ACCEPTED, AGAIN, Measuring, Track, axes_used, past_velocity, track_of
from arraynav.fusion.core.error_state import estimate, latest
from arraynav.fusion.core.heading_search import heading_doubt
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import surprise, term
from arraynav.fusion.core.layout import ATTITUDE, VELOCITY
from arraynav.fusion.core.modes.giving_way import follow_velocity, open_velocity
from arraynav.fusion.core.modes.state import ANY_SPEED, DECISIVE
from arraynav.fusion.core.window import BLOCK_S, BLOCKS
from arraynav.fusion.maths.algebra import (
    Mat,
    Vec,
    add,
    apply,
    apply_transposed,
    cross,
    diagonal,
    dot,
    even,
    mat_at,
    matmul,
    mix,
    put_vec,
    skew,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.so3 import exp_so3

_LASTING_SHARE = 0.3  # of a source's deviation: the part that no averaging at a standstill removes


@compiled
def vehicle_axes(f: Inertial) -> Mat:
    """Forward, left and up, as rows in the body. They are the body's own unless it is wheeled."""
    return exp_so3((0.0, f.x[f.at.mounting], f.x[f.at.mounting + 1]))


@compiled
def velocity_in_body(
    f: Inertial, axes: Mat, attitude: Mat, delta_v: Vec, age: float, rate: Vec, arm: Vec
) -> Vec:
    """Of the point `arm`, `age` seconds ago, along the rows of `axes`. Lists the terms of its error."""
    x, y, z = estimate(f, VELOCITY)
    seen, undone = matmul(axes, transpose(attitude)), (x, y, z + f.gravity * age)
    term(f, VELOCITY, seen)
    term(f, ATTITUDE, matmul(seen, skew(undone)))
    term(f, f.at.gyro_bias, matmul(axes, skew(arm)))
    return add(apply(seen, sub(undone, delta_v)), apply(axes, cross(rate, arm)))


@compiled
def point_in_body(f: Measuring, axes: Mat) -> tuple[Vec, Vec]:
    """`velocity_in_body` for the measurement in hand, and its change each second."""
    m, arm = f.in_hand, vec_at(track_of(f).lever_arm, 0)
    attitude, rate = mat_at(m.attitude, 0, 0), vec_at(m.rate, 0)
    velocity = apply_transposed(attitude, past_velocity(f))
    slope = sub(apply_transposed(attitude, vec_at(m.acceleration, 0)), cross(rate, velocity))
    return velocity_in_body(f, axes, attitude, vec_at(m.delta_v, 0), m.age, rate, arm), apply(axes, slope)


@compiled
def witness_velocity(f: Positioned, axes: Mat) -> None:
    """After `innovate`, for a velocity along the rows of `axes`. It may start the velocity, or end a rest."""
    m, r, source = f.in_hand, f.rest, track_of(f)
    if m.repeated or source.stuck:
        return
    used, resets = axes_used(m), f.findings.logged
    error = apply_transposed(axes, apply(diagonal(used), vec_at(f.residual, 0)))
    distance = surprise(f, add(vec_at(m.variance, 0), heading_doubt(f, f.search)))
    if r.still_for and r.zero_velocity:
        if r.unproved or distance < DECISIVE:
            _follow_creep(f, source, error, max(apply(diagonal(used), vec_at(m.variance, 0))))
    elif not (f.findings.velocity_measured or r.has_rested):
        open_velocity(f, error)
        m.verdict = AGAIN
    else:
        question_rest(f, distance, f.modes.since_fix, 0.0 if source.refusals.count else source.agreed_for)
    if f.findings.logged != resets:
        m.verdict = AGAIN


@compiled
def _follow_creep(f: Positioned, source: Track, error: Vec, variance: float) -> None:
    r, seconds = f.rest, (f.time_ns - source.creep_ns) * 1e-9
    known = source.creep_variance + VELOCITY_WALK * seconds if 0.0 <= seconds < r.still_for else ANY_SPEED**2
    taken = known / (known + variance)
    creep = mix(1.0 - taken, vec_at(source.creep, 0), taken, add(latest(f, VELOCITY), error))
    put_vec(source.creep, 0, creep)
    source.creep_variance, source.creep_ns = taken * variance, f.time_ns
    unsure = even(source.creep_variance + _LASTING_SHARE**2 * variance)
    odds = by_velocity(creep, diagonal(unsure), 0.0)
    if odds < -REFUTED:
        unfixed = min(f.modes.since_fix, r.still_for + BLOCKS * BLOCK_S)
        take_back(f, creep, add(unsure, even(0.1 * dot(creep, creep))), unfixed, f.in_hand.in_world != 0)
    elif odds > PROVED:
        r.unproved = False


@compiled
def give_way_in_axes(f: Positioned, axes: Mat) -> None:
    m, run = f.in_hand, track_of(f).refusals
    error = apply_transposed(axes, apply(diagonal(axes_used(m)), vec_at(f.residual, 0)))
    seconds, m.verdict = (run.last_ns - run.first_ns) * 1e-9, ACCEPTED
    if f.rest.still_for:
        take_back(f, add(latest(f, VELOCITY), error), even(dot(error, error)), seconds, m.in_world != 0)
    else:
        follow_velocity(f, error, seconds, not run.abrupt)
