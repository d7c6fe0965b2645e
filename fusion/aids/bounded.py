"""A body that stays in one area."""

from arraynav.fusion.core.error_state import Estimate, estimate
from arraynav.fusion.core.kalman import correct, innovate, term
from arraynav.fusion.core.layout import POSITION
from arraynav.fusion.core.modes.state import Navigating, is_at_rest, is_fixed
from arraynav.fusion.maths.algebra import IDENTITY, dot, even, put_vec, sub, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import Vector

_LEAST_REACH = 0.15  # metres
_LARGEST_REACH = 5.0  # metres
_EXCURSION = 1.0  # seconds for which the body stays on one side of the centre
_REACH_MEMORY = 5.0  # seconds


class Area:
    enabled: bool
    centre: Vector
    reach2: float  # the recent mean square distance from the centre, on one axis


@compiled
def recentre(f: Estimate, area: Area) -> None:
    put_vec(area.centre, 0, estimate(f, POSITION))


@compiled
def stay_near(f: Navigating, area: Area, dt: float) -> None:
    """Measure the position to be where it was last known, as loosely as the body strays from there.

    A tilt would make the position run away as the square of time, so this holds the tilt.
    """
    if is_fixed(f.modes) or is_at_rest(f.modes):
        recentre(f, area)
        return
    away = sub(vec_at(area.centre, 0), estimate(f, POSITION))
    area.reach2 += (dot(away, away) / 3.0 - area.reach2) * min(1.0, dt / _REACH_MEMORY)
    variance = (_LEAST_REACH**2 + min(area.reach2, _LARGEST_REACH**2)) * _EXCURSION / dt
    term(f, POSITION, IDENTITY)
    innovate(f, away)
    correct(f, even(variance))
