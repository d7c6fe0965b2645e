"""Tells an estimate that rounding or senseless readings have broken."""

from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import variance_of, variances
from arraynav.fusion.maths.algebra import dot
from arraynav.fusion.maths.jit import compiled

_LARGEST_ACCEL_BIAS = 4.0  # m/s2; no chip has more
_LARGEST_GYRO_BIAS = 1.0  # rad/s
_STATED_BIAS = 50.0  # times its stated variance, for sensors that are said to be worse still
_ABSURD = 1e30


@compiled
def is_sound(f: Inertial) -> bool:
    """Whether a pose's numbers are finite, the variances positive, and the biases such as chips have."""
    size = 0.0
    least = 1.0
    for i in range(f.size):
        size += abs(f.x[i]) + variance_of(f, i)
        least = min(least, variance_of(f, i))
    for i in range(3):
        size += (
            abs(f.world_from_body[i, i]) + abs(f.rate[i]) + abs(f.angular_acceleration[i]) + abs(f.force[i])
        )
        size += f.spread[3 * i]
    plausible = _is_plausible(f, f.at.accel_bias, _LARGEST_ACCEL_BIAS)
    if f.has_gyro:
        plausible &= _is_plausible(f, f.at.gyro_bias, _LARGEST_GYRO_BIAS)
    return size < _ABSURD and least > 0.0 and plausible


@compiled
def _is_plausible(f: Inertial, block: int, largest: float) -> bool:
    """A bias learnt from senseless readings would spoil every levelling after it, and never be unlearnt."""
    bias = estimate(f, block)
    return dot(bias, bias) + max(variances(f, block)) < largest**2 + _STATED_BIAS * f.prior[block]
