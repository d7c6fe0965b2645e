"""NMEA 0183 sentences into position fixes in the local east-north-up frame."""

import math
from typing import Any

import pymap3d
import pynmea2

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sources.inbound import Arrival
from arraynav.fusion.measurement import Measurement
from arraynav.pipeline.config import NmeaConfig, Origin

_MAX_SENTENCE = 256  # The standard allows 82; RTK receivers exceed it.
_DAY = 86400.0
_GST_LIFE_NS = 3_000_000_000
_VERTICAL_OVER_HORIZONTAL = 2.0
# Typical metres of error for each unit of HDOP, by GGA quality: GPS, differential, PPS, RTK fixed, RTK float.
# The other qualities (none, dead reckoning, manual, simulated) measure nothing.
_RANGE_ERROR = {1: 2.5, 2: 1.0, 3: 2.5, 4: 0.02, 5: 0.4, 9: 1.0}


class NmeaDecoder:
    """Takes any chunking. GGA gives the position, and a recent GST its deviations."""

    def __init__(self, config: NmeaConfig, origin: Origin | None, wall: WallClock) -> None:
        self._config = config
        self._wall = wall
        self._partial = b""
        self._last_epoch: float | None = None
        self._deviations: tuple[int, tuple[float, ...]] | None = None
        self.origin = origin
        """Where the world's origin is on Earth. Unless it is configured, the first fix sets it."""
        self.counters = dict.fromkeys(("sentences", "malformed", "no_fix", "fixes"), 0)

    def decode(self, data: bytes, now_ns: int) -> list[Arrival]:
        *lines, rest = (self._partial + data).replace(b"\r", b"\n").split(b"\n")
        self._partial = rest[-_MAX_SENTENCE:]
        arrivals = []
        for line in filter(None, lines):
            self.counters["sentences"] += 1
            try:
                # Receivers mix binary messages in, so a sentence may not start its line.
                arrival = self._sentence(line[max(line.rfind(b"$"), 0) :].decode("ascii"), now_ns)
            except (ValueError, TypeError, AttributeError, IndexError, OverflowError):
                self.counters["malformed"] += 1
                continue
            if arrival:
                self.counters["fixes"] += 1
                arrivals.append(arrival)
        return arrivals

    def _sentence(self, line: str, now_ns: int) -> Arrival | None:
        if not line.startswith("$") or len(line) > _MAX_SENTENCE:
            raise ValueError(line)
        if line[3:6] not in ("GGA", "GST"):
            return None
        sentence = pynmea2.parse(line, check=True)
        if line[3:6] == "GGA":
            return self._fix(sentence, now_ns)
        given = sentence.std_dev_longitude, sentence.std_dev_latitude, sentence.std_dev_altitude
        if all(given):
            self._deviations = now_ns, _positive(*given)
        return None

    def _fix(self, gga: Any, now_ns: int) -> Arrival | None:
        if gga.gps_qual not in _RANGE_ERROR:
            self.counters["no_fix"] += 1
            return None
        if not (gga.lat and gga.lon and gga.lat_dir in ("N", "S") and gga.lon_dir in ("E", "W")):
            raise ValueError(gga)
        height = float(gga.altitude) + float(gga.geo_sep or 0)
        place = Origin(latitude_deg=gga.latitude, longitude_deg=gga.longitude, height=height)
        std = self._std(gga, now_ns)
        clock = gga.timestamp
        epoch = clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond * 1e-6
        if epoch == self._last_epoch:  # Some receivers repeat a fix under each constellation's name.
            return None
        self._last_epoch = epoch
        self.origin = self.origin or place
        position = pymap3d.geodetic2enu(*place.geodetic, *self.origin.geodetic)
        return Arrival(
            Measurement("position", "nmea", self._host_time(epoch, now_ns), tuple(map(float, position)), std)
        )

    def _std(self, gga: Any, now_ns: int) -> tuple[float, ...]:
        if self._config.std:
            horizontal = self._config.std
        elif self._deviations and now_ns - self._deviations[0] < _GST_LIFE_NS:
            return self._deviations[1]
        else:
            horizontal = _RANGE_ERROR[gga.gps_qual] * float(gga.horizontal_dil or 2)
        return _positive(horizontal, horizontal, _VERTICAL_OVER_HORIZONTAL * horizontal)

    def _host_time(self, epoch: float, now_ns: int) -> int:
        if self._config.clock == "arrival":
            return now_ns - round(self._config.delay * 1e9)
        # GGA carries no date, so take the day that puts it nearest to now.
        age = math.remainder((now_ns + self._wall.offset_ns) * 1e-9 - epoch, _DAY)
        return now_ns - round(age * 1e9)


def _positive(*values: float) -> tuple[float, ...]:
    if not all(0 < float(value) < math.inf for value in values):
        raise ValueError(values)
    return tuple(map(float, values))
