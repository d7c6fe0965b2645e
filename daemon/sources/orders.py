"""What the filter is told about its place on Earth while the service runs."""

import math
from collections.abc import Sequence

from arraynav.fusion.measurement import DECLINATION, ORIGIN, Measurement
from arraynav.pipeline.config import Origin
from arraynav.pipeline.declination import Compasses
from arraynav.pipeline.source_config import SourceConfig
from arraynav.pipeline.world import World

_REPEAT_NS = 2_000_000_000
"""A recording that begins in mid-run goes without them for this long at most."""


class EarthOrders:
    def __init__(self, world: World, sources: Sequence[SourceConfig]) -> None:
        self._world, self._compasses = world, Compasses(sources)
        self._origin: Origin | None = None
        self._orders: list[Measurement] = []
        self._due_ns = 0
        self._follow()

    def due(self, now_ns: int) -> list[Measurement]:
        """The origin and the compasses' declination, when they change and now and then."""
        if self._world.origin is not self._origin and self._world.origin != self._origin:
            self._follow()
        elif now_ns < self._due_ns:
            return []
        self._due_ns = now_ns + _REPEAT_NS
        return self._orders

    def _follow(self) -> None:
        origin = self._origin = self._world.origin
        radians = math.radians(self._compasses.declination_deg(origin))
        if origin:
            self._orders = [Measurement(ORIGIN, ORIGIN, 0, origin.geodetic, ())]
            self._orders += [
                Measurement(DECLINATION, name, 0, (radians,), ()) for name in self._compasses.names
            ]
