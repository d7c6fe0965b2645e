"""A height above a zero that is unknown and drifts, as a barometer's does."""

from arraynav.fusion.aids.sources import (
    ACCEPTED,
    Kind,
    Measuring,
    OwnState,
    at_its_time,
    own_term,
    past_velocity,
    track_of,
)
from arraynav.fusion.core.kalman import innovate, term, variance_of
from arraynav.fusion.core.layout import ABSENT, ATTITUDE, POSITION, VELOCITY
from arraynav.fusion.core.modes.giving_way import follow_velocity, note_change, seat_state
from arraynav.fusion.core.modes.state import is_fixed
from arraynav.fusion.maths.algebra import ZERO, add, apply, mat_at, sub, vec_at
from arraynav.fusion.maths.jit import compiled, entry

_OFFSET = OwnState("offset", 1.0, 0.05)  # metres: weather and the sensor's warming move it by 3 in an hour
_UNKNOWN = 100.0  # metres
_CLIMBING = 16.0  # squared deviations of the rate at which refused heights draw away


@compiled
def _measure(f: Measuring) -> None:
    m, source = f.in_hand, track_of(f)
    swing = add(vec_at(m.moment, 0), apply(mat_at(m.attitude, 0, 0), vec_at(source.lever_arm, 0)))
    height = f.x[POSITION + 2] - m.age * f.x[VELOCITY + 2] + swing[2] - 0.5 * f.gravity * m.age * m.age
    own_term(f, POSITION + 2, (1.0, 0.0, 0.0))
    own_term(f, VELOCITY + 2, (-m.age, 0.0, 0.0))
    own_term(f, source.first, (1.0, 0.0, 0.0))
    term(f, ATTITUDE, ((swing[1], -swing[0], 0.0), ZERO, ZERO))
    predicted = at_its_time(f, (height + f.x[source.first], 0.0, 0.0), (past_velocity(f)[2], 0.0, 0.0))
    innovate(f, sub(vec_at(m.value, 0), predicted))


@compiled
def _zero(f: Measuring) -> None:
    """Put the whole innovation down to the offset."""
    source = track_of(f)
    unknown = _UNKNOWN**2 + 1e4 * variance_of(f, POSITION + 2)
    seat_state(f, source.first, f.x[source.first] + f.dx[0, source.first] + f.residual[0], unknown)
    source.seated = f.findings.positions_set + 1


@entry
def predict_height(f: Measuring) -> None:
    _measure(f)
    if track_of(f).seated != f.findings.positions_set + 1:
        _zero(f)
        _measure(f)


@entry
def give_way_to_height(f: Measuring) -> None:
    """Heights that draw away show a wrong rate of climb, unless fixes bear that out. Others have jumped."""
    m, run = f.in_hand, track_of(f).refusals
    seconds, m.verdict = (run.last_ns - run.first_ns) * 1e-9, ACCEPTED
    drift = (f.residual[0] - run.first[0]) / seconds
    allowed = variance_of(f, VELOCITY + 2) + 2.0 * m.variance[0] / seconds**2
    if drift * drift > _CLIMBING * allowed and not is_fixed(f.modes):
        follow_velocity(f, (0.0, 0.0, drift), abs(f.residual[0] / drift), False)
    else:
        _zero(f)
        note_change(f, False)


KIND = Kind("height", 1, ABSENT, predict_height, give_way_to_height, (_OFFSET,))
