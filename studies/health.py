"""Navigation while four of 32 IMUs fail in different ways, beside the same runs with none failing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from arraynav.drivers.frames import Frames
from arraynav.fusion import Navigator
from arraynav.hil import motions
from arraynav.hil.sensor_errors import REALISTIC
from arraynav.hil.simulator import Simulator
from arraynav.pipeline.navigation import array_of
from arraynav.studies.outcome import Outcome, on_all_cores
from arraynav.studies.simulated import mimu4444, service_settings
from arraynav.tools.report.attitude import tilt_error

_RATE_HZ = 500
_SECONDS = 30.0
_ONSETS = 5.0, 15.0  # seconds, between which each fault starts
_MENDED_AT = 22.0
_LOOK_EVERY = 10  # frames

Fault = Callable[[np.ndarray, np.random.Generator], np.ndarray]
"""One sensor's (M, 6) readings from the onset, as the fault makes them."""

FAULTS: dict[str, Fault] = {
    "dead": lambda readings, rng: readings * 0.0,
    "stuck": lambda readings, rng: readings[:1].repeat(len(readings), axis=0),
    "noisy": lambda readings, rng: readings + rng.normal(size=readings.shape) * np.repeat([0.4, 0.03], 3),
    "drifting": lambda readings, rng: (
        readings + np.outer(np.arange(len(readings)) / _RATE_HZ, np.repeat([1.0, 0.1], 3))
    ),
    "misoriented": lambda readings, rng: -readings[:, [1, 0, 2, 4, 3, 5]],
}


def _navigate(frames: Frames, health: bool = True) -> tuple[np.ndarray, list[dict[int, str]]]:
    """The poses, and the faults listed after every `_LOOK_EVERY` frames."""
    settings = replace(service_settings("array", calibrated=False), health=health)
    navigator = Navigator(array_of(mimu4444()), settings)
    poses, listed = [], []
    for first in range(0, len(frames.time_ns), _LOOK_EVERY):
        poses.append(navigator.run(*(array[first : first + _LOOK_EVERY] for array in frames[:3])))
        listed.append(navigator.faults)
    return np.concatenate(poses), listed


def one_run(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    simulator = Simulator(mimu4444(), motions.tour(), _RATE_HZ, REALISTIC, seed=seed)
    healthy = simulator.record(_SECONDS)
    faulty, truth = healthy._replace(readings=healthy.readings.copy()), simulator.truth(healthy.time_ns)
    mended, onsets = round(_MENDED_AT * _RATE_HZ), {}
    for sensor, kind in zip(
        rng.permutation(32)[:4].tolist(), rng.permutation(list(FAULTS)).tolist(), strict=False
    ):
        first = round(rng.uniform(*_ONSETS) * _RATE_HZ)
        faulty.readings[first:mended, :, sensor] = FAULTS[kind](
            healthy.readings[first:mended, :, sensor], rng
        )
        onsets[sensor] = kind, first

    runs = {"healthy": _navigate(healthy), "faulty": _navigate(faulty), "unchecked": _navigate(faulty, False)}
    listed = runs["faulty"][1]
    seen_at = (np.arange(len(listed)) + 1) * _LOOK_EVERY
    excluded, returned = {}, {}
    for sensor, (kind, first) in onsets.items():
        out = seen_at[[sensor in faults for faults in listed]]
        excluded[kind] = (out[0] - first) / _RATE_HZ if len(out) else np.inf
        returned[kind] = (out[-1] - mended) / _RATE_HZ if len(out) and out[-1] < seen_at[-1] else np.inf
    return {
        "excluded_after_s": excluded,
        "returned_after_s": returned,
        "wrongly_excluded": len(set().union(*listed) - set(onsets)) + len(set().union(*runs["healthy"][1])),
        "position": {
            name: np.sum((run[0]["position"] - truth.position) ** 2, axis=1) for name, run in runs.items()
        },
        "tilt": {
            name: tilt_error(run[0]["orientation"], truth.orientation) ** 2 for name, run in runs.items()
        },
    }


def run(runs: int = 40, seed: int = 0) -> Outcome:
    results = on_all_cores(one_run, range(seed, seed + runs), "runs")
    squares = {
        measure: {
            name: np.mean([each[measure][name] for each in results], axis=0) for name in results[0][measure]
        }
        for measure in ("position", "tilt")
    }
    position, tilt = (
        {name: np.sqrt(curve.mean()) for name, curve in each.items()} for each in squares.values()
    )
    kinds = [kind for kind in FAULTS if any(kind in each["excluded_after_s"] for each in results)]
    slowest = {
        key: {kind: max(each[key][kind] for each in results if kind in each[key]) for kind in kinds}
        for key in ("excluded_after_s", "returned_after_s")
    }
    wrongly = sum(each["wrongly_excluded"] for each in results)
    figures = {
        "runs": runs,
        **slowest,
        "wrongly_excluded": wrongly,
        "position_rms_m": position,
        "tilt_rms_deg": {name: np.degrees(value) for name, value in tilt.items()},
        "error_ratio": max(position["faulty"] / position["healthy"], tilt["faulty"] / tilt["healthy"]),
    }
    tables: dict[str, list[list[object]]] = {
        f"The slowest of {runs} runs; healthy IMUs excluded: {wrongly}": [
            ["fault", "excluded after, s", "taken back after, s"],
            *([kind, *(times[kind] for times in slowest.values())] for kind in kinds),
        ],
        "RMS error, without fixes": [
            ["run", "position, m", "tilt, degrees"],
            *([name, position[name], np.degrees(tilt[name])] for name in position),
        ],
    }
    return Outcome(figures, tables, {"health": partial(_draw, squares["position"])})


def _draw(squares: dict[str, np.ndarray], figure: Any) -> None:
    axes = figure.subplots()
    for name, curve in squares.items():
        axes.semilogy(np.arange(len(curve)) / _RATE_HZ, np.sqrt(curve), label=name)
    axes.set(xlabel="seconds", ylabel="RMS position error, m", ylim=(1e-3, None))
    axes.legend()
