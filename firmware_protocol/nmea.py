"""NMEA 0183: a GNSS receiver's bytes to what its sentences say. It needs the `nmea` extra."""

import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

import pynmea2

DAY_S = 86400.0
GPS, DIFFERENTIAL, PPS, RTK_FIXED, RTK_FLOAT, SBAS = 1, 2, 3, 4, 5, 9
"""The qualities of a GGA sentence that stand for a measurement."""

_NO_FIX, _RECKONED, _MANUAL, _SIMULATED = 0, 6, 7, 8
_QUALITY_OF_MODE = {
    **dict.fromkeys(("", "A"), GPS),
    "D": DIFFERENTIAL,
    "P": PPS,
    "R": RTK_FIXED,
    "F": RTK_FLOAT,
    "E": _RECKONED,
    "M": _MANUAL,
    "S": _SIMULATED,
}
_RMC_MODE_FIELD = 11
_VTG_MODE_FIELD = 8
_KNOT, _KM_PER_HOUR = 1852 / 3600, 1 / 3.6
"""In m/s."""
_FASTEST = 1e4
"""m/s, above that of a low orbit."""
_FULL_TURN = math.nextafter(360, 361)
"""Degrees. A bearing just below north may be rounded up to 360."""
_NOT_MEASURED = {
    _NO_FIX: "it says that it has no fix",
    _RECKONED: "its position is dead-reckoned",
    _MANUAL: "its position was entered by hand",
    _SIMULATED: "its position is simulated",
}
_FEWEST_FOR_A_HEIGHT = 4
"""Satellites. With three, a receiver assumes the height in order to find the rest."""
_ALTITUDES = -1e4, 9e5
"""Metres, from under any mine to above low orbits."""
_LARGEST_SEPARATION = 200.0
"""Metres. The geoid is nowhere over 107 m from the ellipsoid."""
_LONGEST = 256
"""Bytes of a sentence. The standard allows 82, and RTK receivers exceed it."""
_HEAD = re.compile(r"\$(P[A-Z0-9]{3,}|[A-Z][A-Z0-9]([A-Z]{3})),")


class Velocity(NamedTuple):
    """Over the ground."""

    kind: str
    """RMC or VTG."""
    speed: float
    """m/s."""
    course_deg: float | None
    """Clockwise from true north."""
    utc_s: float | None = None


class Heading(NamedTuple):
    kind: str
    """HDT or THS."""
    degrees: float | None
    """Clockwise from true north; None if the receiver has not measured it."""


class Position(NamedTuple):
    kind: str
    """GGA or RMC."""
    utc_s: float
    """Since midnight."""
    latitude_deg: float
    longitude_deg: float
    quality: int | None
    """None if it was left empty, as with the fields below."""
    satellites: int | None = None
    hdop: float | None = None
    altitude: float | None = None
    """Metres above sea level. None too if the satellites are too few to measure it."""
    separation: float | None = None
    """Of sea level above the ellipsoid. None too if it is zero, which receivers send for unknown."""
    velocity: Velocity | None = None


class NoFix(NamedTuple):
    """A GGA or RMC sentence that measures no position."""

    kind: str
    cause: str


class Deviations(NamedTuple):
    """A GST sentence, in metres. What it leaves empty, or gives as zero, is None."""

    utc_s: float | None
    east: float | None
    north: float | None
    up: float | None


class Other(NamedTuple):
    kind: str


class Malformed(NamedTuple):
    kind: str | None
    """None for a line that is no sentence at all."""


Sentence = Position | NoFix | Velocity | Heading | Deviations | Other | Malformed


class Parser:
    """Takes any chunking, and keeps less than one sentence between calls."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Sentence]:
        *lines, rest = (self._partial + data).replace(b"\r", b"\n").split(b"\n")
        self._partial = rest[-_LONGEST:]
        # Receivers mix binary messages in, so a sentence may not start its line.
        return [_sentence(line[max(line.rfind(b"$"), 0) :].decode("latin-1")) for line in lines if line]


def _sentence(line: str) -> Sentence:
    head = _HEAD.match(line)
    if not (head and line.isascii() and len(line) <= _LONGEST):
        return Malformed(None)
    kind = head[2] or head[1]
    if kind not in _READERS:
        return Other(kind)
    try:
        return _READERS[kind](pynmea2.parse(line, check=True))
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError):
        return Malformed(kind)


def _gga(gga: Any) -> Position | NoFix:
    quality = None if gga.gps_qual is None else int(gga.gps_qual)
    satellites = int(gga.num_sats) if gga.num_sats else None
    if quality is None and not gga.lat:
        quality = _NO_FIX
    position = _position("GGA", gga, quality, satellites)
    if isinstance(position, NoFix):
        return position
    altitude = _number(gga.altitude, *_ALTITUDES)
    return position._replace(
        hdop=_number(gga.horizontal_dil, 0, math.inf) or None,
        altitude=altitude if satellites is None or satellites >= _FEWEST_FOR_A_HEIGHT else None,
        separation=_number(gga.geo_sep, -_LARGEST_SEPARATION, _LARGEST_SEPARATION) or None,
    )


def _rmc(rmc: Any) -> Position | NoFix:
    mode = "".join(rmc.data[_RMC_MODE_FIELD : _RMC_MODE_FIELD + 1])  # Before NMEA 2.3 there is none.
    quality = _QUALITY_OF_MODE.get(mode, _NO_FIX)
    position = _position("RMC", rmc, quality if rmc.status == "A" or quality in _NOT_MEASURED else _NO_FIX)
    if isinstance(position, Position):
        with suppress(ValueError):  # A speed that cannot be read does not spoil the position.
            velocity = _velocity("RMC", rmc.spd_over_grnd, _KNOT, rmc.true_course)
            return position._replace(velocity=velocity and velocity._replace(utc_s=position.utc_s))
    return position


def _vtg(vtg: Any) -> Velocity | Other:
    course, _, _, _, knots, knots_mark, km_per_hour, *_ = list(vtg.data) + [""] * _VTG_MODE_FIELD
    mode = "".join(vtg.data[_VTG_MODE_FIELD : _VTG_MODE_FIELD + 1])
    # Before NMEA 2.1 its fields had no marks, and stood elsewhere.
    if _QUALITY_OF_MODE.get(mode, _NO_FIX) in _NOT_MEASURED or knots_mark not in ("N", ""):
        return Other("VTG")
    velocity = _velocity("VTG", km_per_hour, _KM_PER_HOUR, course) or _velocity("VTG", knots, _KNOT, course)
    return velocity or Other("VTG")


def _velocity(
    kind: str, speed: str | float | None, unit: float, course: str | float | None
) -> Velocity | None:
    number = _number(speed, 0, _FASTEST / unit)
    return None if number is None else Velocity(kind, number * unit, _number(course, 0, _FULL_TURN))


class THS(pynmea2.TalkerSentence):
    """pynmea2 lacks this sentence, and learns of it from the class's name."""

    fields = (("Heading", "heading"), ("Mode", "mode"))


def _hdt(hdt: Any) -> Heading:
    return Heading("HDT", _number(hdt.data[0], 0, _FULL_TURN))


def _ths(ths: Any) -> Heading:
    return Heading("THS", _number(ths.data[0], 0, _FULL_TURN) if ths.data[1] == "A" else None)


def _position(kind: str, fields: Any, quality: int | None, satellites: int | None = None) -> Position | NoFix:
    if quality not in (None, GPS, DIFFERENTIAL, PPS, RTK_FIXED, RTK_FLOAT, SBAS):
        return NoFix(
            kind, _NOT_MEASURED.get(quality or _NO_FIX, f"its fix has the unknown quality {quality}")
        )
    if satellites == 0:
        return NoFix(kind, "its fix is from no satellites")
    if not (fields.lat and fields.lon and fields.lat_dir in ("N", "S") and fields.lon_dir in ("E", "W")):
        raise ValueError(fields)
    latitude, longitude = fields.latitude, fields.longitude
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise ValueError(fields)
    if latitude == longitude == 0:
        return NoFix(kind, "its latitude and longitude are both zero")
    return Position(kind, _seconds(fields.timestamp), latitude, longitude, quality, satellites)


def _gst(gst: Any) -> Deviations:
    given = gst.std_dev_longitude, gst.std_dev_latitude, gst.std_dev_altitude
    east, north, up = (_number(field, 0, math.inf) or None for field in given)
    return Deviations(gst.timestamp and _seconds(gst.timestamp), east, north, up)


def _seconds(clock: Any) -> float:
    return float(clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond * 1e-6)


def _number(field: str | float | None, least: float, beyond: float) -> float | None:
    if field is None or field == "":
        return None
    if not least <= float(field) < beyond:
        raise ValueError(field)
    return float(field)


_READERS = {"GGA": _gga, "RMC": _rmc, "GST": _gst, "VTG": _vtg, "HDT": _hdt, "THS": _ths}
