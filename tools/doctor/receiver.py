"""Whether the GNSS receiver gives fixes that the filter can use."""

import select
import time
from collections.abc import Iterator
from contextlib import closing

from arraynav.daemon.host_time import WallClock
from arraynav.drivers.ports import PortError
from arraynav.extras import install_hint
from arraynav.pipeline.config import AidingConfig
from arraynav.pipeline.world import World
from arraynav.tools.doctor.checks import Check

_SHORTEST_S = 2.5
"""Two whole epochs of a receiver at 1 Hz, the slowest that is usual."""
_LOOK_S = 0.05
_SET_PORT = "check the cable, and port under [aiding.nmea]; `ls /dev/serial/by-id` lists ports"
_PORT_REMEDIES = {
    "busy": "stop the service, gpsd or whatever else has it (`sudo fuser -v {port}` names it)",
    "permission": "join the group that `ls -lL {port}` shows, and log in again",
}


def receiver_checks(aiding: AidingConfig, seconds: float) -> Iterator[Check]:
    """Listens until the first usable fix, or for `seconds`."""
    if not aiding.nmea:
        return
    try:
        from arraynav.daemon.sources.receiver import Receiver
    except ModuleNotFoundError as error:
        yield Check("receiver", "fail", "a receiver needs the `nmea` extra", install_hint(error.name or ""))
        return
    port = aiding.nmea.port
    with closing(Receiver(aiding, World(aiding.origin), WallClock())) as receiver:
        try:
            receiver.open()
        except PortError as error:
            remedy = _PORT_REMEDIES.get(error.reason, _SET_PORT).format(port=port)
            yield Check("receiver", "fail", str(error), remedy)
            return
        deadline, fixes = time.monotonic() + max(seconds, _SHORTEST_S), []
        while (fd := receiver.fileno()) is not None and time.monotonic() < deadline:
            select.select([fd], [], [], _LOOK_S)
            fixes = [own for own in receiver.read(time.monotonic_ns()) if own.measurement.kind == "position"]
            if receiver.decoder.usable:
                break
    if not receiver.decoder.usable:
        cause, remedy, may_pass = receiver.decoder.trouble()
        yield Check(
            "receiver", "warn" if may_pass else "fail", f"{port} gives no usable fix: {cause}", remedy
        )
        return
    _, position = receiver.decoder.usable
    satellites = f" from {position.satellites} satellites" if position.satellites else ""
    found = (
        f"{port} gives {position.kind} fixes{satellites}, good to {max(fixes[-1].measurement.std[:2]):.2g} m"
    )
    if position.altitude is None:
        remedy = "turn GGA on in the receiver" if position.kind == "RMC" else "a height needs four satellites"
        yield Check("receiver", "warn", f"{found}, but no height, so the height will drift", remedy)
    else:
        yield Check("receiver", "ok", found)
