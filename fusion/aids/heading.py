"""The heading of the body's x, anticlockwise from the local east, as two antennas give it."""

import math

from arraynav.fusion.aids.sources import ACCEPTED, AGAIN, UNUSED, Kind, Measuring, at_its_time
from arraynav.fusion.core.kalman import innovate, term
from arraynav.fusion.core.layout import ATTITUDE, HEADING
from arraynav.fusion.core.modes.heading import may_give_heading, take_heading
from arraynav.fusion.core.modes.reasons import HEADING_GIVEN
from arraynav.fusion.maths.algebra import ZERO, apply, dot, mat_at, transpose, vec_at
from arraynav.fusion.maths.jit import compiled, entry

_STEEPEST = 0.03  # the squared level part of x, 80 degrees up or down: a steeper x has no heading to speak of
_ROUGHLY = 0.3  # radians: a heading is started this loosely, and the measurement itself then sharpens it


@entry
def predict_heading(f: Measuring) -> None:
    m, attitude = f.in_hand, mat_at(f.in_hand.attitude, 0, 0)
    x, y, z = transpose(attitude)[0]
    level = x * x + y * y
    if f.modes.aligning or level < _STEEPEST or not (f.findings.heading_known or may_give_heading(f)):
        m.verdict = UNUSED
        return
    by_turn = (-z * x / level, -z * y / level, 1.0)
    term(f, ATTITUDE, (by_turn, ZERO, ZERO))
    slope = dot(by_turn, apply(attitude, vec_at(m.rate, 0)))
    turn = m.value[0] + f.ground.east - at_its_time(f, (math.atan2(y, x), 0.0, 0.0), (slope, 0.0, 0.0))[0]
    innovate(f, (math.atan2(math.sin(turn), math.cos(turn)), 0.0, 0.0))
    if not f.findings.heading_known:
        _take(f)
        m.verdict = AGAIN


@compiled
def _take(f: Measuring) -> None:
    take_heading(f, f.residual[0], _ROUGHLY**2, HEADING_GIVEN)


@entry
def give_way_to_heading(f: Measuring) -> None:
    if may_give_heading(f):
        _take(f)
        f.in_hand.verdict = ACCEPTED


KIND = Kind("heading", 1, HEADING, predict_heading, give_way_to_heading)
