"""The gyros, as a measurement of the rate that the accelerometers carry."""

import math

from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import correct, innovate, term
from arraynav.fusion.core.layout import RATE
from arraynav.fusion.core.propagation import gyro_rate
from arraynav.fusion.maths.algebra import apply, diagonal, sub, vec_at
from arraynav.fusion.maths.jit import compiled

_UNUSED = 1e6  # the variance of an axis that is left out; any finite one serves


@compiled
def update_gyro(f: Inertial) -> None:
    """Carlsson, Skog and Jalden's equation 38, on the axes that are not saturated."""
    x, y, z = vec_at(f.frame.gyro_variance, 0)
    used = diagonal((1.0 * (x < math.inf), 1.0 * (y < math.inf), 1.0 * (z < math.inf)))
    term(f, RATE, used)
    term(f, f.at.gyro_bias, used)
    innovate(f, apply(used, sub(gyro_rate(f, f.frame), estimate(f, RATE))))
    correct(f, (min(x, _UNUSED), min(y, _UNUSED), min(z, _UNUSED)))
