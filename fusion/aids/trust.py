"""How far a source is believed: when it is refused, has frozen, or outweighs the estimate."""

import math

from arraynav.fusion.aids.position import Positioned
from arraynav.fusion.aids.sources import ACCEPTED, Measuring, Track, axes_used
from arraynav.fusion.core.layout import ABSENT, VELOCITY
from arraynav.fusion.core.modes.state import DECISIVE
from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    apply,
    diagonal,
    dot,
    mat_at,
    norm,
    put_vec,
    sub,
    trace,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled

# In squared deviations, and wider for a source whose innovations have been running large:
FULL_WEIGHT = 16.0  # a measurement beyond this counts for less,
_GATE = 60.0  # and beyond this not at all
_SUDDEN = 30.0  # nor beyond this, from a source that has long agreed
_REFUSALS = 3  # the fewest that can show a source to agree with itself
_NEARER = 12.0  # squared deviations by which a frozen source is nearer to its last value than to the estimate
_ALIKE = 0.7  # of their size: innovations nearer to each other than this belong to one run
# Seconds of refusals before the estimate gives way:
BRIEF_PATIENCE = 1.0  # if it was in doubt already
PATIENCE = 5.0  # if it had been agreeing with the source for as long
_STUCK_PATIENCE = 30.0  # if the source stands still where it should have moved on
SILENCE = 3.0  # seconds: an agreement does not outlast a longer pause, or twice its own length
_COVER = 0.5  # of an unsettled disagreement: the least deviation that is stated meanwhile
_DRAGS = 16.0  # squared deviations by which a value that does not change has held the estimate back


@compiled
def is_frozen(f: Measuring, source: Track, time_ns: int, distance: float) -> bool:
    """Whether a source that was following the motion stands still, though the body has moved on."""
    m, pause = f.in_hand, (time_ns - source.used.time_ns) * 1e-9
    if pause > _STUCK_PATIENCE or (source.pace * pause) ** 2 <= m.variance[0]:
        return False
    x, y, z = sub(vec_at(m.value, 0), vec_at(source.used.value, 0))
    from_last = 0.5 * (x * x / m.variance[0] + y * y / m.variance[1] + z * z / m.variance[2])
    trusted = source.agreed_for >= PATIENCE and not f.modes.overloaded
    return from_last == 0.0 or (trusted and from_last < _NEARER and distance > from_last + _NEARER)


@compiled
def is_stuck(f: Positioned, source: Track) -> bool:
    """Whether a value that does not change has been holding the estimate against the readings.

    Each step of that may pass the gate, so their sum is judged. A coarse source repeats itself honestly.
    """
    m = f.in_hand
    if not source.counts[ACCEPTED] or vec_at(m.value, 0) != vec_at(source.seen, 0):
        put_vec(source.seen, 0, vec_at(m.value, 0))
        put_vec(source.dragged, 0, ZERO)
        source.drag_variance, source.stuck = 0.0, False
        return False
    held = add(vec_at(source.dragged, 0), vec_at(f.residual, 0))
    allowed = (
        source.drag_variance
        + 2.0 * dot(axes_used(m), vec_at(m.variance, 0))
        + trace(mat_at(f.predicted_cov, 0, 0))
    )
    # No wheel turns at a standstill, however far the estimate has drifted. But no vehicle stops at once.
    sudden = source.refusals.count > 0 and source.refusals.abrupt != 0 and not f.rest.still_for
    stands = source.block == VELOCITY and vec_at(m.value, 0) == ZERO and f.rest.calm_for > 0.0 and not sudden
    source.stuck = not stands and (source.stuck or dot(held, held) > _DRAGS * allowed)
    return source.stuck != 0


@compiled
def is_refused(f: Measuring, source: Track, distance: float) -> bool:
    gate = _SUDDEN if source.agreed_for >= PATIENCE else _GATE
    if distance > gate * max(1.0, source.excess):
        return True
    # The gate widens as the estimate coasts. A source that has jumped is not let in by that alone.
    run, residual = source.refusals, vec_at(f.residual, 0)
    stayed = norm(sub(residual, vec_at(run.last, 0))) < 0.5 * norm(residual)
    return run.count > 0 and run.abrupt != 0 and stayed and distance > 0.5 * FULL_WEIGHT


@compiled
def gives_way(f: Measuring, source: Track, time_ns: int) -> bool:
    """Add the measurement in hand to the refusals, and say whether they now outweigh the estimate."""
    run, residual, last = source.refusals, vec_at(f.residual, 0), vec_at(source.refusals.last, 0)
    pause = (time_ns - source.used.time_ns) * 1e-9
    x, y, z = apply(diagonal(axes_used(f.in_hand)), vec_at(f.in_hand.variance, 0))
    noise = math.sqrt(DECISIVE * (x + y if x + y else z))
    if run.count == 0:
        run.abrupt = source.agreed_for >= PATIENCE and pause < max(SILENCE, 0.5 * source.agreed_for)
        run.abrupt &= pause < 2.0 * PATIENCE
    if run.count == 0 or norm(sub(residual, last)) > _ALIKE * max(norm(residual), norm(last)) + noise:
        run.count, run.first_ns = 0, time_ns
        put_vec(run.first, 0, residual)
    run.count, run.last_ns = run.count + 1, time_ns
    put_vec(run.last, 0, residual)
    if (
        source.block != ABSENT and f.accepted_ns[source.block] >= run.first_ns
    ):  # another source bears the estimate out
        run.count, run.first_ns = 1, time_ns
        put_vec(run.first, 0, residual)
        return False

    patience = BRIEF_PATIENCE
    if run.abrupt and not f.modes.overloaded:
        grows = norm(residual) > 2.0 * norm(vec_at(run.first, 0)) + noise  # which a jump does not
        patience = 0.5 * PATIENCE if grows else PATIENCE
    if run.count >= _REFUSALS and f.in_hand.in_world:
        _cover(f, source.block, residual)
    return run.count >= _REFUSALS and (time_ns - run.first_ns) * 1e-9 >= patience


@compiled
def _cover(f: Measuring, block: int, disagreement: Vec) -> None:
    """Either side may be right, and the stated deviation allows for that."""
    for i in range(3):
        f.floor[block + i] = max(f.floor[block + i], (_COVER * disagreement[i]) ** 2)
