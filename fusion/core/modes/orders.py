"""A pose that the user sets, and a start afresh."""

import math

from arraynav.fusion.core.error_state import flat_point, rotation_of
from arraynav.fusion.core.layout import POSITION
from arraynav.fusion.core.modes.aligning import renew
from arraynav.fusion.core.modes.giving_way import start_block
from arraynav.fusion.core.modes.heading import take_heading
from arraynav.fusion.core.modes.reasons import POSE_SET, STARTED_AFRESH
from arraynav.fusion.core.modes.state import Navigating, note_reset
from arraynav.fusion.maths.algebra import ZERO, apply, put_vec, sub, vec_at
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.records import Vector


class Orders:
    """Each waits here until the next frame."""

    waiting: bool
    afresh: bool
    sets_position: bool
    position: Vector
    position_variance: Vector
    sets_heading: bool
    heading: float
    heading_variance: float


class Obeying(Navigating):
    orders: Orders


@entry
def obey(f: Obeying) -> None:
    o, found = f.orders, f.findings
    if o.afresh:
        renew(f)
        found.anchored = found.oriented = found.velocity_measured = found.at_start[0]
        found.heading_known, found.heading_shown, found.heading_disputed = found.at_start[1], False, False
        note_reset(f, STARTED_AFRESH)
        o.afresh, f.started, f.broken = False, False, True
        return
    # Levelling would undo a heading.
    if o.sets_heading and not f.modes.aligning:
        take_heading(f, _turn_to(f, o.heading), o.heading_variance, POSE_SET)
        o.sets_heading = False
    if o.sets_position:
        place = flat_point(f.ground, vec_at(o.position, 0))
        put_vec(f.floor, POSITION, ZERO)
        start_block(
            f,
            POSITION,
            sub(place, apply(rotation_of(f), vec_at(f.origin, 0))),
            vec_at(o.position_variance, 0),
        )
        note_reset(f, POSE_SET)
        o.sets_position, f.modes.position_lost, f.modes.strayed = False, False, 0.0
    o.waiting = o.sets_heading


@compiled
def _turn_to(f: Obeying, heading: float) -> float:
    r = rotation_of(f)
    return heading + f.ground.east - math.atan2(r[1][0], r[0][0])
