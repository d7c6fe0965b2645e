"""Recording without the filter."""

import math
import os
import signal
from contextlib import ExitStack
from pathlib import Path
from time import monotonic_ns
from typing import Any

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sockets import Sockets
from arraynav.daemon.sources.aiding import Aiding
from arraynav.daemon.sources.board_port import Port
from arraynav.daemon.sources.intake import Intake
from arraynav.errors import ArraynavError, InputError
from arraynav.pipeline.config import Config
from arraynav.pipeline.front_end import FrontEnd
from arraynav.pipeline.world import World
from arraynav.progress import progress
from arraynav.recording.events import Read
from arraynav.recording.recorder import Recorder

# Enough for a board that restarts when its port is opened, or that has to be woken.
_FIRST_FRAME_NS = 10_000_000_000


def record(config: Config, output: Path | None, seconds: float = math.inf) -> dict[str, Any]:
    """Until `seconds` after the first frame, SIGTERM or SIGINT. Returns the counts and the place."""
    _check_place(config, output)
    front_end = FrontEnd(config.board)
    ports = [Port(board) for board in front_end.boards]
    with ExitStack() as cleanup:
        recorder = Recorder(config, output)
        cleanup.callback(lambda: recorder.close(keep=front_end.latest_ns is not None))
        sockets = Sockets(config.security.secret_key, config.security.clients)
        cleanup.callback(sockets.close)
        aiding = Aiding(config.aiding, sockets, WallClock(), World(config.aiding.origin))
        cleanup.callback(aiding.close)
        front_end.prepare()
        stopped: list[int] = []
        for number in (signal.SIGTERM, signal.SIGINT):
            cleanup.callback(signal.signal, number, signal.signal(number, lambda n, _: stopped.append(n)))
        for port in ports:
            cleanup.callback(port.close)
            port.open(wait=False)
        advance = cleanup.enter_context(progress("recording", seconds if seconds < math.inf else None, "s"))
        # Nothing is handed over before the first frame, so a board that never starts leaves no file.
        began_ns, elapsed, fixes = monotonic_ns(), 0.0, 0
        for event in Intake(front_end, [port.link for port in ports], aiding):
            if event:
                recorder.write(event)
                if isinstance(event, Read):
                    front_end.feed(event.board, event.data, event.arrival_ns)
                else:
                    fixes += event.measurement.kind == "position"
                continue
            now_ns = monotonic_ns()
            for port in ports:
                port.tick(now_ns)
            if front_end.latest_ns is None:
                if stopped or now_ns - began_ns > _FIRST_FRAME_NS:
                    raise InputError(f"nothing was recorded: {ports[0].link.detail.split(';')[0]}")
                continue
            if not elapsed:
                began_ns = now_ns - 1
            recorder.tick()
            before, elapsed = elapsed, (now_ns - began_ns) / 1e9
            advance(elapsed - before)
            if stopped or recorder.error or elapsed >= seconds:
                break
    if recorder.error or not recorder.path:
        kept = "; what came before is kept" if recorder.path else ""
        raise ArraynavError(f"cannot record to {output or config.record.folder}: {recorder.error}{kept}")
    place = output or recorder.path.parent
    return {**front_end.counts(), "fixes": fixes, "duration_s": elapsed, "output": place}


def _check_place(config: Config, output: Path | None) -> None:
    if output is None:
        if not config.record.folder:
            raise InputError("name a file with -o, or set folder under [record]")
    elif output.suffix.lower() != ".mcap":
        raise InputError(f"cannot write {output}: a recording's name ends in .mcap")
    elif os.path.lexists(output):
        raise InputError(
            f"{output} exists, and a recording cannot be made twice: delete it or choose another name"
        )
    elif not os.access(output.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {output}: its folder is missing or not writable")
