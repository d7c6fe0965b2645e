"""Hours of faulty bytes through the service's pipeline, watched for what must never happen."""

import ctypes
import os
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.errors import InputError
from arraynav.fusion import Flag, Navigator
from arraynav.hil.faulty_stream import FaultyStream
from arraynav.pipeline.config import Config
from arraynav.pipeline.front_end import FrontEnd
from arraynav.pipeline.navigation import make_navigator
from arraynav.progress import progress

MEMORY_LIMIT_MB = 5.0
LONGEST_HOURS = 10_000
CALM_S = 20.0
"""The position error is sampled once there has been no fault for this long."""

_MEMORY_SAMPLES = 50
_ERROR_EDGES = np.geomspace(1e-3, 1e9, 12 * 40 + 1)


def soak(config: Config, hours: float = 24.0, seed: int = 0, mean_s: float = 30.0) -> dict[str, Any]:
    """Every pose is checked, and the covariance after every read. `failures` is empty if all went well."""
    if len(config.board) > 1:
        raise InputError("soak takes a configuration with one board")
    if hours > LONGEST_HOURS:
        raise InputError(f"soak runs for at most {LONGEST_HOURS} hours")
    # The simulated sensors have their own errors, which a real board's calibration would only add to.
    front_end = FrontEnd(config.board, calibrate=False)
    navigator = make_navigator(config, front_end.sensors, False)
    stream = FaultyStream(front_end.boards[0], seed, config.gravity, mean_s)
    front_end.prepare()
    navigator.prepare()
    watch, seconds, began = _Watch(navigator), hours * 3600, time.process_time()
    memory: list[float] = []
    with progress("soak", round(seconds), "s") as advance:
        while (before := stream.seconds) < seconds:
            piece = stream.next()
            frames = front_end.feed(0, piece.data, piece.arrival_ns)
            if len(frames.time_ns):
                poses = navigator.run(*frames[:3])
                watch.check(poses, stream.seconds)
                if piece.calm_s >= CALM_S:
                    watch.note_error(poses["position"][-1] - piece.position)
                for offset_ns, position, std in piece.fixes:
                    navigator.add_fix(frames.time_ns.item(-1) + offset_ns, position, std)
            if stream.seconds >= seconds * (len(memory) + 1) / _MEMORY_SAMPLES:
                memory.append(_resident_mb())
            advance(int(stream.seconds) - int(before))
    growth = max(memory) - memory[0]
    failures = [
        f"{what} at {at:.1f} s, and {watch.counts[what]} times in all" for what, at in watch.first.items()
    ]
    failures += [f"memory grew by {growth:.1f} MB"] * (growth > MEMORY_LIMIT_MB)
    board = front_end.boards[0]
    return {
        "ok": not failures,
        "failures": failures,
        "board": {"model": board.settings.model, "sensors": len(board.chips), "rate_hz": board.rate_hz},
        "hours": stream.seconds / 3600,
        "seed": seed,
        "cpu_s": time.process_time() - began,
        **front_end.counts(),
        "faults": dict(sorted(stream.injected.items())),
        "fixes": navigator.fix_counts,
        "resets": navigator.resets,
        "covariances_checked": watch.covariances,
        "memory_mb": memory[0],
        "memory_growth_mb": growth,
        "calm_error_m": watch.errors(),
    }


class _Watch:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._time_ns = -1
        self._errors = np.zeros(len(_ERROR_EDGES), int)
        self.covariances = 0
        self.counts: Counter[str] = Counter()
        self.first: dict[str, float] = {}

    def check(self, poses: np.ndarray, seconds: float) -> None:
        numbers = poses.view(np.float64).reshape(len(poses), -1)[:, 2:]
        times, self._time_ns = np.append(self._time_ns, poses["time_ns"]), poses["time_ns"][-1]
        sound = {
            "a pose that is not finite": np.isfinite(numbers).all(),
            "time that does not advance": (times[1:] > times[:-1]).all(),
            "an orientation that is no rotation": abs(np.square(poses["orientation"]).sum(1) - 1).max()
            < 1e-6,
        }
        if not poses["flags"][-1] & Flag.ALIGNING:
            self.covariances += 1
            sound["a covariance that is not positive definite"] = positive_definite(
                self._navigator.covariance()[1]
            )
        for what in (what for what, holds in sound.items() if not holds):
            self.counts[what] += 1
            self.first.setdefault(what, seconds)

    def note_error(self, error: np.ndarray) -> None:
        self._errors[_ERROR_EDGES[:-1].searchsorted(np.linalg.norm(error))] += 1

    def errors(self) -> dict[str, float] | None:
        """From a histogram, to keep memory flat, and so up to 6% high."""
        below = self._errors.cumsum()
        ranks = {"p50": 0.5, "p99": 0.99, "max": 1.0}
        found = {
            name: float(_ERROR_EDGES[below.searchsorted(rank * below[-1])]) for name, rank in ranks.items()
        }
        return found if below[-1] else None


def positive_definite(matrix: np.ndarray) -> bool:
    """Whether it has a Cholesky factor, which does not depend on the units of its rows."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def _resident_mb() -> float:
    """Freed memory is given back first, or a leak could hide in what the compiler left behind."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
