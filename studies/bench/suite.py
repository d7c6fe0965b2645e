"""The whole benchmark: every figure from one run, and its target."""

import platform
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.pipeline.config import load_config
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from arraynav.studies.bench import files, loop, ours
from arraynav.studies.bench.drive import Drive, Vehicle
from arraynav.studies.bench.others import peers
from arraynav.studies.bench.timing import race, spread

AT_LEAST = {
    "numpy_twin": 70.0,
    "filterpy": 7.0,
    "gtsam_array": 0.45,
    "gtsam": 1.2,
    "pyins_filter": 10.0,
    "replay_real_time": 50.0,
}
AT_MOST = {
    "imus_32_over_4": 1.3,
    "imus_256_over_32": 3.0,
    "worst_tick": 3.0,
    "worst_vehicle_tick": 3.0,
    "csv_over_pandas": 0.5,
    "latency_p50": 1.3,
    "latency_p99": 1.3,
    "cpu": 1.5,
}
_QUOTIENTS = {
    "numpy_twin": ("numpy_twin", "tick"),
    "filterpy": ("filterpy", "tick"),
    "gtsam_array": ("gtsam", "tick"),
    "gtsam": ("gtsam", "one_imu"),
    "imus_32_over_4": ("tick", "tick_4"),
    "imus_256_over_32": ("tick_256", "tick"),
    "hand_calibrated": ("hand_calibrated", "tick"),
    "vehicle": ("vehicle", "tick"),
    "pyins_filter": ("pyins_drive", "drive"),
    "csv_over_pandas": ("csv_replay", "pandas"),
}
_LOG_ROWS = 20_000


def measure(quick: bool) -> dict[str, Any]:
    rounds = 9 if quick else 41
    scene, vehicle = ours.Scene.of(32), Vehicle.make()
    others, missing = peers(*scene.mean_imu(), 1 / ours.RATE_HZ)
    contenders = {
        "tick": ours.tick(scene),
        "tick_4": ours.tick(ours.Scene.of(4)),
        "tick_256": ours.tick(ours.Scene.of(256)),
        "hand_calibrated": ours.hand_calibrated(scene),
        "vehicle": vehicle.tick(),
        "uncalibrated": ours.uncalibrated(scene),
        "in_blocks": ours.in_blocks(scene),
        "one_imu": ours.one_imu(scene),
        "numpy_twin": ours.twin(scene),
        **others,
    }
    times = race(contenders, rounds)
    with tempfile.TemporaryDirectory() as folder:
        log = files.write_log(Path(folder, "log.csv"), _LOG_ROWS)
        long = dict(Drive.make().contenders("pyins" not in missing))
        long |= files.contenders(log, _LOG_ROWS, find_spec("pandas") is not None)
        contenders, times = contenders | long, times | race(long, rounds // 4)
        start = None if quick else files.start_seconds(log)
    quotients = {key: times[a] / times[b] for key, (a, b) in _QUOTIENTS.items() if a in times and b in times}
    kinds = ours.kinds_of_tick(partial(ours.eventful_run, scene), rounds)
    quotients["worst_tick"] = _worst(kinds)
    quotients["worst_vehicle_tick"] = _worst(ours.kinds_of_tick(vehicle.timed_ticks, rounds))
    quotients["replay_real_time"] = _replay_speeds(5 if quick else 30)
    live = loop.measure(3.0 if quick else 20.0)
    ratios = dict.fromkeys(_QUOTIENTS) | {key: np.median(values) for key, values in quotients.items()}
    return {
        "machine": f"{platform.machine()}, Python {platform.python_version()}",
        "ratios": ratios | live.pop("ratios"),
        "quartiles": {key: spread(values) for key, values in quotients.items()},
        "at_least": AT_LEAST,
        "at_most": AT_MOST,
        "us_per_sample": {
            name: {
                "median": np.median(values),
                "quartiles": spread(values),
                "computes": contenders[name].computes,
            }
            for name, values in times.items()
        },
        "us_per_kind_of_tick": {kind: np.median(values) for kind, values in kinds.items()},
        "first_replay_cpu_s": start,
        "missing": missing,
        "twin_difference": ours.twin_difference(scene),
        "peak_gflops": _peak_gflops(),
        **live,
        "rate_held_hz": 1e6 / live["service"]["cpu_us"],
    }


def _worst(kinds: dict[str, np.ndarray]) -> np.ndarray:
    return max(kinds.values(), key=lambda values: float(np.median(values))) / kinds["usual"]


def _replay_speeds(seconds: int) -> np.ndarray:
    """Times real time, from a raw dump of 32 IMUs at 1 kHz to poses."""
    with tempfile.TemporaryDirectory() as folder:
        path, dump = loop.configure(Path(folder)), Path(folder, "capture.bin")
        dump.write_bytes(b"".join(loop.make_packets(loop.warm_the_cache(path), seconds * ours.RATE_HZ)))
        config, speeds = load_config(path), []
        for _ in range(5):
            start = time.perf_counter()
            frames = sum(len(poses) for poses in Replay(Capture(dump, config)).poses())
            speeds.append(frames / ours.RATE_HZ / (time.perf_counter() - start))
    return np.array(speeds)


def _peak_gflops(size: int = 256) -> float:
    """What the linear algebra library reaches on a matrix product: the floor under any operation count."""
    matrix, best = np.ones((size, size)), np.inf
    for _ in range(20):
        start = time.perf_counter()
        matrix @ (matrix + 1.0)
        best = min(best, time.perf_counter() - start)
    return 2 * size**3 / best / 1e9
