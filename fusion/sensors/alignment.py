"""How each IMU of an array stands against the rest: as it is described, and as it is learnt."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

PARTS = {
    "lag": slice(0, 1),
    "rotation": slice(1, 4),
    "shift": slice(4, 7),
    "accel_gain": slice(7, 10),
    "gyro_gain": slice(10, 13),
}
"""The columns of an `Alignment`."""
COLUMNS = 13

# The deviations to expect of IMUs that were mounted by hand, each with a clock of its own.
UNKNOWN_LAG = 0.02  # seconds
UNKNOWN_ROTATION = 0.07  # radians
UNKNOWN_GAIN = 0.015
MEASURED_POSITION = 0.015  # metres: a ruler does not find the chip in its case
UNKNOWN_POSITION = 0.3  # metres


@dataclass(frozen=True)
class Alignment:
    """One row for each IMU, with the columns of `PARTS`, in body axes.

    lag: the seconds by which its readings are late.
    rotation: the rotation vector that turns its readings into the body, radians.
    shift: from its stated position to its true one, metres.
    accel_gain, gyro_gain: the share by which each axis reads too much.
    """

    value: np.ndarray
    std: np.ndarray

    @classmethod
    def unknown(cls, positions: ArrayLike) -> "Alignment":
        """Of IMUs that nobody has aligned. A position that two of them share was never measured."""
        places = np.array(positions, float, ndmin=2)
        shared = (places[:, None] == places).all(axis=2).sum(axis=1) > 1
        std = np.full((len(places), COLUMNS), UNKNOWN_GAIN)
        std[:, PARTS["lag"]], std[:, PARTS["rotation"]] = UNKNOWN_LAG, UNKNOWN_ROTATION
        std[:, PARTS["shift"]] = np.where(shared, UNKNOWN_POSITION, MEASURED_POSITION)[:, None]
        return cls(np.zeros_like(std), std)

    def part(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The values and their deviations: (N, 1) for the lag, and otherwise (N, 3)."""
        return self.value[:, PARTS[name]], self.std[:, PARTS[name]]
