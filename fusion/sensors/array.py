"""The description of a sensor array that the filters work from."""

import math

import numpy as np
from numpy.typing import ArrayLike

from arraynav.fusion.sensors.alignment import COLUMNS, Alignment

MAX_SENSORS = 256


class LayoutError(ValueError):
    """The sensors cannot serve the chosen model. The message names what cannot be seen."""


class Array:
    """N sensors on a rigid body. Each argument but `positions` is one value, or one for each sensor.

    positions: (N, 3) metres, in the body. They need not be centred.
    accel_noise, gyro_noise: the deviation of one sample, m/s2 and rad/s. Infinity means no gyro.
    accel_bias, gyro_bias: the deviation of the bias at the start, m/s2 and rad/s.
    gyro_limit: rad/s; gyros saturate here.
    axes: (N, 3), the direction of each single-axis accelerometer, and zero for a triad.
    alignment: how well the IMUs are known to agree. With one, triads that have gyros among them align
        themselves as they move. Without, the description is taken to be exact.
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        accel_noise: ArrayLike = 0.04,
        gyro_noise: ArrayLike = 0.003,
        accel_bias: ArrayLike = 0.3,
        gyro_bias: ArrayLike = 0.02,
        gyro_limit: ArrayLike = math.inf,
        axes: ArrayLike = (0.0, 0.0, 0.0),
        alignment: Alignment | None = None,
    ) -> None:
        self.positions = np.array(positions, float, ndmin=2)
        if self.positions.shape[1:] != (3,) or not np.isfinite(self.positions).all():
            raise LayoutError("positions must be finite, with one row of x y z for each sensor")
        if not 1 <= len(self) <= MAX_SENSORS:
            raise LayoutError(f"an array has 1 to {MAX_SENSORS} sensors, not {len(self)}")
        self.accel_noise = self._each("accel_noise", accel_noise)
        self.gyro_noise = self._each("gyro_noise", gyro_noise)
        self.accel_bias = self._each("accel_bias", accel_bias, zero=True)
        self.gyro_bias = self._each("gyro_bias", gyro_bias, zero=True)
        self.gyro_limit = self._each("gyro_limit", gyro_limit, zero=True)
        directions = np.broadcast_to(np.asarray(axes, float), self.positions.shape)
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        self.axes = directions / np.where(lengths > 0, lengths, 1.0)
        if alignment and not (
            np.shape(alignment.value) == np.shape(alignment.std) == (len(self), COLUMNS)
            and np.isfinite([alignment.value, alignment.std]).all()
        ):
            raise LayoutError(f"the alignment needs {COLUMNS} finite values and deviations for each sensor")
        self.alignment = alignment

    def __len__(self) -> int:
        return len(self.positions)

    def _each(self, name: str, value: ArrayLike, zero: bool = False) -> np.ndarray:
        values = np.asarray(value, float)
        if values.shape not in ((), (len(self),)) or not (values >= 0 if zero else values > 0).all():
            raise LayoutError(
                f"{name} must be one positive number, or one for each of the {len(self)} sensors"
            )
        return np.broadcast_to(values, len(self)).copy()

    @property
    def has_gyro(self) -> np.ndarray:
        return np.isfinite(self.gyro_noise)

    @property
    def projectors(self) -> np.ndarray:
        """(N, 3, 3) onto the directions that each accelerometer senses."""
        single = self.axes.any(axis=1)[:, None, None]
        return np.where(single, self.axes[:, :, None] * self.axes[:, None, :], np.eye(3))

    @property
    def width(self) -> float:
        """As a share of the length, by the moments of inertia: zero for a line, and for a point."""
        arms = (self.positions - self.centre) / self.accel_noise[:, None]
        moments = np.sum(arms**2) - np.linalg.eigvalsh(arms.T @ arms)
        return math.sqrt(max(moments.min(), 0.0) / np.sum(arms**2)) if arms.any() else 0.0

    @property
    def centre(self) -> np.ndarray:
        """The point where the specific force is measured best, and free of the rotation."""
        return np.average(self.positions, axis=0, weights=self.accel_noise**-2.0)
