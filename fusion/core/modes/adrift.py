"""While the velocity is only being held, the covariance knows nothing of the real one."""

import math

from arraynav.fusion.core.error_state import stated_variances
from arraynav.fusion.core.kalman import variance_of, widen, widen_state
from arraynav.fusion.core.layout import ATTITUDE, POSITION, VELOCITY
from arraynav.fusion.core.modes.reasons import ADRIFT
from arraynav.fusion.core.modes.state import ANY_SPEED, Navigating, note_reset
from arraynav.fusion.maths.algebra import ZERO, even, put_vec
from arraynav.fusion.maths.jit import compiled

_HELD_TILT = 0.05  # radians that holding a vehicle's velocity may have put into the tilt


@compiled
def go_adrift(f: Navigating, variance: float) -> None:
    """`variance` is the mean square of what the velocity may really be."""
    f.modes.adrift, f.modes.position_lost = variance, True
    f.modes.strayed = math.sqrt(max(stated_variances(f, POSITION)))
    note_reset(f, ADRIFT)


@compiled
def drift_on(f: Navigating, seconds: float) -> None:
    speed = math.sqrt(f.modes.adrift)
    f.modes.strayed += speed * seconds
    for i in range(3):
        f.floor[VELOCITY + i] = f.modes.adrift
        widen_state(f, POSITION + i, max(0.0, f.modes.strayed**2 - variance_of(f, POSITION + i)))


@compiled
def end_adrift(f: Navigating, moving: bool) -> None:
    """A rest has come, or with `moving` a measurement of position or velocity."""
    if not f.modes.adrift:
        return
    if moving:
        widen(f, VELOCITY, even(f.modes.adrift + ANY_SPEED**2))
        widen(f, ATTITUDE, (_HELD_TILT**2, _HELD_TILT**2, 0.0))
    put_vec(f.floor, VELOCITY, ZERO)
    f.modes.adrift = 0.0
