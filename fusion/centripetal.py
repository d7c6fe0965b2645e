"""What the accelerometers say of the rate, for when the gyros are saturated or absent."""

from arraynav.fusion.algebra import IDENTITY, Mat, Vec, diagonal, dot, mat_at, mat_mix, sub, vec_at
from arraynav.fusion.blocks import RATE, estimate
from arraynav.fusion.geometry import SPIN_UP, of_products, of_products_jacobian
from arraynav.fusion.jit import Record, compiled
from arraynav.fusion.kalman import correct, forget, innovate, term

FIELDS = [
    ("centripetal_variance", "f8"),  # of each centripetal bias, while they are outside the covariance
    ("centripetal_walk", "f8"),
]

_MISPLACEMENT = 3e-4  # metres: each chip's sensing point is this uncertain
_UNSAMPLED = 0.03  # the share of wdot's squared change over a step that the trapezoid rule may miss
_CLIPPED_SPIN_UP = 1e3  # rad/s2: the error of wdot from saturated accelerometers


@compiled
def _noise_ratio(f: Record, w: Vec, wdot: Vec) -> float:
    """The accelerometers' variance in this frame, over their stated variance."""
    gradient2 = dot(w, w) ** 2 + dot(wdot, wdot)
    weight = f.sensors.accel_weight / f.sensors.count
    return f.frame.misfit + (weight * _MISPLACEMENT**2 * gradient2 if f.motion_noise else 0.0)


@compiled
def rate_noise(f: Record, dt: float, miss: Vec, wdot0: Vec, wdot1: Vec) -> Mat:
    """The covariance of the error in carrying the rate across one step.

    `miss` is how far the result is from the gyros. Past three deviations the model is wrong, and the
    miss must not be put down to the biases.
    """
    noise = mat_at(f.sensors.geometry.noise, SPIN_UP, SPIN_UP)
    change = sub(wdot1, wdot0)
    unsampled = _UNSAMPLED * max(0.0, dot(change, change) - 6.0 * (noise[0][0] + noise[1][1] + noise[2][2]))
    if f.frame.accel_saturated:
        unsampled += _CLIPPED_SPIN_UP**2
    q = mat_mix(dt * dt * _noise_ratio(f, estimate(f, RATE), wdot1), noise, dt * dt * unsampled, IDENTITY)
    beyond = (
        max(0.0, miss[0] ** 2 / 9.0 - q[0][0]),
        max(0.0, miss[1] ** 2 / 9.0 - q[1][1]),
        max(0.0, miss[2] ** 2 / 9.0 - q[2][2]),
    )
    return mat_mix(1.0, q, 1.0, diagonal(beyond))


@compiled
def couple(f: Record, wanted: bool) -> None:
    """Bring the six centripetal biases into the covariance, or take them out. They are its last states."""
    first = f.at.centripetal_bias
    if wanted and f.size == first:
        f.size += 6
        broken = f.broken
        forget(f, first, 6, f.centripetal_variance)
        f.broken = broken
    elif not wanted and f.size > first:
        f.size = first


@compiled
def _residual(f: Record, row: int, w: Vec) -> Vec:
    measured = sub(vec_at(f.frame.centripetal, row), estimate(f, f.at.centripetal_bias + row))
    return sub(measured, of_products(f.sensors.geometry.centripetal, row, w))


@compiled
def learn_centripetal_bias(f: Record, dt: float) -> None:
    """While the gyros give the rate, the biases need no covariance with the rest."""
    w = estimate(f, RATE)
    f.centripetal_variance += f.centripetal_walk * dt
    gain = f.centripetal_variance / (f.centripetal_variance + _noise_ratio(f, w, vec_at(f.spin_up, 0)) ** 2)
    for row in (0, 3):
        residual = _residual(f, row, w)
        for i in range(3):
            f.x[f.at.centripetal_bias + row + i] += gain * residual[i]
    f.centripetal_variance *= 1.0 - gain


@compiled
def update_centripetal(f: Record, dt: float) -> None:
    """Measure the rate by the centripetal acceleration."""
    w = estimate(f, RATE)
    noise = _noise_ratio(f, w, vec_at(f.spin_up, 0))
    for i in range(f.at.centripetal_bias, f.size):
        f.cov[i, i] += f.centripetal_walk * dt
    for row in (0, 3):
        term(f, RATE, of_products_jacobian(f.sensors.geometry.centripetal, row, w))
        term(f, f.at.centripetal_bias + row, IDENTITY)
        innovate(f, _residual(f, row, w))
        correct(f, (noise, noise, noise))
