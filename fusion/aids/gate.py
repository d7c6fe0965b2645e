"""Takes the measurements whose time has come: uses each, rejects it, or gives way to it.

Every kind goes through here, and each source is judged on its own record.
"""

import math

from arraynav.fusion.aids.sources import (
    ACCEPTED,
    LATE,
    QUEUE,
    REJECTED,
    RESETS,
    Entry,
    Measuring,
    Source,
    is_due,
)
from arraynav.fusion.core.delay_buffer import look_back
from arraynav.fusion.core.error_state import rotation_of
from arraynav.fusion.core.kalman import correct, surprise
from arraynav.fusion.core.layout import POSITION
from arraynav.fusion.core.modes import (
    DECISIVE,
    check_heading,
    confirm,
    follow_jump,
    judge_heading,
    note_aiding,
)
from arraynav.fusion.maths.algebra import Vec, add, mix, norm, put_mat, put_vec, squares, sub, vec_at
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.plug_in import call

_PER_TICK = 3
_OLDEST = 0.6  # seconds; the delay buffer reaches this far
# In squared deviations, and wider for a source whose innovations have been running large:
_FULL_WEIGHT = 16.0  # a measurement beyond this counts for less,
_GATE = 60.0  # and beyond this not at all
_SUDDEN = 30.0  # nor beyond this, from a source that has long agreed
_SUSPECT = 2.0  # times their expected variance: such innovations put the heading on trial
_MOST_EXCESS = 3.0  # the same: past this the fault is not in the stated noise
_EXCESS_MEMORY = 20.0  # measurements
_TROUBLE_MEMORY = 60.0  # seconds
_REFUSALS = 3  # the fewest that can show a source to agree with itself
_NEARER = 12.0  # squared deviations by which a frozen source is nearer to its last value than to the estimate
_TRAIL = 3.0  # seconds by which the mean of its values trails them
_ALIKE = 0.7  # of their size: innovations nearer to each other than this belong to one run
# Seconds of refusals before the estimate gives way:
_BRIEF_PATIENCE = 1.0  # if it was in doubt already
_PATIENCE = 5.0  # if it had been agreeing with the source for as long
_STUCK_PATIENCE = 30.0  # if the source stands still where it should have moved on
_SILENCE = 3.0  # seconds: an agreement does not outlast a longer pause, or twice its own length
_WHITENESS_MEMORY = 300.0  # measurements
_WHITE_ENOUGH = 0.6  # of the stated variance: if this much shows between measurements, none is taken to last
_COVER = 0.5  # of an unsettled disagreement: the least deviation that is stated meanwhile


@entry
def take_measurements(f: Measuring) -> None:
    for _ in range(_PER_TICK):
        if not is_due(f):
            return
        waiting = f.queue[f.taken % QUEUE]
        f.taken += 1
        source = f.sources[waiting.source]
        source.counts[_take(f, source, waiting)] += 1


@compiled
def _take(f: Measuring, source: Source, waiting: Entry) -> int:
    m = f.in_hand
    m.source, m.age = waiting.source, (f.time_ns - waiting.time_ns) * 1e-9
    m.repeated, m.in_world, m.pace = False, False, 0.0
    put_vec(m.value, 0, vec_at(waiting.value, 0))
    put_vec(m.variance, 0, squares(vec_at(waiting.std, 0)))
    if m.age > _OLDEST or not _look_back(f):
        return LATE
    call(source.predict, f)
    # Other headings would put the estimate elsewhere, so the gate is wider while they are possible.
    noise = add(vec_at(m.variance, 0), vec_at(f.spread, min(source.block, POSITION)))
    distance = surprise(f, noise) if f.gated else 0.0
    _note_innovation(f, source, waiting.time_ns, noise, distance)
    frozen = f.gated != 0 and _is_frozen(f, source, waiting.time_ns, distance)
    if frozen or (f.gated and _is_refused(f, source, distance)):
        if frozen or not _gives_way(f, source, waiting.time_ns):
            f.rejecting, f.rejected_ns = True, f.time_ns
            return REJECTED
        _give_way(f, source)
        distance, source.agreed_for = 0.0, 0.0
    _use(f, source, waiting, distance)
    return ACCEPTED


@compiled
def _look_back(f: Measuring) -> bool:
    """Fill in the motion since the measurement's time. Returns whether it is known."""
    m = f.in_hand
    known, delta_v, moment, attitude = look_back(f, m.age)
    if f.modes.aligning:  # the velocity is being held
        known, attitude = True, rotation_of(f)
        delta_v, moment = (0.0, 0.0, f.gravity * m.age), (0.0, 0.0, 0.5 * f.gravity * m.age * m.age)
    put_vec(m.delta_v, 0, delta_v)
    put_vec(m.moment, 0, moment)
    put_mat(m.attitude, 0, 0, attitude)
    return known


@compiled
def _note_innovation(f: Measuring, source: Source, time_ns: int, noise: Vec, distance: float) -> None:
    last = source.innovation
    seconds = min(max(0.0, (time_ns - last.time_ns) * 1e-9), _SILENCE) if last.std[0] else 0.0
    source.trouble += seconds * ((distance > _FULL_WEIGHT) - source.trouble / _TROUBLE_MEMORY)
    last.time_ns = time_ns
    for i in range(3):
        last.value[i], last.std[i] = f.residual[i], math.sqrt(f.predicted_cov[i, i] + noise[i])


@compiled
def _is_frozen(f: Measuring, source: Source, time_ns: int, distance: float) -> bool:
    """Whether a source that was following the motion stands still, though the body has moved on."""
    m, pause = f.in_hand, (time_ns - source.used.time_ns) * 1e-9
    if pause > _STUCK_PATIENCE or (source.pace * pause) ** 2 <= m.variance[0]:
        return False
    x, y, z = sub(vec_at(m.value, 0), vec_at(source.used.value, 0))
    from_last = 0.5 * (x * x / m.variance[0] + y * y / m.variance[1] + z * z / m.variance[2])
    trusted = source.agreed_for >= _PATIENCE and not f.modes.overloaded
    return from_last == 0.0 or (trusted and from_last < _NEARER and distance > from_last + _NEARER)


@compiled
def _is_refused(f: Measuring, source: Source, distance: float) -> bool:
    gate = _SUDDEN if source.agreed_for >= _PATIENCE else _GATE
    if distance > gate * max(1.0, source.excess):
        return True
    # The gate widens as the estimate coasts. A source that has jumped is not let in by that alone.
    run, residual = source.refusals, vec_at(f.residual, 0)
    stayed = norm(sub(residual, vec_at(run.last, 0))) < 0.5 * norm(residual)
    return run.count > 0 and run.abrupt != 0 and stayed and distance > 0.5 * _FULL_WEIGHT


@compiled
def _gives_way(f: Measuring, source: Source, time_ns: int) -> bool:
    """Add the measurement in hand to the refusals, and say whether they now outweigh the estimate."""
    run, residual, last = source.refusals, vec_at(f.residual, 0), vec_at(source.refusals.last, 0)
    pause = (time_ns - source.used.time_ns) * 1e-9
    noise = math.sqrt(DECISIVE * (f.in_hand.variance[0] + f.in_hand.variance[1]))
    if run.count == 0:
        run.abrupt = source.agreed_for >= _PATIENCE and pause < max(_SILENCE, 0.5 * source.agreed_for)
        run.abrupt &= pause < 2.0 * _PATIENCE
    if run.count == 0 or norm(sub(residual, last)) > _ALIKE * max(norm(residual), norm(last)) + noise:
        run.count, run.first_ns = 0, time_ns
        put_vec(run.first, 0, residual)
    run.count, run.last_ns = run.count + 1, time_ns
    put_vec(run.last, 0, residual)
    if f.accepted_ns[source.block] >= run.first_ns:  # another source bears the estimate out
        run.count, run.first_ns = 1, time_ns
        put_vec(run.first, 0, residual)
        return False

    patience = _BRIEF_PATIENCE
    if run.abrupt and not f.modes.overloaded:
        grows = norm(residual) > 2.0 * norm(vec_at(run.first, 0)) + noise  # which a jump does not
        patience = 0.5 * _PATIENCE if grows else _PATIENCE
    if run.count >= _REFUSALS:
        _cover(f, source.block, residual)
    return run.count >= _REFUSALS and (time_ns - run.first_ns) * 1e-9 >= patience


@compiled
def _cover(f: Measuring, block: int, disagreement: Vec) -> None:
    """Either side may be right, and the stated deviation allows for that."""
    for i in range(3 if block <= POSITION else 0):
        f.floor[block + i] = max(f.floor[block + i], (_COVER * disagreement[i]) ** 2)


@compiled
def _give_way(f: Measuring, source: Source) -> None:
    source.counts[RESETS] += 1
    if source.way_back:
        call(source.way_back, f)
    else:
        follow_jump(f, source.block, vec_at(f.residual, 0), vec_at(f.in_hand.variance, 0))
    f.in_hand.repeated = True
    _look_back(f)
    call(source.predict, f)


@compiled
def _use(f: Measuring, source: Source, waiting: Entry, distance: float) -> None:
    m, count = f.in_hand, source.counts[ACCEPTED]
    seconds = max(0.0, (waiting.time_ns - source.used.time_ns) * 1e-9) if count else 0.0
    noise, residual = vec_at(m.variance, 0), vec_at(f.residual, 0)
    expected = f.predicted_cov[0, 0], f.predicted_cov[1, 1], f.predicted_cov[2, 2]
    # The whole innovation's covariance is scaled until the measurement lies on the edge of full weight.
    over = max(0.0, distance / (_FULL_WEIGHT * max(1.0, source.excess)) - 1.0)
    noise = mix(1.0 + over, noise, over, expected)
    correct(f, noise)
    for i in range(3):
        taken = expected[i] / (expected[i] + noise[i])
        _follow_lasting_error(f, source, i, residual[i], taken)
        source.leftover[i] = (1.0 - taken) * residual[i]

    source.excess = min(source.excess + (distance / 3.0 - source.excess) / _EXCESS_MEMORY, _MOST_EXCESS)
    lasted = seconds < max(_SILENCE, min(0.5 * source.agreed_for, 2.0 * _PATIENCE))
    source.agreed_for = source.agreed_for + seconds if distance < _FULL_WEIGHT and lasted else 0.0
    # The source and the estimate must both show that it was changing.
    value, kept = vec_at(m.value, 0), max(0.0, 1.0 - seconds / _TRAIL) if count else 0.0
    ahead = norm(sub(value, vec_at(source.trail, 0))) - 3.0 * math.sqrt(m.variance[0]) if count else 0.0
    put_vec(source.trail, 0, mix(kept, vec_at(source.trail, 0), 1.0 - kept, value))
    source.pace = min(m.pace, max(0.0, ahead) / max(_TRAIL, seconds))
    source.refusals.count, source.used.time_ns = 0, waiting.time_ns
    put_vec(source.used.value, 0, vec_at(waiting.value, 0))
    put_vec(source.used.std, 0, vec_at(waiting.std, 0))
    f.accepted_ns[source.block], f.rejecting = waiting.time_ns, False
    note_aiding(f.modes)
    if source.agreed_for >= _BRIEF_PATIENCE:
        confirm(f.modes)
    if m.in_world:
        if source.excess > _SUSPECT or over > 0.0:
            check_heading(f, True)
        judge_heading(f, max(1.0, source.excess))


@compiled
def _follow_lasting_error(f: Measuring, source: Source, axis: int, residual: float, taken: float) -> None:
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
    if source.block <= POSITION:
        lasting = variance * max(0.0, 1.0 - source.whiteness[axis] / _WHITE_ENOUGH)
        state = source.block + axis
        f.floor[state] = ((1.0 - taken) * math.sqrt(f.floor[state]) + taken * math.sqrt(lasting)) ** 2
