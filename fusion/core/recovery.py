"""The last resorts, for an estimate that has drifted beyond use or that rounding has broken."""

from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.kalman import variance_of, variances
from arraynav.fusion.core.layout import ATTITUDE, POSITION, VELOCITY
from arraynav.fusion.core.levelling import begin_alignment
from arraynav.fusion.maths.algebra import dot, put_mat, put_vec, vec_at
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.so3 import rotation

_LOST_TILT = 1.0  # radians of deviation
_LOST_SPEED = 1e4  # m/s
_LARGEST_ACCEL_BIAS = 4.0  # m/s2
_LARGEST_GYRO_BIAS = 1.0  # rad/s
_ABSURD = 1e30
_FORGOTTEN = 60.0  # seconds: starting over is like a gap of this length


@compiled
def is_lost(f: Record) -> bool:
    tilt = variance_of(f, ATTITUDE) + variance_of(f, ATTITUDE + 1)
    velocity = estimate(f, VELOCITY)
    return tilt > 2.0 * _LOST_TILT**2 or dot(velocity, velocity) > _LOST_SPEED**2


@compiled
def is_sound(f: Record) -> bool:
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
    plausible = _is_plausible(f, f.at.accel_bias, _LARGEST_ACCEL_BIAS)
    if f.has_gyro:
        plausible &= _is_plausible(f, f.at.gyro_bias, _LARGEST_GYRO_BIAS)
    return size < _ABSURD and least > 0.0 and plausible


@compiled
def _is_plausible(f: Record, block: int, largest: float) -> bool:
    """A bias learnt from senseless readings would spoil every levelling after it, and never be unlearnt."""
    bias = estimate(f, block)
    return dot(bias, bias) + max(variances(f, block)) < largest**2 + 50.0 * f.prior[block]


@compiled
def start_over(f: Record) -> None:
    """Put the filter back as it was set up, at the last pose that was reported."""
    for i in range(len(f.words)):
        f.words[i] = f.words_at_start[i]
    q = f.last_orientation
    put_mat(f.world_from_body, 0, 0, rotation((q[0], q[1], q[2], q[3])))
    put_vec(f.x, POSITION, vec_at(f.last_position, 0))
    begin_alignment(f, _FORGOTTEN)
