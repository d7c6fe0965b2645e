"""How the rate is replaced where no gyro measures it."""

import math

from arraynav.fusion.core.error_state import rotation_of
from arraynav.fusion.core.kalman import restart, widen, widen_along
from arraynav.fusion.core.layout import ATTITUDE, POSITION, RATE, VELOCITY
from arraynav.fusion.core.modes.reasons import RATE_WRONG
from arraynav.fusion.core.modes.state import Navigating, note_reset
from arraynav.fusion.maths.algebra import Mat, Vec, apply, even, norm, put_vec, scale
from arraynav.fusion.maths.jit import compiled


@compiled
def seat(f: Navigating, w: Vec, covariance: Mat) -> None:
    """Replace the filter's rate."""
    restart(f, RATE, covariance)
    put_vec(f.x, RATE, w)


@compiled
def admit_wrong_rate(f: Navigating, error: Vec, seconds: float) -> None:
    """Widen the pose's covariance for a rate that has been wrong by `error`."""
    if f.modes.aligning:
        return
    note_reset(f, RATE_WRONG)
    f.modes.overloaded = True
    turn = apply(rotation_of(f), scale(seconds, error))
    turn = scale(min(1.0, math.pi / max(norm(turn), 1e-9)), turn)
    widen_along(f, ATTITUDE, turn)
    speed2 = (0.5 * f.gravity * seconds) ** 2 * min(turn[0] ** 2 + turn[1] ** 2, 1.0)
    widen(f, VELOCITY, even(speed2))
    widen(f, POSITION, even(speed2 * seconds**2 / 9.0))
