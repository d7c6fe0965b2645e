"""A body that stays in one area."""

from arraynav.fusion.aids.steady import hold_loosely
from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.kalman import innovate, term
from arraynav.fusion.core.layout import POSITION
from arraynav.fusion.core.modes.state import Navigating, is_at_rest, is_fixed
from arraynav.fusion.maths.algebra import IDENTITY, dot, put_vec, sub, vec_at
from arraynav.fusion.maths.jit import entry
from arraynav.fusion.maths.records import Vector

_LEAST_REACH = 0.15  # metres
_LARGEST_REACH = 5.0  # metres
_EXCURSION = 1.0  # seconds for which the body stays on one side of the centre
_REACH_MEMORY = 5.0  # seconds
_EVERY = 0.02  # seconds between measurements


class Area:
    waited: float  # seconds since it was last measured
    centre: Vector
    reach2: float  # the recent mean square distance from the centre, on one axis


class Bounded(Navigating):
    area: Area


@entry
def stay_near(f: Bounded) -> None:
    """Measure the position to be where it was last known, as loosely as the body strays from there.

    A tilt would make the position run away as the square of time, so this holds the tilt.
    """
    area = f.area
    area.waited += f.dt
    if f.placed or is_fixed(f.modes) or is_at_rest(f.modes):
        put_vec(area.centre, 0, estimate(f, POSITION))
        f.placed, area.waited = False, 0.0
    if area.waited < _EVERY:
        return
    away, seconds, area.waited = sub(vec_at(area.centre, 0), estimate(f, POSITION)), area.waited, 0.0
    area.reach2 += (dot(away, away) / 3.0 - area.reach2) * min(1.0, seconds / _REACH_MEMORY)
    term(f, POSITION, IDENTITY)
    innovate(f, away)
    hold_loosely(f, (_LEAST_REACH**2 + min(area.reach2, _LARGEST_REACH**2)) * _EXCURSION / seconds)
