"""What a round and turning Earth adds to the readings. It shares no code with the filter's model."""

import math
from dataclasses import dataclass

import numpy as np
import pymap3d

from arraynav.hil.motions import Truth

# WGS 84, as in NIMA TR8350.2, chapters 3 and 4.
_RATE = 7.292115e-5  # rad/s
_SEMI_AXES = 6378137.0, 6356752.3142  # metres
_GRAVITIES = 9.7803253359, 9.8321849378  # m/s2, at the equator and at the poles
_SPIN_RATIO = 0.00344978650684  # its m: about the centrifugal force over gravity, at the equator


@dataclass(frozen=True)
class Earth:
    """The motion is in the east-north-up frame at this place, which turns with the Earth."""

    latitude_deg: float
    longitude_deg: float
    height: float = 0.0
    gravity: float | None = None
    """By default, normal gravity wherever the body is."""

    def sensed(self, truth: Truth) -> tuple[np.ndarray, np.ndarray]:
        """(M, 3) each: what an ideal accelerometer and an ideal gyro at the body's origin read."""
        ground = self.latitude_deg, self.longitude_deg
        latitude, longitude, height = np.atleast_1d(
            *pymap3d.enu2geodetic(*truth.position.T, *ground, self.height)
        )
        up = np.column_stack(pymap3d.uvw2enu(*pymap3d.enu2uvw(0.0, 0.0, 1.0, latitude, longitude), *ground))
        gravity = self.gravity or _normal_gravity(np.radians(latitude), height)[:, None]
        north = math.radians(self.latitude_deg)
        spin = _RATE * np.array([0.0, math.cos(north), math.sin(north)])
        force = truth.acceleration + 2 * np.cross(spin, truth.velocity) + gravity * up
        return truth.to_body(force), truth.angular_velocity + truth.to_body(spin)


def _normal_gravity(latitude: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Somigliana's formula, and its series in height."""
    (a, b), cos2, sin2 = _SEMI_AXES, np.cos(latitude) ** 2, np.sin(latitude) ** 2
    surface = (a * _GRAVITIES[0] * cos2 + b * _GRAVITIES[1] * sin2) / np.sqrt(a * a * cos2 + b * b * sin2)
    flattening = 1 - b / a
    slope = 2 * (1 + flattening + _SPIN_RATIO - 2 * flattening * sin2)
    return surface * (1 - slope * height / a + 3 * (height / a) ** 2)
