"""The published accelerometer-only estimator, as an extended and as an unscented Kalman filter.

Source: Schopp et al., "Observing Relative Motion With Three Accelerometer Triads". The state is [a, w, wdot]:
the specific force at the body's origin, the rate, and the angular acceleration. Either filter keeps the sign
of w that it starts with; `arraynav.fusion.aids.rate_sign` does not.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from arraynav.fusion.sensors.array import Array
from arraynav.fusion.tan import require_feasible
from arraynav.tools.layout.observation import STATES, Observation

Moments = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The outputs' mean, their covariance without noise, and their covariance with the state."""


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
