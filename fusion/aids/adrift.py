"""With nothing to hold it, the velocity loses its meaning, and then would take the tilt with it.

No body speeds up for ever. So once the estimate cannot tell the velocity from zero, it is drawn there, as
loosely as it has been varying. That holds the tilt, and costs a position that was lost anyway.
"""

import math

from arraynav.fusion.aids.rest_state import Resting
from arraynav.fusion.aids.steady import hold_loosely, measure_zero_velocity
from arraynav.fusion.core.error_state import latest, stated_variances
from arraynav.fusion.core.layout import ABSENT, VELOCITY
from arraynav.fusion.core.modes.adrift import drift_on, end_adrift, go_adrift
from arraynav.fusion.core.modes.state import is_aided
from arraynav.fusion.maths.algebra import ZERO, dot
from arraynav.fusion.maths.jit import compiled

_MEANINGLESS = 1.0  # m/s of deviation, where nothing has ever measured the velocity,
_MEANINGLESS_COAST = 15.0  # and where it may be a vehicle that has lost its fixes
_SURELY = 3.0  # deviations: a larger speed still means something
_LEAST_SPEED = 0.3  # m/s
_KEEPS_FOR = 0.3  # seconds for which a slow body keeps its velocity,
_KEEPS_LONGER = 1.0  # and so many more for each m/s
_SPEED_MEMORY = 5.0  # seconds


@compiled
def hold_adrift(f: Resting, seconds: float) -> None:
    """For each block of so many seconds."""
    r, m, velocity = f.rest, f.modes, latest(f, VELOCITY)
    if r.still_for:
        end_adrift(f, False)
    if r.still_for or m.aligning or is_aided(m) or not (r.travels and r.zero_velocity):
        return
    speed2, unsure = dot(velocity, velocity), max(stated_variances(f, VELOCITY))
    if not m.adrift:
        limit = (
            _MEANINGLESS_COAST if f.findings.velocity_measured or f.at.mounting != ABSENT else _MEANINGLESS
        )
        # Steady readings may yet prove to be a rest, and hold the tilt by themselves.
        if unsure < limit**2 or _SURELY**2 * unsure < speed2 or r.steady_for > 0.0:
            return
        go_adrift(f, unsure + speed2)
        r.speed2 = (unsure + speed2) / 3.0
    r.speed2 += (speed2 / 3.0 - r.speed2) * min(1.0, seconds / _SPEED_MEMORY)
    variance = _LEAST_SPEED**2 + r.speed2
    measure_zero_velocity(f, ZERO)
    blocks = max(1.0, (_KEEPS_FOR + _KEEPS_LONGER * math.sqrt(variance)) / seconds)
    hold_loosely(f, variance * blocks)
    f.self_aided = True
    drift_on(f, seconds)
