"""What accelerometers read of a body's motion, after Schopp et al.

Source: "Observing Relative Motion With Three Accelerometer Triads". The state is [a, w, wdot]: the specific
force at the body's origin, the rate, and the angular acceleration.
"""

import numpy as np

from arraynav.fusion.sensors.array import Array
from arraynav.fusion.tan import Axes

FORCE, RATE, RATE_CHANGE = slice(0, 3), slice(3, 6), slice(6, 9)
STATES = 9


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
