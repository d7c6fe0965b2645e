"""A compass: the Earth's field in the body, plus a hard-iron offset, in microtesla.

It corrects the heading alone. The field's level and upward strengths are states, so a disturbed field shows
as a wrong strength or dip, and is rejected.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from arraynav.fusion.aids.field_fit import FieldFit, add_reading, fitted
from arraynav.fusion.aids.sources import (
    ACCEPTED,
    AGAIN,
    REJECTED,
    UNUSED,
    Kind,
    Measuring,
    OwnState,
    Track,
    at_its_time,
    track_of,
)
from arraynav.fusion.core.error_state import estimate, latest
from arraynav.fusion.core.kalman import innovate, term
from arraynav.fusion.core.layout import ATTITUDE, HEADING
from arraynav.fusion.core.modes.giving_way import note_change, seat_state
from arraynav.fusion.core.modes.heading import may_give_heading, take_heading
from arraynav.fusion.core.modes.reasons import HEADING_GIVEN
from arraynav.fusion.core.modes.state import DECISIVE
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    apply,
    cross,
    dot,
    even,
    inverse,
    mat_at,
    mat_mix,
    matmul,
    mix,
    norm,
    put_vec,
    scale,
    skew,
    sub,
    trace,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.records import records

COMPASSES = 3
_CALIBRATED = 0.3  # microtesla: the offset of a compass that nothing has shown to be uncalibrated
_UNKNOWN = 50.0
_STATES = (
    *(OwnState(f"hard_iron_{axis}", _CALIBRATED, 0.003) for axis in "xyz"),
    OwnState("field_level", _UNKNOWN, 0.02),
    OwnState("field_up", _UNKNOWN, 0.02),
)
_LEVEL, _UP = 3, 4
_WEAKEST, _STRONGEST = 15.0, 80.0  # microtesla: the Earth has 22 to 67, and a building some less or more
_LEAST_LEVEL = 3.0  # a steeper field, near a magnetic pole, shows no north
_UNEVEN = 0.015  # of the field: what soft iron and its change from place to place add,
_LASTS = 3.0  # for so many seconds
_UNREST_MEMORY = 3.0  # seconds
_ROUGHLY = 0.4  # radians: a heading is started this loosely
_FITS = 3.0  # times the variance of noise and unevenness: a stretch with more misfit is disturbed
_BETTER = 4.0  # times that misfit, which another offset must explain away
_SHORTEST_FIT = 1.0  # seconds
_TURNED = 0.15  # the fit's `turning`, summed over the axes: 16 degrees RMS
_NEW_FIELD = (
    20.0  # seconds for which another field must hold as the body turns; less, if the old one held less
)


class Compass:
    fit: FieldFit
    time_ns: int
    seated: bool
    declination: float  # that it was seated with
    unrest: float  # the recent mean square of the innovations in strength and dip
    held_for: float  # seconds for which it has been used since it was seated


class Steering(Measuring):
    compasses: Annotated[Sequence[Compass], records(Compass, COMPASSES)]


@compiled
def _north(f: Steering) -> Vec:
    """Magnetic north, in the filter's axes."""
    angle = f.ground.east - track_of(f).declination
    return -math.sin(angle), math.cos(angle), 0.0


@entry
def predict_field(f: Steering) -> None:
    m, source = f.in_hand, track_of(f)
    if f.modes.aligning:
        m.verdict = UNUSED
        return
    c = f.compasses[source.slot]
    if not m.repeated:
        _review(f, source, c)
        if m.verdict != ACCEPTED:
            return
    body_from_world, north, first = transpose(mat_at(m.attitude, 0, 0)), _north(f), source.first
    field = mix(f.x[first + _LEVEL], north, f.x[first + _UP], (0.0, 0.0, 1.0))
    in_body = apply(body_from_world, field)
    term(f, ATTITUDE, matmul(body_from_world, skew(field)))
    term(f, first, IDENTITY)
    term(f, first + _LEVEL, matmul(body_from_world, transpose((north, (0.0, 0.0, 1.0), ZERO))))
    predicted = at_its_time(f, add(in_body, estimate(f, first)), cross(in_body, vec_at(m.rate, 0)))
    innovate(f, sub(vec_at(m.value, 0), predicted))
    uneven = _UNEVEN**2 * dot(field, field)
    put_vec(m.lasting, 0, even(uneven))
    m.lasts = _LASTS * max(1.0, c.unrest / uneven)
    f.floor[HEADING] = (
        0.0 if f.findings.heading_shown else uneven / max(f.x[first + _LEVEL], _LEAST_LEVEL) ** 2
    )


@compiled
def _review(f: Steering, source: Track, c: Compass) -> None:
    """Start the compass's states, or the heading, where the readings so far call for it."""
    m, first, reading = f.in_hand, source.first, vec_at(f.in_hand.value, 0)
    seconds = min(max((f.time_ns - c.time_ns) * 1e-9, 1e-3), _SHORTEST_FIT)
    c.time_ns, attitude, offset = f.time_ns, mat_at(m.attitude, 0, 0), latest(f, first)
    add_reading(c.fit, matmul(transpose(mat_at(f.world_from_buffer, 0, 0)), attitude), reading, seconds)
    fit, field = fitted(c.fit, offset), apply(attitude, sub(reading, offset))
    level = math.hypot(field[0], field[1])
    uneven = (_UNEVEN * min(norm(field), _STRONGEST)) ** 2
    noise = max(vec_at(m.variance, 0)) + uneven
    strange = (
        0.5 * ((level - f.x[first + _LEVEL]) ** 2 + (field[2] - f.x[first + _UP]) ** 2) if c.seated else 0.0
    )
    c.unrest += min(1.0, seconds / _UNREST_MEMORY) * (min(strange, DECISIVE * noise) - noise - c.unrest)
    refused_for = (f.time_ns - source.used.time_ns) * 1e-9
    c.held_for += 0.0 if source.refusals.count else seconds
    if fit.misfit > _FITS * noise:
        c.fit.seconds = 0.0
    turned = trace(fit.turning) > _TURNED and c.fit.seconds > _SHORTEST_FIT
    if turned and fit.gained > _BETTER * max(fit.misfit, uneven):
        variances = inverse(mat_mix(1.0 / (_BETTER * noise), fit.turning, _UNKNOWN**-2, IDENTITY))
        _seat(f, c, fit.offset, (variances[0][0], variances[1][1], variances[2][2]))
    elif not c.seated:
        m.verdict = UNUSED
        if _WEAKEST < norm(field) < _STRONGEST or turned:
            _seat(f, c, offset, even(_CALIBRATED**2))
    elif turned and min(c.fit.seconds, refused_for) > min(max(c.held_for, 2.0 * _SHORTEST_FIT), _NEW_FIELD):
        _seat(f, c, offset, even(_CALIBRATED**2))
    elif not f.findings.heading_known or c.declination != source.declination:
        m.verdict = REJECTED
        if strange < _FITS * noise:
            _point(f, c, field)


@compiled
def _seat(f: Steering, c: Compass, offset: Vec, variance: Vec) -> None:
    m, first = f.in_hand, track_of(f).first
    field = apply(mat_at(m.attitude, 0, 0), sub(vec_at(m.value, 0), offset))
    level, m.verdict = math.hypot(field[0], field[1]), UNUSED
    if level < _LEAST_LEVEL or not (f.findings.heading_known or may_give_heading(f)):
        return
    if c.seated:
        note_change(f, True)
    if not _point(f, c, field):
        # The heading stands, so whatever part of the field is not northward must be offset.
        aside = sub((field[0], field[1], 0.0), scale(level, _north(f)))
        variance = add(variance, even(dot(aside, aside)))
    for i in range(3):
        seat_state(f, first + i, offset[i], variance[i])
    seat_state(f, first + _LEVEL, level, _UNKNOWN**2)
    seat_state(f, first + _UP, field[2], _UNKNOWN**2)
    c.seated, c.held_for, c.unrest, m.verdict = True, 0.0, 0.0, AGAIN


@compiled
def _point(f: Steering, c: Compass, field: Vec) -> bool:
    """Take the heading from this field, if nothing better holds it. Returns whether it did."""
    source, north = track_of(f), _north(f)
    c.declination = source.declination
    # A heading that was configured, or that another source keeps up, is better than a compass's.
    held = f.accepted_ns[HEADING] > source.used.time_ns or (f.findings.at_start[1] and not c.seated)
    if not may_give_heading(f) or (f.findings.heading_known and held):
        return False
    turn = math.atan2(cross(field, north)[2], dot(field, north))
    take_heading(f, turn, _ROUGHLY**2, HEADING_GIVEN)
    f.in_hand.verdict = AGAIN
    return True


# It has no way back: a disturbed field is never followed for its persistence. `_review` finds a true change.
KIND = Kind("magnetic", 3, HEADING, predict_field, states=_STATES, heading_only=True)
