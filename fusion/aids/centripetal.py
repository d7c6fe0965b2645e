"""What the accelerometers say of the rate, for when the gyros are saturated or absent.

Each of six whitened measurements is a quadratic form of the rate, w' Q w, plus a bias and noise. They are
linearised where they and the prediction agree best. What linearising leaves out counts as noise, so a rate
that is small beside its own deviation learns nothing false.
"""

from typing import Annotated

import numpy as np

from arraynav.fusion.core.error_state import estimate, latest
from arraynav.fusion.core.kalman import (
    correct,
    covariance_of,
    forget,
    innovate,
    term,
    variance_of,
    widen_along,
    widen_state,
)
from arraynav.fusion.core.layout import RATE
from arraynav.fusion.core.modes.state import Navigating
from arraynav.fusion.core.process_noise import LASTING, noise_ratio
from arraynav.fusion.core.window import shift_force
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    Mat,
    Vec,
    add,
    apply,
    determinant,
    dot,
    inverse,
    mat_mix,
    matmul,
    mix,
    outer,
    put_vec,
    sub,
    trace,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.records import Vector, floats
from arraynav.fusion.sensors.geometry import of_products, of_products_jacobian


class Centripetal(Navigating):
    centripetal_variance: float  # of each centripetal bias, while they are outside the covariance
    centripetal_walk: float
    sign_ambiguous: bool
    following_sign: bool  # whether, without gyros, the rate has been found
    # the geometry's U and coupling when the biases were last used
    known_forms: Annotated[np.ndarray, floats(6, 6)]
    known_coupling: Annotated[np.ndarray, floats(6, 6)]
    product_offsets: Annotated[np.ndarray, floats(6)]
    linearised_at: Vector  # the last fit's
    # the variance that linearising there adds to each measurement
    curvature: Annotated[np.ndarray, floats(6)]


Fit = tuple[Vec, Mat, float, float]
"""A rate, its covariance, the squared innovation, and the determinant of the innovation's covariance."""

BIASES = 9
"""Three of wdot, then the six centripetal ones."""

_CLIPPED_FORCE = 100.0  # m/s2: likewise of each reading
_AT_LEAST = 0.97  # of its limit, the rate about a saturated gyro's axis
_IGNORED = 1e12  # a variance
_GATE = 40.0  # squared deviations
_HANDOVER = 0.05  # of the noise's variance: what a sensor's leaving or joining does to a bias
_OVERLOAD_WALK = 10.0  # likewise, for each second of saturated accelerometers
_PASSES = 4


@compiled
def measurement_noise(f: Centripetal, w: Vec) -> float:
    """The variance of each centripetal measurement in this frame."""
    if not f.sensors.geometry.sees_rotation:
        return _IGNORED
    clipped = _CLIPPED_FORCE**2 * f.sensors.accel_weight / f.sensors.count
    return noise_ratio(f, w, vec_at(f.angular_acceleration, 0)) + (
        clipped if f.frame.accel_saturated else 0.0
    )


@compiled
def couple(f: Centripetal, wanted: bool) -> None:
    """Bring the six centripetal biases into the covariance, or take them out. They are its last states."""
    first = f.at.centripetal_bias
    if wanted and f.size == first:
        f.size += 6
        broken = f.broken
        forget(f, first, 6, f.centripetal_variance)
        f.broken = broken
    elif not wanted and f.size > first:
        f.size = first
    _follow_geometry(f)


@compiled
def _follow_geometry(f: Centripetal) -> None:
    """Keep the biases right when a sensor leaves or joins.

    The sensors' own biases offset the six products, and that stays. How much of it reaches each measurement,
    the specific force and wdot depends on the sensors in use.
    """
    g, old, offsets, bias = f.sensors.geometry, f.known_forms, f.product_offsets, f.at.centripetal_bias
    change = 0.0
    for i in range(6):
        change += abs(g.centripetal[i, i] - old[i, i])
    if change == 0.0 or not g.sees_rotation:
        return
    for i in range(5, -1, -1):
        if old[i, i]:
            value = f.x[bias + i]
            for j in range(i + 1, 6):
                value -= old[i, j] * offsets[j]
            offsets[i] = value / old[i, i]
    before = estimate(f, f.at.accel_bias)
    for i in range(6):
        f.x[bias + i] = 0.0
        for j in range(6):
            f.x[bias + i] += g.centripetal[i, j] * offsets[j]
            f.x[f.at.accel_bias + i] += (g.coupling[i, j] - f.known_coupling[i, j]) * offsets[j]
            old[i, j], f.known_coupling[i, j] = g.centripetal[i, j], g.coupling[i, j]
        if not f.has_gyro and f.following_sign:
            widen_state(f, bias + i, _HANDOVER)
            widen_state(f, f.at.accel_bias + i, _HANDOVER * g.noise[i, i])
    shift_force(f.window, sub(estimate(f, f.at.accel_bias), before))


@compiled
def form(f: Centripetal, row: int) -> Mat:
    """Q of one measurement."""
    u = f.sensors.geometry.centripetal[row]
    xy, xz, yz = 0.5 * u[3], 0.5 * u[4], 0.5 * u[5]
    return (u[0], xy, xz), (xy, u[1], yz), (xz, yz, u[2])


@compiled
def measured(f: Centripetal, row: int) -> float:
    return f.frame.centripetal[row] - f.x[f.at.centripetal_bias + row]


@compiled
def bias_place(f: Centripetal, i: int) -> int:
    return f.at.angular_acceleration_bias + i if i < 3 else f.at.centripetal_bias + i - 3


@compiled
def bias_variance(f: Centripetal) -> float:
    """The largest among the measurements that the layout has."""
    first, largest = f.at.centripetal_bias, 0.0
    for row in range(6):
        if f.sensors.geometry.centripetal[row, row]:
            largest = max(largest, variance_of(f, first + row))
    return largest


@compiled
def fit_rate(f: Centripetal, prior: Vec, covariance: Mat, noise: float, lasting: float) -> Fit:
    """The iterated Kalman update of the rate alone.

    The error of linearising lasts until the steps' noise has renewed the rate's error, or `lasting` frames.
    """
    prior_information = inverse(covariance)
    w, cost, volume = prior, 0.0, 1.0
    for _ in range(_PASSES):
        frames = max(1.0, min(lasting, trace(covariance) / f.rate_renewal))
        information, pull = prior_information, apply(prior_information, sub(prior, w))
        cost, volume = dot(pull, sub(prior, w)), 1.0
        for row in range(6):
            q = form(f, row)
            half_gradient, a = apply(q, w), matmul(q, covariance)
            b = transpose(a)
            f.curvature[row] = 2.0 * frames * (dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2]))
            weight, residual = 1.0 / (noise + f.curvature[row]), measured(f, row) - dot(w, half_gradient)
            information = mat_mix(1.0, information, 4.0 * weight, outer(half_gradient, half_gradient))
            pull = mix(1.0, pull, 2.0 * weight * residual, half_gradient)
            cost += weight * residual * residual
            volume /= weight
        covariance = inverse(information)
        step = apply(covariance, pull)
        put_vec(f.linearised_at, 0, w)
        w, cost = add(w, step), cost - dot(step, pull)
        # A needless pass would tie the gradient to this frame's noise, which pushes a small rate outward.
        bend = 0.0
        for row in range(6):
            bend += dot(step, apply(form(f, row), step)) ** 2
        if bend < 0.1 * noise:
            break
    return w, covariance, cost, volume / (determinant(prior_information) * determinant(covariance))


@compiled
def _residual(f: Centripetal, row: int, w: Vec) -> Vec:
    reading = measured(f, row), measured(f, row + 1), measured(f, row + 2)
    return sub(reading, of_products(f.sensors.geometry.centripetal, row, w))


@compiled
def learn_centripetal_bias(f: Centripetal, dt: float) -> None:
    """While gyros give the rate, the biases need no covariance with the rest: one scalar filter serves."""
    w = latest(f, RATE)
    f.centripetal_variance += f.centripetal_walk * dt
    gain = f.centripetal_variance / (f.centripetal_variance + measurement_noise(f, w) ** 2)
    for row in (0, 3):
        residual = _residual(f, row, w)
        for i in range(3):
            f.x[f.at.centripetal_bias + row + i] += gain * residual[i]
    f.centripetal_variance *= 1.0 - gain


@compiled
def _keep_past_limits(f: Centripetal) -> None:
    """A saturated gyro still gives the sign, and the least that the rate can be."""
    for i in range(3):
        least = _AT_LEAST * f.frame.gyro[i]
        shortfall = least - f.x[RATE + i] - f.dx[0, RATE + i]
        if f.frame.gyro_saturated[i] and shortfall * least > 0.0:
            f.dx[0, RATE + i] += shortfall
            widen_state(f, RATE + i, shortfall * shortfall)


@compiled
def update_centripetal(f: Centripetal, dt: float) -> None:
    """Measure the rate by the centripetal acceleration."""
    for i in range(f.at.centripetal_bias, f.size):
        widen_state(f, i, (f.centripetal_walk + _OVERLOAD_WALK * f.frame.accel_saturated) * dt)
    _keep_past_limits(f)
    prior = latest(f, RATE)
    noise = measurement_noise(f, prior)
    w, _, cost, _ = fit_rate(f, prior, covariance_of(f, RATE, RATE), noise + bias_variance(f), LASTING / dt)
    if cost > _GATE:
        # The model has failed. The rate takes the blame, or the biases would keep it long after.
        step = sub(w, prior)
        widen_along(f, RATE, step)
        noise *= cost / _GATE
    w = vec_at(f.linearised_at, 0)
    for row in (0, 3):
        jacobian = of_products_jacobian(f.sensors.geometry.centripetal, row, w)
        term(f, RATE, jacobian)
        term(f, f.at.centripetal_bias + row, IDENTITY)
        innovate(f, add(_residual(f, row, w), apply(jacobian, sub(w, estimate(f, RATE)))))
        correct(f, add(vec_at(f.curvature, row), (noise, noise, noise)))
    _keep_past_limits(f)


@entry
def outlast_gyros(f: Centripetal) -> None:
    update_centripetal(f, f.dt)
