"""Steady readings in travel hold the velocity, and so the tilt."""

from arraynav.fusion.aids.rest_state import Resting
from arraynav.fusion.aids.spell import AGREES, SETTLING, Noise, update_variance
from arraynav.fusion.aids.steady import measure_cruise
from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.kalman import correct, surprise
from arraynav.fusion.core.layout import VELOCITY
from arraynav.fusion.core.modes.state import is_aided
from arraynav.fusion.core.window import BLOCK_S, BLOCKS, FORCE_AXES, GYRO_AXES, block_at
from arraynav.fusion.maths.algebra import dot, even, scale, squares, vec_at
from arraynav.fusion.maths.jit import compiled

_CRUISES_AFTER = 1.5  # seconds of steady readings
_SPEED_VARIES = 0.01  # of itself each second: what a cruise's speed may do while the readings seem steady,
_VARIES_FOR = 10.0  # and for so many seconds
_CRUISE_KNOWN = 0.15  # m/s2: the estimate must itself show the acceleration this well


@compiled
def take_cruise(f: Resting, force: Noise, gyro: Noise) -> None:
    """Only without fixes, which do it better."""
    r, w = f.rest, f.window
    if is_aided(f.modes) or r.steady_for < _CRUISES_AFTER or not r.zero_velocity:
        return
    oldest, velocity = block_at(w, BLOCKS), estimate(f, VELOCITY)
    measure_cruise(f, vec_at(oldest.mean, FORCE_AXES), vec_at(oldest.mean, GYRO_AXES))
    variance = (
        update_variance(r, force, 0) + SETTLING**2 + update_variance(r, gyro, 1) * dot(velocity, velocity)
    )
    # What the steadiness cannot rule out lasts, so that its blocks are not independent.
    hidden = 0.5 * AGREES * r.scatter[0] * _VARIES_FOR / r.steady_for
    x, y, z = scale(_SPEED_VARIES**2 * _VARIES_FOR / BLOCK_S, squares(velocity))
    level = variance + hidden + x + y
    known = max(f.predicted_cov[0, 0], f.predicted_cov[1, 1], f.predicted_cov[2, 2]) < _CRUISE_KNOWN**2
    if known and surprise(f, even(variance)) < 0.5 * AGREES:
        correct(f, (level, level, level + z))
        f.self_aided = True
