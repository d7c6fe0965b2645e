"""Heights above the ellipsoid, from altitudes above sea level."""

import math

import pymap3d

from arraynav.firmware_protocol.nmea import Position
from arraynav.logs import log
from arraynav.pipeline.config import Origin
from arraynav.pipeline.geoid import separation

_NEAR_THE_ORIGIN = 1000.0
"""Metres within which the ground is taken to be at about the origin's height."""
_CLEARLY_NEARER = 1 / 3
"""Of the geoid's separation."""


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
