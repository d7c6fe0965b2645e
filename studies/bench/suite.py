"""The whole benchmark: every figure from one run, and its target."""

import platform
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.pipeline.config import load_config
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from arraynav.studies.bench import loop, ours
from arraynav.studies.bench.others import peers
from arraynav.studies.bench.timing import race, spread

AT_LEAST = {"numpy_twin": 20.0, "filterpy": 4.0, "gtsam_array": 1 / 3, "gtsam": 1.0, "replay_real_time": 50.0}
AT_MOST = {
    "imus_32_over_4": 1.3,
    "imus_256_over_32": 3.0,
    "worst_tick": 5.0,
    "latency_p50": 1.5,
    "latency_p99": 2.0,
    "cpu": 2.0,
}
_QUOTIENTS = {
    "numpy_twin": ("numpy_twin", "tick"),
    "filterpy": ("filterpy", "tick"),
    "gtsam_array": ("gtsam", "tick"),
    "gtsam": ("gtsam", "one_imu"),
    "imus_32_over_4": ("tick", "tick_4"),
    "imus_256_over_32": ("tick_256", "tick"),
}


def measure(quick: bool) -> dict[str, Any]:
    rounds = 9 if quick else 41
    scene = ours.Scene.of(32)
    others, missing = peers(*scene.mean_imu(), 1 / ours.RATE_HZ)
    contenders = {
        "tick": ours.tick(scene),
        "tick_4": ours.tick(ours.Scene.of(4)),
        "tick_256": ours.tick(ours.Scene.of(256)),
        "uncalibrated": ours.uncalibrated(scene),
        "in_blocks": ours.in_blocks(scene),
        "one_imu": ours.one_imu(scene),
        "numpy_twin": ours.twin(scene),
        **others,
    }
    times, kinds = race(contenders, rounds), ours.kinds_of_tick(scene, rounds)
    quotients = {key: times[a] / times[b] for key, (a, b) in _QUOTIENTS.items() if a in times}
    quotients["worst_tick"] = (
        max(kinds.values(), key=lambda values: float(np.median(values))) / kinds["usual"]
    )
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
        "missing": missing,
        "twin_difference": ours.twin_difference(scene),
        "peak_gflops": _peak_gflops(),
        **live,
        "rate_held_hz": 1e6 / live["service"]["cpu_us"],
    }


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
