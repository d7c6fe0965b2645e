"""The published accelerometer-only estimator, as an extended and as an unscented Kalman filter.

Source: Schopp et al., "Observing Relative Motion With Three Accelerometer Triads". The state is [a, w, wdot]:
the specific force at the body's origin, the rate, and the angular acceleration. Either filter keeps the sign
of w that it starts with; `arraynav.fusion.gyro_free` does not.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from arraynav.fusion.array import Array
from arraynav.fusion.tan import Axes, require_feasible

FORCE, RATE, RATE_CHANGE = slice(0, 3), slice(3, 6), slice(6, 9)
STATES = 9

Moments = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The outputs' mean, their covariance without noise, and their covariance with the state."""


class Observation:
    """Equation 3 for every sensitive axis. States may be stacked along leading dimensions."""

    def __init__(self, array: Array) -> None:
        axes = Axes.of(array)
        self.variance = array.accel_noise[axes.sensor] ** 2
        self._quadratic = axes.quadratic
        self._linear = np.zeros((len(axes.sensor), STATES))
        self._linear[:, RATE_CHANGE], self._linear[:, FORCE] = np.hsplit(axes.configuration, 2)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        rate = state[..., RATE]
        products = (rate[..., :, None] * rate[..., None, :]).reshape(*rate.shape[:-1], 9)
        return state @ self._linear.T + products @ self._quadratic.reshape(-1, 9).T

    def jacobian(self, state: np.ndarray) -> np.ndarray:
        jacobian = np.tile(self._linear, (*state.shape[:-1], 1, 1))
        jacobian[..., RATE] = 2 * np.einsum("kij,...j->...ki", self._quadratic, state[..., RATE])
        return jacobian

    def observability(self, state: np.ndarray) -> np.ndarray:
        """Equation 13: the gradients of the outputs and of their first two derivatives in time."""
        by_rate, by_change = (2 * self._quadratic @ state[part] for part in (RATE, RATE_CHANGE))
        zero = np.zeros_like(by_rate)
        return np.block([[self.jacobian(state)], [zero, by_change, by_rate], [zero, zero, 2 * by_change]])


def extended(observe: Observation, state: np.ndarray, covariance: np.ndarray) -> Moments:
    """The outputs' moments by linearisation."""
    jacobian = observe.jacobian(state)
    cross = covariance @ jacobian.swapaxes(-1, -2)
    return observe(state), jacobian @ cross, cross


def unscented(observe: Observation, state: np.ndarray, covariance: np.ndarray) -> Moments:
    """The outputs' moments from 18 equally weighted sigma points, which keeps the covariance positive."""
    root = math.sqrt(STATES) * np.linalg.cholesky(covariance).swapaxes(-1, -2)
    offsets = np.concatenate([root, -root], axis=-2)
    outputs = observe(state[..., None, :] + offsets)
    mean = outputs.mean(axis=-2)
    spread = outputs - mean[..., None, :]
    return (
        mean,
        spread.swapaxes(-1, -2) @ spread / (2 * STATES),
        offsets.swapaxes(-1, -2) @ spread / (2 * STATES),
    )


def estimate(
    array: Array,
    period: float,
    outputs: np.ndarray,
    start: ArrayLike,
    start_std: ArrayLike,
    *,
    moments: Callable[[Observation, np.ndarray, np.ndarray], Moments] = unscented,
    jerk: float = 750.0,
    angular_jerk: float = math.radians(750.0),
) -> np.ndarray:
    """(M, ..., 9) states from (M, ..., K) outputs, `period` seconds apart. Middle dimensions are runs.

    `moments` is `unscented` or `extended`. The jerks' deviations, m/s3 and rad/s3, default to the paper's.
    """
    require_feasible(array)
    observe = Observation(array)
    # Equation 21 is linear, so both filters predict alike.
    transition = np.kron([[1, 0, 0], [0, 1, period], [0, 0, 1]], np.eye(3))
    drive = np.kron(
        [[jerk * period, 0], [0, angular_jerk * period**2 / 2], [0, angular_jerk * period]], np.eye(3)
    )
    process_noise, noise = drive @ drive.T, np.diag(observe.variance)
    state = np.broadcast_to(np.asarray(start, float), (*outputs.shape[1:-1], STATES))
    covariance = np.diag(np.broadcast_to(np.square(start_std), STATES))
    states = np.empty((len(outputs), *state.shape))
    for k, measured in enumerate(outputs):
        expected, spread, cross = moments(observe, state, covariance)
        gain = np.linalg.solve(spread + noise, cross.swapaxes(-1, -2))
        states[k] = state + np.einsum("...k,...ki->...i", measured - expected, gain)
        covariance = covariance - cross @ gain
        state = states[k] @ transition.T
        covariance = (
            transition @ (covariance + covariance.swapaxes(-1, -2)) @ transition.T / 2 + process_noise
        )
    return states
