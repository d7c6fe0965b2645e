"""Replay from a CSV file to a CSV file: beside pandas, and from a cold cache."""

import os
import resource
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from arraynav.code_cache import OWN_CACHE_ONLY
from arraynav.errors import ArraynavError
from arraynav.extras import require
from arraynav.hil import motions
from arraynav.hil.sensor_errors import REALISTIC
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from arraynav.studies.bench.timing import Contender
from arraynav.tools.export.trajectory import write_trajectory

_RATE_HZ = 200
_PLACES = 0.1 * np.array([[1, 1, 0], [1, -1, 0], [-1, 1, 0], [-1, -1, 0]])


def write_log(path: Path, rows: int) -> Path:
    """Four uncalibrated IMUs, with six decimals, as a logger would write them."""
    frames = Simulator(make_sensors(_PLACES), motions.tour(), _RATE_HZ, REALISTIC).frames(rows)
    names = [f"imu{k + 1}_{kind}{axis}" for k in range(len(_PLACES)) for kind in "ag" for axis in "xyz"]
    table = np.column_stack([frames.time_ns / 1e9, frames.readings.transpose(0, 2, 1).reshape(rows, -1)])
    np.savetxt(path, table, "%.6f", ",", header=",".join(["time_s", *names]), comments="")
    return path


def contenders(log: Path, rows: int, with_peer: bool) -> Iterator[tuple[str, Contender]]:
    poses = log.with_name("poses.csv")

    def replay() -> None:
        write_trajectory(poses, Replay(Capture(log)).poses())

    def prepare_pandas() -> Callable[[], object]:
        pandas = require("pandas", "bench")
        table = pandas.read_csv(poses)
        return lambda: (pandas.read_csv(log), table.to_csv(log.with_name("pandas.csv"), index=False))

    yield "csv_replay", Contender("4 IMUs: read a CSV file, self-align, filter, write", lambda: replay, rows)
    if with_peer:
        yield "pandas", Contender("read that file and write those poses; no filter", prepare_pandas, rows)


def start_seconds(log: Path) -> dict[str, float]:
    """The CPU time of `arraynav replay` with nothing compiled, and then again."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(log.with_name("cache")), OWN_CACHE_ONLY: "1"}
    command = [sys.executable, "-m", "arraynav", "replay", str(log), "-o", str(log.with_name("poses.csv"))]
    seconds = {}
    for name in ("cold", "warm"):
        before = _children_cpu()
        if subprocess.run(command, env=env, stdout=subprocess.DEVNULL, check=False).returncode:
            raise ArraynavError(f"the {name} replay failed")
        seconds[name] = _children_cpu() - before
    return seconds


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
