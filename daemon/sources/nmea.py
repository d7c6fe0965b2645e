"""A receiver's bytes into positions, velocities and headings in the local east-north-up frame."""

import math
from collections import Counter
from typing import NamedTuple

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sources.epochs import Epoch, Epochs
from arraynav.daemon.sources.heights import Heights
from arraynav.daemon.sources.inbound import OLDEST_S, Arrival
from arraynav.daemon.sources.nmea_motion import NmeaMotion
from arraynav.firmware_protocol import nmea
from arraynav.fusion.measurement import Measurement
from arraynav.pipeline.config import RECEIVER, AidingConfig
from arraynav.pipeline.world import NOT_MEASURED, World

_OLDEST_NS = round(OLDEST_S * 1e9)
_WAIT_NS = _OLDEST_NS - 100_000_000
"""The age to which a fix waits for the rest of its epoch. The loop may look 50 ms late."""
# Satellites are all above the receiver, so its height is about this much worse.
_VERTICAL_OVER_HORIZONTAL = 2.0
# For a sentence that states none: a fair view of the sky.
_USUAL_HDOP = 2.0
_RANGE_ERROR = {
    nmea.GPS: 2.5,
    nmea.DIFFERENTIAL: 1.0,
    nmea.PPS: 2.5,
    nmea.RTK_FIXED: 0.02,
    nmea.RTK_FLOAT: 0.4,
    nmea.SBAS: 1.0,
}
"""Typical metres of error for each unit of HDOP."""
_KINDS_NAMED = 8


class Trouble(NamedTuple):
    """Why a receiver gives no usable fix."""

    cause: str
    remedy: str
    may_pass: bool = False
    """Whether waiting may mend it."""


_SKY = "give its antenna a view of the sky; a cold start can take minutes"
_WRONG_CLOCK = Trouble(
    "its time is over half a second from this computer's",
    'set the clock by NTP or PPS, or use clock = "arrival" under [aiding.nmea]',
)


class NmeaDecoder:
    """Takes any chunking. Call `decode` with no bytes now and then, for the fixes that have waited."""

    def __init__(self, config: AidingConfig, world: World, wall: WallClock) -> None:
        assert config.nmea
        self._config, self._world, self._wall = config.nmea, world, wall
        entry = config.entry("position", RECEIVER)
        self._usual_std = entry and entry.stated_std
        self._motion = NmeaMotion(config, world)
        self._ready: list[Arrival] = []
        self._parser = nmea.Parser()
        self._epochs = Epochs(wants_gst=not config.nmea.std)
        self._heights = Heights(config.nmea.geoid_separation, config.origin)
        self._rmc_refusal: nmea.NoFix | None = None
        # What has come since the last usable fix.
        self._troubles: Counter[Trouble] = Counter()
        self._other_kinds: set[str] = set()
        self._heard = False
        self.usable: tuple[int, nmea.Position] | None = None
        """The last fix that the filter could use, and the host's time when it was given out."""
        self.counters = dict.fromkeys(("sentences", "malformed", "no_fix", "fixes"), 0)

    def decode(self, data: bytes, now_ns: int) -> list[Arrival]:
        self._heard |= bool(data)
        for sentence in self._parser.feed(data):
            self.counters["sentences"] += 1
            self._take(sentence, now_ns)
        ready, self._ready = self._ready, []
        return [fix for epoch in self._epochs.take(now_ns) if (fix := self._fix(epoch, now_ns))] + ready

    def trouble(self) -> Trouble:
        """The main reason that there has been no usable fix since the last."""
        if self._troubles:
            return self._troubles.most_common(1)[0][0]
        if self._other_kinds:
            kinds = ", ".join(sorted(self._other_kinds))
            return Trouble(f"it sends {kinds}, but neither GGA nor RMC", "turn GGA on in the receiver")
        if self._heard:
            remedy = "check baud under [aiding.nmea], and that the receiver is set to send NMEA"
            return Trouble(f"what it sends is not NMEA at {self._config.baud} baud", remedy)
        return Trouble("it sends nothing", "check its power and cable, and port under [aiding.nmea]")

    def _take(self, sentence: nmea.Sentence, now_ns: int) -> None:
        match sentence:
            case nmea.Position() | nmea.NoFix():
                self._take_position(sentence, now_ns)
                if isinstance(sentence, nmea.Position) and (velocity := sentence.velocity):
                    self._pass_on(self._motion.velocity(velocity, self._host_time(velocity.utc_s, now_ns)))
            case nmea.Velocity():
                self._pass_on(self._motion.velocity(sentence, self._host_time(sentence.utc_s, now_ns)))
                self._other_kinds.add(sentence.kind)
            case nmea.Heading():
                self._pass_on(self._motion.heading(sentence, self._host_time(None, now_ns)))
                self._other_kinds.add(sentence.kind)
            case nmea.Deviations():
                self._epochs.add_deviations(sentence, now_ns)
                self._other_kinds.add("GST")
            case nmea.Other(kind) if len(self._other_kinds) < _KINDS_NAMED:
                self._other_kinds.add(kind)
            case nmea.Malformed(kind):
                self.counters["malformed"] += 1
                if kind in ("GGA", "RMC"):
                    cause = (
                        f"its {kind} sentences have a wrong checksum or none, or a field that cannot be read"
                    )
                    self._troubles[Trouble(cause, "check the cable, and the receiver's settings")] += 1

    def _pass_on(self, measurement: Measurement | None) -> None:
        if measurement:
            self._ready.append(Arrival(measurement))

    def _take_position(self, sentence: nmea.Position | nmea.NoFix, now_ns: int) -> None:
        if sentence.kind == "RMC":
            self._rmc_refusal = sentence if isinstance(sentence, nmea.NoFix) else None
        if not self._epochs.heeds(sentence, now_ns):
            return
        if isinstance(sentence, nmea.Position) and sentence.quality is None:
            sentence = self._rmc_refusal or sentence
        if isinstance(sentence, nmea.NoFix):
            self._motion.ground = None
            self._refuse(Trouble(sentence.cause, _SKY, may_pass=True))
        else:
            self._motion.ground = sentence.latitude_deg, sentence.longitude_deg
            time_ns = self._host_time(sentence.utc_s, now_ns)
            if not self._epochs.add_position(sentence, time_ns, min(time_ns, now_ns) + _WAIT_NS):
                self._troubles[Trouble("it repeats one fix, with the same time", _SKY, may_pass=True)] += 1

    def _refuse(self, trouble: Trouble) -> None:
        self.counters["no_fix"] += 1
        self._troubles[trouble] += 1

    def _fix(self, epoch: Epoch, now_ns: int) -> Arrival | None:
        position = epoch.position
        height = self._heights.of(position)
        std = self._std(epoch, has_height=height is not None)
        place = position.latitude_deg, position.longitude_deg, math.nan if height is None else height
        if not self._world.learn(RECEIVER, position.utc_s, place, std):
            self._refuse(Trouble("its first fixes are far from each other", _SKY, may_pass=True))
            return None
        value, std = self._world.local(RECEIVER, place, std)
        self.counters["fixes"] += 1
        if self._config.clock == "utc" and abs(now_ns - epoch.time_ns) > _OLDEST_NS:
            self._troubles[_WRONG_CLOCK] += 1
        else:
            self.usable, self._heard = (now_ns, position), False
            self._troubles.clear()
            self._other_kinds.clear()
        return Arrival(Measurement("position", RECEIVER, epoch.time_ns, value, std))

    def _std(self, epoch: Epoch, has_height: bool) -> tuple[float, ...]:
        position, gst = epoch.position, epoch.deviations
        if gst and gst.east and gst.north and not self._config.std:
            east, north, up = gst.east, gst.north, gst.up
        elif self._usual_std and not self._config.std:
            east, north, up = self._usual_std
        else:
            usual = _RANGE_ERROR[position.quality or nmea.GPS] * (position.hdop or _USUAL_HDOP)
            east, north, up = self._config.std or usual, self._config.std or usual, None
        return (
            east,
            north,
            (up or _VERTICAL_OVER_HORIZONTAL * max(east, north)) if has_height else NOT_MEASURED,
        )

    def _host_time(self, utc_s: float | None, now_ns: int) -> int:
        if self._config.clock == "arrival" or utc_s is None:
            return now_ns - round(self._config.delay * 1e9)
        # GGA carries no date, so take the day that puts it nearest to now.
        age = math.remainder((now_ns + self._wall.offset_ns) * 1e-9 - utc_s, nmea.DAY_S)
        return now_ns - round(age * 1e9)
