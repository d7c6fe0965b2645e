"""A foot, which stands still at every step."""

from arraynav.fusion.aids.steady import measure_zero_velocity
from arraynav.fusion.core.kalman import correct, surprise
from arraynav.fusion.core.modes.state import Navigating, set_standing
from arraynav.fusion.maths.algebra import ZERO, even, norm, vec_at
from arraynav.fusion.maths.jit import entry

_STANCE_RATE = 1.2  # rad/s
_STANCE_FORCE = 1.5  # m/s2 from gravity
_STANCE_SETTLES = 0.04  # seconds
_STANCE_SPEED = 0.01  # m/s as a mean over one second: a foot on the ground still rolls and gives
_SWING_SPEED = 0.25  # m/s; an estimate surely past this is in the air, whatever the readings
_LONGEST_SWING = 3.0  # seconds
_STANDS = 16.0  # squared deviations of the estimate from a stance


class Foot:
    quiet_for: float
    swinging_for: float


class Walking(Navigating):
    foot: Foot


@entry
def take_stance(f: Walking) -> None:
    """Find each stance, and take its zero velocity."""
    foot, dt = f.foot, f.dt
    quiet = (
        norm(vec_at(f.rate, 0)) < _STANCE_RATE and abs(norm(vec_at(f.force, 0)) - f.gravity) < _STANCE_FORCE
    )
    foot.quiet_for = foot.quiet_for + dt if quiet else 0.0
    stands = foot.quiet_for > _STANCE_SETTLES
    if stands:
        measure_zero_velocity(f, ZERO)
        stands = surprise(f, even(_SWING_SPEED**2)) < _STANDS or foot.swinging_for > _LONGEST_SWING
    if stands:
        correct(f, even(_STANCE_SPEED**2 / dt))
        f.self_aided = True
    foot.swinging_for = 0.0 if stands else foot.swinging_for + dt
    set_standing(f.modes, stands)
