"""A GNSS receiver on its own serial port."""

import os

import serial

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sources.inbound import Arrival
from arraynav.daemon.sources.nmea import NmeaDecoder
from arraynav.logs import log
from arraynav.pipeline.config import NmeaConfig, Origin

_RETRY_NS = 500_000_000
_READ_BYTES = 512  # A few sentences, so that a backlog cannot hold up the tick.


class Receiver:
    """It never blocks, and reopens the port whenever it is lost."""

    def __init__(self, config: NmeaConfig, origin: Origin | None, wall: WallClock) -> None:
        self._config = config
        self._serial: serial.Serial | None = None
        self._retry_ns = 0
        self._complained = False
        self.decoder = NmeaDecoder(config, origin, wall)

    def fileno(self) -> int | None:
        return self._serial.fileno() if self._serial else None

    def tick(self, now_ns: int) -> None:
        if self._serial or now_ns < self._retry_ns:
            return
        self._retry_ns = now_ns + _RETRY_NS
        try:
            self._serial = serial.Serial(str(self._config.port), self._config.baud, timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            if not self._complained:
                number = getattr(error, "errno", None)
                cause = os.strerror(number) if number else error
                log.warning("waiting for the NMEA receiver on %s: %s", self._config.port, cause)
            self._complained = True
        else:
            log.info("reading NMEA from %s", self._config.port)
            self._complained = False

    def read(self, now_ns: int) -> list[Arrival]:
        try:
            data = self._serial.read(_READ_BYTES) if self._serial else b""
        except OSError:
            log.warning("lost the NMEA receiver on %s", self._config.port)
            self._complained = True
            self.close()
            return []
        return self.decoder.decode(data, now_ns)

    def close(self) -> None:
        if self._serial:
            self._serial.close()
            self._serial = None
