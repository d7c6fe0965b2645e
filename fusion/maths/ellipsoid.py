"""WGS 84: its shape, its turning and its normal gravity."""

import math

from arraynav.fusion.maths.algebra import Mat, Vec, dot, norm, scale
from arraynav.fusion.maths.jit import compiled

EARTH_RATE = 7.292115e-5  # rad/s
RADIUS = 6378137.0  # metres, at the equator
_FLATTENING = 1 / 298.257223563
_POLAR = RADIUS * (1.0 - _FLATTENING)
_ECCENTRICITY2 = _FLATTENING * (2.0 - _FLATTENING)
_EQUATOR_GRAVITY = 9.7803253359  # m/s2
_SOMIGLIANA = 0.00193185265241
_SPIN_OVER_GRAVITY = 0.00344978650684


def local_axes(latitude: float, longitude: float) -> Mat:
    """East, north and up, as rows in the Earth's axes."""
    s, c, sine, cosine = math.sin(latitude), math.cos(latitude), math.sin(longitude), math.cos(longitude)
    return (-sine, cosine, 0.0), (-s * cosine, -s * sine, c), (c * cosine, c * sine, s)


def earth_centred(latitude: float, longitude: float, height: float) -> Vec:
    x, y, z = local_axes(latitude, longitude)[2]
    across = RADIUS / math.sqrt(1.0 - _ECCENTRICITY2 * z * z)
    return (across + height) * x, (across + height) * y, (across * (1.0 - _ECCENTRICITY2) + height) * z


@compiled
def vertical_at(point: Vec) -> tuple[Vec, float]:
    """Up and the height, at a point in the Earth's axes: Bowring's formula, which holds at the poles too."""
    x, y, z = point
    length2 = (x * x + y * y) / RADIUS**2 + z * z / _POLAR**2
    k = _ECCENTRICITY2 / length2**1.5
    level, rise = 1.0 - k * (x * x + y * y) / RADIUS**2, 1.0 + k * z * z * RADIUS**2 / _POLAR**4
    up = (level * x, level * y, rise * z)
    up = scale(1.0 / norm(up), up)
    return up, dot(point, up) - RADIUS * math.sqrt(1.0 - _ECCENTRICITY2 * up[2] * up[2])


@compiled
def normal_gravity(sine: float, height: float) -> float:
    """Somigliana's formula at a latitude of this sine, with the series for the height."""
    sine2, above = sine * sine, height / RADIUS
    surface = _EQUATOR_GRAVITY * (1.0 + _SOMIGLIANA * sine2) / math.sqrt(1.0 - _ECCENTRICITY2 * sine2)
    slope = 2.0 * (1.0 + _FLATTENING + _SPIN_OVER_GRAVITY - 2.0 * _FLATTENING * sine2)
    return surface * (1.0 - slope * above + 3.0 * above * above)
