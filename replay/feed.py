"""One source's file or topic, as measurements in the world and on the frames' clock."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from arraynav.drivers.logs.topics import AidMessage
from arraynav.fusion.measurement import Measurement
from arraynav.pipeline.config import Origin
from arraynav.pipeline.kinds import filled
from arraynav.pipeline.source_config import SourceConfig
from arraynav.pipeline.world import World, is_on_earth
from arraynav.replay.shared_clock import Clock

_FIRST_FIXES = 100
"""The origin is one of these."""


@dataclass
class Feed:
    source: SourceConfig
    path: Path
    messages: Iterable[AidMessage]
    """In time order. They can be gone through more than once."""
    clock: Clock = "readings"
    shift_ns: int = 0
    """From its own times to that clock."""
    local_std: tuple[float, ...] | None = None
    """For a local position, in place of its kind's deviation."""
    counters: dict[str, int] = field(default_factory=dict)
    _from_ns: float = -math.inf

    def find_origin(self) -> Origin | None:
        """Its first sound geodetic fix. The fixes before that one are wrong, and are left out."""
        if self.source.kind != "position":
            return None
        usable = (aid for aid in self.messages if not aid.geodetic or is_on_earth(aid.value))
        fixes, world = [aid for aid in islice(usable, _FIRST_FIXES) if aid.geodetic], World()
        for fix in fixes:
            world.learn(self.source.name, fix.time_ns / 1e9, fix.value, self._std(fix))
        if origin := world.origin:
            self._from_ns = next(fix.time_ns for fix in fixes if fix.value[0] == origin.latitude_deg)
        return origin

    def measurements(self, world: World, first_ns: int) -> Iterator[tuple[int, Measurement]]:
        """Each with the time at which it was truly taken. `first_ns` is the first frame's."""
        kind, name = self.source.kind, self.source.name
        shift_ns = self.shift_ns + (first_ns if self.clock == "first-frame" else 0)
        delay_ns = round(self.source.delay * 1e9)
        for aid in self.messages:
            value, std = aid.value, self._std(aid)
            if aid.geodetic and is_on_earth(value) and aid.time_ns >= self._from_ns:
                value, std = world.local(name, value, std)
            elif aid.geodetic:
                value = (math.nan,) * 3  # The filter counts it as invalid.
            time_ns = aid.time_ns + shift_ns
            yield time_ns - delay_ns, Measurement(kind, name, time_ns, value, std)

    def _std(self, aid: AidMessage) -> tuple[float, ...]:
        if not math.isnan(sum(aid.std)):
            return aid.std
        own = None if aid.geodetic or self.source.stated_std else self.local_std
        return filled(aid.std, own or self.source.usual_std(aid.geodetic))
