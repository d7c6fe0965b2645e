"""The world on Earth: the one owner of its origin, and the conversions to and from WGS 84."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pymap3d

from arraynav.fusion.maths.algebra import Mat, Vec, add, apply_transposed
from arraynav.fusion.maths.ellipsoid import earth_centred, local_axes, vertical_at
from arraynav.pipeline.config import HEIGHTS, Origin
from arraynav.pipeline.origin import OriginFinder

NOT_MEASURED = 1e4
"""Metres: the deviation of a height that was not measured, which makes it count for nothing."""

Numbers = tuple[float, ...]


def is_on_earth(place: Sequence[float]) -> bool:
    """A receiver without a fix may report zeros. A NaN height is one that it did not measure."""
    latitude, longitude, height = place
    placed = abs(latitude) <= 90 and -180 <= longitude <= 360 and bool(latitude or longitude)
    return placed and (math.isnan(height) or HEIGHTS[0] < height < HEIGHTS[1])


def geodetic_of(positions: np.ndarray, origin: Origin) -> np.ndarray:
    """(M, 3) latitude and longitude in degrees, and height, from (M, 3) in the world."""
    return np.column_stack(pymap3d.enu2geodetic(*positions.T, *origin.geodetic))


def place_of(position: Vec, origin: Origin) -> tuple[float, float, float]:
    """`geodetic_of` for one position. On so few numbers, numpy would take longer than a whole tick."""
    centre, axes = _frame(origin.geodetic)
    (x, y, z), height = vertical_at(add(centre, apply_transposed(axes, position)))
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x)), height


@lru_cache(maxsize=1)
def _frame(origin: Vec) -> tuple[Vec, Mat]:
    latitude, longitude = math.radians(origin[0]), math.radians(origin[1])
    return earth_centred(latitude, longitude, origin[2]), local_axes(latitude, longitude)


class World:
    """Unless the origin is given, the first sound geodetic fix of any source sets it."""

    def __init__(self, origin: Origin | None = None) -> None:
        self.origin = origin
        self._finder = None if origin else OriginFinder()
        self._heights: dict[str, float] = {}

    def learn(self, source: str, seconds: float, place: Sequence[float], std: Numbers) -> bool:
        """Let a fix have its say on the origin. Returns false if either it or the origin is wrong.

        `seconds` is on any clock that the source keeps to.
        """
        if not self._finder:
            return True
        ground, height = (place[0], math.remainder(place[1], 360)), place[2]
        is_sound = self._finder.add(source, seconds, ground, None if math.isnan(height) else height, std)
        self.origin = self._finder.origin
        return is_sound

    def local(self, source: str, place: Sequence[float], std: Numbers) -> tuple[Numbers, Numbers]:
        """A fix and its deviations in the world. One without a height is put at its source's last."""
        assert self.origin
        latitude, longitude, height = place
        if math.isnan(height):
            height, std = self._heights.get(source, self.origin.height), (*std[:2], NOT_MEASURED)
        else:
            self._heights[source] = height
        return tuple(
            map(float, pymap3d.geodetic2enu(latitude, longitude, height, *self.origin.geodetic))
        ), std

    def level(self, ground: Sequence[float], east: float, north: float) -> tuple[float, float]:
        """A level vector at this latitude and longitude, in the world: meridians are not parallel."""
        if not self.origin:
            return east, north
        fixed_to_earth = pymap3d.enu2uvw(east, north, 0.0, *ground)
        x, y, _ = pymap3d.uvw2enu(*fixed_to_earth, *self.origin.geodetic[:2])
        return float(x), float(y)
