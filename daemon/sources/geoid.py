"""Heights above the ellipsoid, from altitudes above sea level.

egm96.npz is the public EGM96 geoid of NGA and NASA: every fourth row and column of PROJ's egm96_15.gtx, in
whole metres, from 90 S and 180 W. Interpolated, it is 0.5 m RMS from that grid, and 14 m at worst.
"""

import math
from importlib.resources import files

import numpy as np
import pymap3d

from arraynav.firmware_protocol.nmea import Position
from arraynav.logs import log
from arraynav.pipeline.config import Origin

_NEAR_THE_ORIGIN = 1000.0
"""Metres within which the ground is taken to be at about the origin's height."""
_CLEARLY_NEARER = 1 / 3
"""Of the geoid's separation."""

with files(__package__).joinpath("egm96.npz").open("rb") as _file:
    _GRID = np.load(_file)["metres"]


def separation(latitude_deg: float, longitude_deg: float) -> float:
    """Metres by which sea level is above the WGS 84 ellipsoid."""
    row = min(math.floor(latitude_deg + 90), len(_GRID) - 2)
    column = math.floor(longitude_deg + 180)
    north, east = latitude_deg + 90 - row, longitude_deg + 180 - column
    corners = _GRID[row : row + 2].take([column, column + 1], axis=1, mode="wrap")
    return float(np.array([1 - north, north]) @ corners @ np.array([1 - east, east]))


class Heights:
    """The separation is the configured one, or the last that the receiver gave, or the model's."""

    def __init__(self, configured: float | None, origin: Origin | None) -> None:
        self._configured = configured
        self._origin = origin if origin and "height" in origin.model_fields_set else None
        self._given: float | None = None
        self._uses_model: bool | None = None

    def of(self, position: Position) -> float | None:
        """The height above the ellipsoid, if the receiver has measured it."""
        self._given = position.separation or self._given
        if position.altitude is None:
            return None
        known = self._given if self._configured is None else self._configured
        if known is not None:
            return position.altitude + known
        modelled = separation(position.latitude_deg, position.longitude_deg)
        if self._uses_model is None:
            self._uses_model = not self._is_ellipsoidal(position, position.altitude, modelled)
            log.info(
                "the receiver gives no geoid separation, so %s; geoid_separation under [aiding.nmea] sets it",
                f"EGM96's {modelled:.0f} m is added to its altitude"
                if self._uses_model
                else "its altitude, which agrees with the origin's height, is used as it is",
            )
        return position.altitude + modelled * self._uses_model

    def _is_ellipsoidal(self, position: Position, altitude: float, modelled: float) -> bool:
        """Some receivers send the height above the ellipsoid as their altitude. Only an origin shows that."""
        if not self._origin:
            return False
        place = position.latitude_deg, position.longitude_deg, altitude
        east, north, up = pymap3d.geodetic2enu(*place, *self._origin.geodetic)
        return bool(math.hypot(east, north) < _NEAR_THE_ORIGIN and abs(up) < _CLEARLY_NEARER * abs(modelled))
