"""A receiver's speed, course and heading as measurements in the world."""

import math

from arraynav.daemon.sources.epochs import HABIT_NS
from arraynav.firmware_protocol.nmea import Heading, Velocity
from arraynav.fusion.measurement import Measurement
from arraynav.pipeline.config import RECEIVER, AidingConfig
from arraynav.pipeline.world import World


class NmeaMotion:
    def __init__(self, config: AidingConfig, world: World) -> None:
        assert config.nmea
        self._world = world
        self._offset = math.radians(config.nmea.heading_offset_deg)
        self._stds = {
            source.kind: source.usual_std()
            for source in config.sources
            if source.name == RECEIVER
            and source.kind in ("velocity", "heading")
            and getattr(config.nmea, source.kind)
        }
        self._rmc_utc_s: float | None = None
        self._heard_ns: dict[str, int] = {}
        self.ground: tuple[float, float] | None = None
        """The latitude and longitude of the receiver's latest fix; None while it has none."""

    def velocity(self, sentence: Velocity, time_ns: int) -> Measurement | None:
        """VTG has no time of its own, so it serves only while there is no RMC."""
        if "velocity" not in self._stds or not self.ground or self._yields(sentence.kind, "RMC", time_ns):
            return None
        if sentence.utc_s is not None:
            if sentence.utc_s == self._rmc_utc_s:
                return None
            self._rmc_utc_s = sentence.utc_s
        std = self._stds["velocity"]
        if sentence.course_deg is None:
            # Receivers give no course when they are slow. The speed may then be in any direction.
            east, north, std = 0.0, 0.0, tuple(math.hypot(own, sentence.speed) for own in std)
        else:
            course = math.radians(sentence.course_deg)
            east, north = self._world.level(
                self.ground, sentence.speed * math.sin(course), sentence.speed * math.cos(course)
            )
        return Measurement("velocity", RECEIVER, time_ns, (east, north, math.nan), std)

    def heading(self, sentence: Heading, time_ns: int) -> Measurement | None:
        """HDT cannot say that it is only an estimate, so it serves only while there is no THS."""
        if (
            self._yields(sentence.kind, "THS", time_ns)
            or "heading" not in self._stds
            or sentence.degrees is None
        ):
            return None
        heading = math.remainder(math.radians(90 - sentence.degrees) - self._offset, math.tau)
        return Measurement("heading", RECEIVER, time_ns, (heading,), self._stds["heading"])

    def _yields(self, kind: str, better: str, time_ns: int) -> bool:
        self._heard_ns[kind] = time_ns
        return kind != better and better in self._heard_ns and time_ns - self._heard_ns[better] <= HABIT_NS
