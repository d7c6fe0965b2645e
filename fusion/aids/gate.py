"""Takes the measurements whose time has come: uses each, rejects it, or gives way to it.

Every kind goes through here, and each source is judged on its own record.
"""

import math

from arraynav.fusion.aids.position import Positioned
from arraynav.fusion.aids.sources import (
    ACCEPTED,
    AGAIN,
    LATE,
    QUEUE,
    REJECTED,
    RESETS,
    Entry,
    Measuring,
    Track,
    axes_used,
    is_due,
)
from arraynav.fusion.aids.trust import (
    BRIEF_PATIENCE,
    FULL_WEIGHT,
    PATIENCE,
    SILENCE,
    gives_way,
    is_frozen,
    is_refused,
    is_stuck,
)
from arraynav.fusion.core.delay_buffer import look_back, motion_between
from arraynav.fusion.core.error_state import rotation_of
from arraynav.fusion.core.heading_search import heading_doubt
from arraynav.fusion.core.kalman import correct, correct_heading, correct_sparing, surprise
from arraynav.fusion.core.layout import ABSENT, POSITION, VELOCITY
from arraynav.fusion.core.modes.adrift import end_adrift
from arraynav.fusion.core.modes.heading import check_heading, judge_heading
from arraynav.fusion.core.modes.state import AIDED_FOR, DECISIVE, confirm, note_aiding
from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    apply,
    diagonal,
    dot,
    mix,
    norm,
    put_mat,
    put_vec,
    squares,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.plug_in import call

_PER_TICK = 3
_OLDEST = 0.6  # seconds; the delay buffer reaches this far
_SPAN = 0.04  # seconds to each side of a measurement, over which its rate and acceleration are taken
_SUSPECT = 2.0  # times their expected variance: such innovations put the heading on trial
_MOST_EXCESS = 3.0  # the same: past this the fault is not in the stated noise
_EXCESS_MEMORY = 20.0  # measurements
_TROUBLE_MEMORY = 60.0  # seconds
_TRAIL = 3.0  # seconds by which the mean of its values trails them
_WHITENESS_MEMORY = 300.0  # measurements
_WHITE_ENOUGH = 0.6  # of the stated variance: if this much shows between measurements, none is taken to last


@entry
def take_measurements(f: Positioned) -> None:
    for _ in range(_PER_TICK):
        if not is_due(f):
            return
        waiting = f.queue[f.taken % QUEUE]
        f.taken += 1
        source = f.sources[waiting.source]
        source.counts[_take(f, source, waiting)] += 1


@compiled
def _take(f: Positioned, source: Track, waiting: Entry) -> int:
    m, age = f.in_hand, (f.time_ns - waiting.time_ns) * 1e-9
    delayed = age + f.x[source.delay]
    m.source, m.age = waiting.source, min(max(delayed, 0.0), _OLDEST)
    m.ahead, m.repeated, m.in_world, m.pace, m.lasts = m.age - delayed, False, False, 0.0, 0.0
    put_vec(m.value, 0, vec_at(waiting.value, 0))
    put_vec(m.variance, 0, squares(vec_at(waiting.std, 0)))
    put_vec(m.lasting, 0, ZERO)
    if age > _OLDEST:
        return LATE
    if source.block in (POSITION, VELOCITY):
        end_adrift(f, True)
    if not _predict(f, source):
        return LATE
    if m.verdict == AGAIN:
        _predict(f, source)
    if m.verdict != ACCEPTED:
        return m.verdict
    # Other headings would put the estimate elsewhere, so the gate is wider while they are possible.
    noise = add(vec_at(m.variance, 0), vec_at(m.lasting, 0))
    if m.in_world:
        noise = add(noise, vec_at(f.spread, source.block))
    elif not f.findings.heading_known:
        noise = add(noise, heading_doubt(f, f.search))
    distance = surprise(f, noise) if f.gated else 0.0
    _note_innovation(f, source, waiting.time_ns, noise, distance)
    frozen = f.gated != 0 and (
        is_frozen(f, source, waiting.time_ns, distance) if source.block == POSITION else is_stuck(f, source)
    )
    if frozen or (f.gated and is_refused(f, source, distance)):
        m.verdict = REJECTED
        if not frozen and gives_way(f, source, waiting.time_ns):
            call(source.way_back, f)
        if m.verdict == REJECTED:
            if source.block == POSITION:
                f.rejecting, f.rejected_ns = True, f.time_ns
            return REJECTED
        source.counts[RESETS] += 1
        _predict(f, source)
        distance, source.agreed_for = 0.0, 0.0
    _use(f, source, waiting, distance)
    return ACCEPTED


@compiled
def _predict(f: Measuring, source: Track) -> bool:
    """Fill in the motion since the measurement's time, and its innovation. Returns whether that is known."""
    m = f.in_hand
    known, delta_v, moment, attitude = look_back(f, m.age)
    spanned, rate, force = False, ZERO, ZERO
    if f.modes.aligning:  # the velocity is being held
        known, attitude = True, rotation_of(f)
        delta_v, moment = (0.0, 0.0, f.gravity * m.age), (0.0, 0.0, 0.5 * f.gravity * m.age * m.age)
    elif source.block != POSITION:
        spanned, rate, force = motion_between(f, m.age + _SPAN, max(0.0, m.age - _SPAN))
    if not known:
        return False
    put_vec(m.delta_v, 0, delta_v)
    put_vec(m.moment, 0, moment)
    put_mat(m.attitude, 0, 0, attitude)
    put_vec(m.rate, 0, rate if spanned else vec_at(f.rate, 0))
    put_vec(m.acceleration, 0, (force[0], force[1], force[2] - f.gravity) if spanned else ZERO)
    m.verdict = ACCEPTED
    call(source.predict, f)
    m.repeated = True
    put_vec(f.residual, 0, apply(diagonal(axes_used(m)), vec_at(f.residual, 0)))
    return True


@compiled
def _note_innovation(f: Measuring, source: Track, time_ns: int, noise: Vec, distance: float) -> None:
    last = source.innovation
    seconds = min(max(0.0, (time_ns - last.time_ns) * 1e-9), SILENCE) if last.std[0] else 0.0
    source.trouble += seconds * ((distance > FULL_WEIGHT) - source.trouble / _TROUBLE_MEMORY)
    last.time_ns = time_ns
    for i in range(3):
        last.value[i], last.std[i] = f.residual[i], math.sqrt(f.predicted_cov[i, i] + noise[i])


@compiled
def _use(f: Measuring, source: Track, waiting: Entry, distance: float) -> None:
    m, count = f.in_hand, source.counts[ACCEPTED]
    seconds = max(0.0, (waiting.time_ns - source.used.time_ns) * 1e-9) if count else 0.0
    noise, residual = vec_at(m.variance, 0), vec_at(f.residual, 0)
    expected = f.predicted_cov[0, 0], f.predicted_cov[1, 1], f.predicted_cov[2, 2]
    # The whole innovation's covariance is scaled until the measurement lies on the edge of full weight.
    over = max(0.0, distance / (FULL_WEIGHT * max(1.0, source.excess)) - 1.0)
    # An error that lasts is the same in many measurements, which together count as one.
    noise = mix(1.0, noise, max(1.0, m.lasts / max(seconds, 1e-3) if count else 1.0), vec_at(m.lasting, 0))
    noise = mix(1.0 + over, noise, over, expected)
    if source.heading_only:
        correct_heading(f, noise, source.first, source.states, f.at.gyro_bias, rotation_of(f)[2])
    elif (
        source.block == VELOCITY
        and source.states > (source.delay != ABSENT)
        and f.modes.since_world > AIDED_FOR
    ):
        correct_sparing(f, noise, source.first, 1)  # only fixes show a scale; the readings would bias it
    else:
        correct(f, noise)
    used = axes_used(m)
    for i in range(3):
        taken = used[i] * expected[i] / (expected[i] + noise[i])
        if f.gated and m.in_world and used[i]:
            _follow_lasting_error(f, source, i, residual[i], taken)
        source.leftover[i] = (1.0 - taken) * residual[i]
        source.dragged[i] += taken * residual[i]
        source.drag_variance += taken * expected[i]

    source.excess = min(
        source.excess + (distance / max(1.0, dot(used, used)) - source.excess) / _EXCESS_MEMORY, _MOST_EXCESS
    )
    lasted = seconds < max(SILENCE, min(0.5 * source.agreed_for, 2.0 * PATIENCE))
    source.agreed_for = source.agreed_for + seconds if distance < FULL_WEIGHT and lasted else 0.0
    # The source and the estimate must both show that it was changing.
    value, kept = vec_at(m.value, 0), max(0.0, 1.0 - seconds / _TRAIL) if count else 0.0
    ahead = norm(sub(value, vec_at(source.trail, 0))) - 3.0 * math.sqrt(m.variance[0]) if count else 0.0
    put_vec(source.trail, 0, mix(kept, vec_at(source.trail, 0), 1.0 - kept, value))
    source.pace = min(m.pace, max(0.0, ahead) / max(_TRAIL, seconds))
    source.used.time_ns = waiting.time_ns
    put_vec(source.used.value, 0, vec_at(waiting.value, 0))
    put_vec(source.used.std, 0, vec_at(waiting.std, 0))
    if not over:  # one that counted for less does not bear the estimate out
        source.refusals.count = 0
        if source.block != ABSENT:
            f.accepted_ns[source.block] = waiting.time_ns
        if source.block == POSITION:
            f.accepted_ns[VELOCITY] = waiting.time_ns
    if source.block in (POSITION, VELOCITY):
        _note_travel(f, source, over > 0.0)


@compiled
def _note_travel(f: Measuring, source: Track, surprising: bool) -> None:
    """What follows from a measurement of the position or the velocity."""
    in_world = f.in_hand.in_world != 0
    f.rejecting &= source.block != POSITION
    f.self_aided |= not in_world
    note_aiding(f, source.block, in_world)
    if source.agreed_for >= BRIEF_PATIENCE:
        confirm(f.modes)
    if in_world and (source.excess > _SUSPECT or surprising):
        check_heading(f, True)
    if in_world or not f.findings.heading_known:
        judge_heading(f, max(1.0, source.excess))


@compiled
def _follow_lasting_error(f: Measuring, source: Track, axis: int, residual: float, taken: float) -> None:
    """Averaging removes only the error that changes between measurements.

    What a source states beyond that wanders slowly, and the estimate takes it on with the same gain,
    `taken`, as it takes the measurement.
    """
    variance, count = f.in_hand.variance[axis], source.counts[ACCEPTED]
    if count:
        step = (residual - source.leftover[axis]) ** 2 / (variance + source.used.std[axis] ** 2)
        source.whiteness[axis] += (min(step, DECISIVE) - source.whiteness[axis]) / min(
            count, _WHITENESS_MEMORY
        )
    lasting = variance * max(0.0, 1.0 - source.whiteness[axis] / _WHITE_ENOUGH)
    state = source.block + axis
    f.floor[state] = ((1.0 - taken) * math.sqrt(f.floor[state]) + taken * math.sqrt(lasting)) ** 2
