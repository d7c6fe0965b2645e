"""A GNSS receiver on its own serial port."""

import serial

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sources.inbound import Arrival
from arraynav.daemon.sources.nmea import NmeaDecoder
from arraynav.drivers.ports import Hotplug, PortError, close_port, open_port, open_settled_port
from arraynav.logs import log
from arraynav.pipeline.config import AidingConfig
from arraynav.pipeline.world import World

# A receiver that returns loses at most one fix at 1 Hz, and an absent one costs little.
_RETRY_NS = 500_000_000
_PATIENCE_NS = 5_000_000_000
"""How long a receiver may give no usable fix before the log says why. It is several epochs of any."""
_READ_BYTES = 512  # A few sentences, so that a backlog cannot hold up the tick.


class Receiver:
    """It never blocks, and reopens the port whenever it is lost."""

    def __init__(self, config: AidingConfig, world: World, wall: WallClock) -> None:
        assert config.nmea
        self._config = config.nmea
        self._serial: serial.Serial | None = None
        self._retry_ns = 0
        self._hotplug = Hotplug()
        self._refusal: str | None = None
        """The kind of trouble with the port that was last logged."""
        self._hopeful_since_ns = 0
        self._explained = False
        self.decoder = NmeaDecoder(config, world, wall)

    def fileno(self) -> int | None:
        return self._serial.fileno() if self._serial else None

    def open(self) -> None:
        """Try the port now, and raise PortError if it cannot be had. Otherwise `tick` waits for it."""
        self._serial = open_settled_port(str(self._config.port), self._config.baud)

    def tick(self, now_ns: int) -> list[Arrival]:
        """Call it every 50 ms or so. It returns the fixes that can wait no longer for their GST."""
        if not self._serial and now_ns >= self._retry_ns:
            self._reopen(now_ns)
        arrivals = self.decoder.decode(b"", now_ns)
        if self._serial:
            self._explain(now_ns)
        return arrivals

    def read(self, now_ns: int) -> list[Arrival]:
        try:
            data = self._serial.read(_READ_BYTES) if self._serial else b""
        except OSError:
            log.warning("lost the NMEA receiver on %s", self._config.port)
            self._refusal = "absent"
            self.close()
            return []
        return self.decoder.decode(data, now_ns)

    def _reopen(self, now_ns: int) -> None:
        self._retry_ns, refusal = now_ns + _RETRY_NS, None
        try:
            self._serial = open_port(str(self._config.port), self._config.baud)
        except PortError as error:
            refusal = error
        if self._hotplug.excuses(refusal, now_ns):
            return
        if not refusal:
            log.info("reading NMEA from %s", self._config.port)
            self._hopeful_since_ns, self._explained = now_ns, False
        elif refusal.reason != self._refusal:
            log.warning("waiting for the NMEA receiver: %s", refusal)
        self._refusal = refusal.reason if refusal else None

    def _explain(self, now_ns: int) -> None:
        """One warning for each spell without a usable fix."""
        if self.decoder.usable and self.decoder.usable[0] > self._hopeful_since_ns:
            if self._explained:
                log.info("the NMEA receiver on %s gives fixes", self._config.port)
            self._hopeful_since_ns, self._explained = self.decoder.usable[0], False
        elif not self._explained and now_ns - self._hopeful_since_ns >= _PATIENCE_NS:
            self._explained = True
            cause, remedy, _ = self.decoder.trouble()
            log.warning(
                "the NMEA receiver on %s gives no usable fix: %s; %s", self._config.port, cause, remedy
            )

    def close(self) -> None:
        if self._serial:
            close_port(self._serial)
            self._serial = None
