"""The live sources of measurements."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sockets import Sockets
from arraynav.daemon.sources.inbound import OLDEST_S, Arrival, Inbound
from arraynav.daemon.sources.orders import EarthOrders
from arraynav.logs import log
from arraynav.pipeline.config import AidingConfig
from arraynav.pipeline.world import World

if TYPE_CHECKING:
    from arraynav.daemon.sources.receiver import Receiver

Reader = Callable[[int], list[Arrival]]


class Aiding:
    """The inbound socket and the NMEA receiver, of which any may be absent."""

    def __init__(self, config: AidingConfig, sockets: Sockets, wall: WallClock, world: World) -> None:
        self._world = world
        self.earth_orders = EarthOrders(world, config.source).due
        self._inbound: Inbound | None = None
        self._receiver: Receiver | None = None
        if config.position_endpoint:
            self._inbound = Inbound(sockets, config, wall, world)
        if config.nmea:
            from arraynav.daemon.sources import receiver  # It needs the `nmea` extra.

            self._receiver = receiver.Receiver(config, world, wall)
        for source in config.source:
            if source.delay >= OLDEST_S:
                log.warning(
                    "the %s source %r has a delay of %g s, but live measurements count only up to %g s old",
                    *(source.kind, source.name, source.delay, OLDEST_S),
                )

    def readers(self) -> dict[int, Reader]:
        """What to call when each descriptor is readable."""
        sources = self._inbound, self._receiver
        return {fd: source.read for source in sources if source and (fd := source.fileno()) is not None}

    @property
    def backlog(self) -> bool:
        """Whether `tick` has work that no descriptor will announce."""
        return bool(self._inbound and self._inbound.backlog)

    def tick(self, now_ns: int) -> list[Arrival]:
        arrivals = self._receiver.tick(now_ns) if self._receiver else []
        if self._inbound:
            self._inbound.count_disconnects()
            arrivals += self._inbound.read(now_ns)
        return arrivals

    def status(self) -> dict[str, Any]:
        receiver, origin = self._receiver, self._world.origin
        return {
            "inbound": self._inbound and self._inbound.counters,
            "nmea": receiver and {"connected": receiver.fileno() is not None, **receiver.decoder.counters},
            "origin": origin and origin.model_dump(),
        }

    def close(self) -> None:
        if self._receiver:
            self._receiver.close()
