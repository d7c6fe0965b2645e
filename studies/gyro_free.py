"""Navigation without gyros on simulated, uncalibrated accelerometers, with the service's tuning."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from arraynav.drivers.bma180 import DEFAULT_POSITIONS
from arraynav.drivers.frames import Sensors
from arraynav.fusion import Navigator
from arraynav.hil import motions
from arraynav.hil.sensor_errors import REALISTIC
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.pipeline.navigation import array_of
from arraynav.studies.outcome import Outcome, on_all_cores
from arraynav.studies.simulated import mimu4444, service_settings
from arraynav.tools.report.attitude import attitude_error

_SECONDS = 30.0
_SETTLE_S = 1.0
_LOOKS_HZ = 10  # The pose is judged at this rate, and fixes come at it.
_FIX_STD = 0.02
_CORNER = ((0, 0, 0), (0.2, 0, 0), (0, 0.2, 0))
_MEASURES = {
    "rate_dps": slice(0, 3),
    "tilt_deg": slice(3, 5),
    "heading_deg": slice(5, 6),
    "position_m": slice(6, 9),
}


def _bma180(positions: Any) -> Sensors:
    return make_sensors(positions, accel_noise=0.022, accel_bias=0.3, gyro_noise=math.inf)


class Case(NamedTuple):
    sensors: Callable[[], Sensors] = partial(_bma180, DEFAULT_POSITIONS)
    rate_hz: int = 200
    all_errors: bool = True
    fixes: bool = True
    motion: Callable[[], motions.Motion] = motions.tour


CASES = {
    "five triads, no fixes, basic errors": Case(all_errors=False, fixes=False),
    "five triads, no fixes": Case(fixes=False),
    "five triads, basic errors": Case(all_errors=False),
    "five triads": Case(),
    "three triads": Case(partial(_bma180, _CORNER)),
    "the 32-IMU board": Case(mimu4444, 500),
    "five triads on a car": Case(motion=motions.vehicle),
}


def one_run(job: tuple[str, int]) -> np.ndarray:
    """For each measure, its RMS error and its NEES."""
    case, seed = CASES[job[0]], job[1]
    sensors = case.sensors()
    errors = REALISTIC if case.all_errors else None
    simulator = Simulator(sensors, case.motion(), case.rate_hz, errors, seed=seed)
    frames, step = simulator.record(_SECONDS), case.rate_hz // _LOOKS_HZ
    navigator = Navigator(array_of(sensors), service_settings("gyro-free", calibrated=False))
    looks, rate_std = [], []
    for first in range(0, len(frames.time_ns), step):
        block = [array[first : first + step] for array in frames[:3]]
        if case.fixes:
            navigator.add_fix(block[0][0], simulator.fixes(block[0][0], _FIX_STD).position[0], _FIX_STD)
        pose = navigator.run(*block)[-1]
        if first >= _SETTLE_S * case.rate_hz:
            names, covariance = navigator.covariance()
            looks.append(pose)
            rate_std.append(np.sqrt(covariance.diagonal()[[n.startswith("angular_velocity") for n in names]]))
    poses = np.array(looks)
    truth = simulator.truth(poses["time_ns"])
    turned = attitude_error(poses["orientation"], truth.orientation)
    angles = np.degrees(np.hstack([poses["angular_velocity"] - truth.angular_velocity, turned]))
    error = np.hstack([angles, poses["position"] - truth.position])
    std = np.hstack([np.degrees(np.hstack([rate_std, poses["orientation_std"]])), poses["position_std"]])
    squares, normalised = np.mean(error**2, axis=0), np.mean((error / std) ** 2, axis=0)
    return np.array([(np.sqrt(squares[axes].sum()), normalised[axes].mean()) for axes in _MEASURES.values()])


def run(runs: int = 10, seed: int = 0) -> Outcome:
    results = on_all_cores(one_run, [(name, seed + n) for name in CASES for n in range(runs)], "runs")
    means = dict(zip(CASES, np.reshape(results, (len(CASES), runs, -1, 2)).mean(axis=1), strict=True))
    figures = {
        name: {key: {"rms": rms, "nees": nees} for key, (rms, nees) in zip(_MEASURES, own, strict=True)}
        for name, own in means.items()
    }
    head: list[object] = ["case", "rate, degrees/s", "tilt, degrees", "heading, degrees", "position, m"]
    tables = {
        f"{title}, the mean of {runs} runs": [head, *([name, *own[:, column]] for name, own in means.items())]
        for column, title in enumerate(("RMS error", "NEES"))
    }
    return Outcome({"runs": runs, "cases": figures}, tables)
