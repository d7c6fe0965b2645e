"""The simulation of Carlsson, Skog and Jalden's "Inertial Navigation Using an Inertial Sensor Array".

The numbers are those of the authors' scripts, where these differ from the paper's text.
"""

import math
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.drivers.frames import Sensors
from arraynav.fusion import Navigator, Settings, Start
from arraynav.fusion.settings import Model
from arraynav.hil import motions
from arraynav.hil.motions import Truth
from arraynav.hil.sensor_errors import IDEAL, Errors
from arraynav.hil.simulator import Simulator
from arraynav.pipeline.navigation import array_of
from arraynav.studies.outcome import Outcome, on_all_cores
from arraynav.studies.simulated import mimu4444, service_settings
from arraynav.tools.report.attitude import attitude_error

MODELS: tuple[Model, ...] = ("array2", "array1", "gyro2", "gyro1", "array")
SERVICE = "array, service defaults"
"""The default model as an untouched configuration tunes it, for real chips."""
FILTERS = (*MODELS, SERVICE)
DYNAMICS = {"low": 1.5, "high": 10.0}
RATES_HZ = (500, 100)
CASES = tuple(f"{dynamics}_{rate}" for rate in RATES_HZ for dynamics in DYNAMICS)
PUBLISHED = {
    "low_500": {"array2": 0.082, "array1": 0.196, "gyro2": 0.155, "gyro1": 0.196},
    "high_500": {"array2": 0.082, "array1": 0.093, "gyro2": 0.153, "gyro1": 0.093},
    "low_100": {"array2": 0.082, "array1": 0.895, "gyro2": 0.490, "gyro1": 0.895},
    "high_100": {"array2": 0.284, "array1": 0.195, "gyro2": 0.815, "gyro1": 0.195},
}

_SECONDS, _COAST = 50, 5
_FIX_HZ, _FIX_STD = 100, 0.1
_PRIOR = math.sqrt(3)  # the filters expect three times the biases' variance
_BLOCK = 2  # seconds; their fixes fit in the filter's queue
_CURVE_HZ = 20


class _Trial(NamedTuple):
    """One run of one case."""

    squares: np.ndarray
    """(filters, times) the squared position error per axis during the coast."""
    nees: np.ndarray
    """(blocks, 2) of the last two filters, after each block. The last block ends with the coast."""


@cache
def sensors_at(rate: int) -> Sensors:
    root = math.sqrt(rate / 500)
    degree = math.radians(1)
    return mimu4444(
        accel_noise=0.5 * root,
        gyro_noise=degree * root,
        accel_bias=0.2,
        gyro_bias=degree,
        gyro_limit=math.inf,
    )


@cache
def _noiseless(dynamics: str, rate: int) -> tuple[np.ndarray, Truth]:
    simulator = Simulator(sensors_at(rate), motions.carlsson(DYNAMICS[dynamics]), rate, IDEAL)
    frames = simulator.record(_SECONDS)
    return frames.readings, simulator.truth(frames.time_ns)


def make_navigators(rate: int, truth: Truth, errors: np.ndarray) -> list[Navigator]:
    """One for each filter, all with the same errors in attitude, velocity and position."""
    orientation = Rotation.from_quat(truth.orientation[0]) * Rotation.from_rotvec(errors[0], degrees=True)
    start = Start(
        position=tuple(truth.position[0] + _FIX_STD * errors[2]),
        velocity=tuple(truth.velocity[0] + 0.1 * errors[1]),
        orientation=tuple(orientation.as_quat()),
        position_std=math.sqrt(0.02),
        velocity_std=0.1,
        orientation_std=math.radians(1),
    )
    sensors = sensors_at(rate)
    array = array_of(sensors)
    array.accel_bias *= _PRIOR
    array.gyro_bias *= _PRIOR
    service = service_settings("array", calibrated=True)
    return [Navigator(array, settings, start) for settings in (*map(_settings, MODELS), service)]


def _settings(model: Model) -> Settings:
    """Every model is told that the biases are constant. The paper's four also go without our safeguards."""
    settings = Settings(model=model, gyro_bias_walk=0.0, accel_bias_walk=0.0)
    if model == "array":
        return settings
    return replace(settings, gate=False, health=False, zero_velocity=False, zero_rate=False)


def _nees(navigator: Navigator, pose: np.ndarray, truth: Truth, frame: int) -> float:
    """Per degree of freedom, over attitude, velocity and position with all their correlations."""
    error = np.concatenate(
        [
            attitude_error(pose["orientation"], truth.orientation[frame]),
            truth.velocity[frame] - pose["velocity"],
            truth.position[frame] - pose["position"],
        ]
    )
    return float(error @ np.linalg.solve(navigator.covariance()[1][:9, :9], error)) / 9


def _trials(rate: int, seed: int) -> list[_Trial]:
    """One run of each dynamics. They share their sensor errors, which take longer to draw than to filter."""
    random = np.random.default_rng([seed, rate])
    release = math.ceil(random.uniform(40.0, 44.9) * rate)
    end = release + _COAST * rate
    start_errors = random.standard_normal((3, 3))
    fix_errors = _FIX_STD * random.standard_normal((_SECONDS * _FIX_HZ, 3))
    # Weightless and still, the sensors read their errors alone.
    errors = Simulator(
        sensors_at(rate),
        motions.rest(),
        rate,
        Errors(saturation=False),
        seed=int(random.integers(2**63)),
        gravity=0.0,
    )
    cases = [_noiseless(dynamics, rate) for dynamics in DYNAMICS]
    navigators = [make_navigators(rate, truth, start_errors) for _, truth in cases]
    positions = np.empty((len(cases), len(FILTERS), end, 3))
    nees: list[list[float]] = [[] for _ in cases]
    stride = rate // _FIX_HZ
    for first in range(0, end, _BLOCK * rate):
        last = min(first + _BLOCK * rate, end)
        block = errors.frames(last - first)
        fixed = np.arange(max(first, stride), min(last, release), stride)
        for case, (clean, truth) in enumerate(cases):
            readings = clean[first:last] + block.readings
            fixes = truth.position[fixed] + fix_errors[fixed // stride]
            for index, navigator in enumerate(navigators[case]):
                navigator.add_fixes(block.time_ns[fixed - first], fixes, _FIX_STD)
                poses = navigator.run(block.time_ns, readings, block.clipped)
                positions[case, index, first:last] = poses["position"]
                if FILTERS[index] in ("array", SERVICE):
                    nees[case].append(_nees(navigator, poses[-1], truth, last - 1))
    shown = np.arange(release - 1, end, rate // _CURVE_HZ)
    return [
        _Trial(np.mean((found[:, shown] - truth.position[shown]) ** 2, axis=2), np.reshape(scores, (-1, 2)))
        for found, (_, truth), scores in zip(positions, cases, nees, strict=True)
    ]


def _run_once(seed: int) -> list[_Trial]:
    return [trial for rate in RATES_HZ for trial in _trials(rate, seed)]


def run(runs: int = 1000, seed: int = 0) -> Outcome:
    results = on_all_cores(_run_once, range(seed, seed + runs), "carlsson")
    trials = dict(zip(CASES, zip(*results, strict=True), strict=True))
    curves = {case: np.sqrt(np.mean([t.squares for t in trials[case]], axis=0)) for case in CASES}
    rmse = {case: dict(zip(FILTERS, curves[case][:, -1].tolist(), strict=True)) for case in CASES}
    nees = {case: np.mean([t.nees.mean(axis=0) for t in trials[case]], axis=0) for case in CASES}
    at_end = {case: np.mean([t.nees[-1] for t in trials[case]], axis=0) for case in CASES}
    figures = {
        "runs": runs,
        "seed": seed,
        "rmse_m": {case: {model: rmse[case][model] for model in MODELS} for case in CASES},
        "published_rmse_m": PUBLISHED,
        "nees": {case: nees[case][0] for case in CASES},
        "nees_after_coast": {case: at_end[case][0] for case in CASES},
        "service_defaults": {
            "rmse_m": {case: rmse[case][SERVICE] for case in CASES},
            "nees": {case: nees[case][1] for case in CASES},
        },
    }
    errors: list[list[object]] = [["case", *FILTERS]]
    errors += [[case, *(_beside(rmse[case][f], PUBLISHED[case].get(f)) for f in FILTERS)] for case in CASES]
    honesty: list[list[object]] = [["case", "array", "after the coast", SERVICE]]
    honesty += [
        [case, *(f"{x:.2f}" for x in (nees[case][0], at_end[case][0], nees[case][1]))] for case in CASES
    ]
    tables = {
        f"Metres of RMSE per axis after {_COAST} s without fixes, over {runs} runs (published)": errors,
        "Mean NEES per degree of freedom; 1 is an honest covariance": honesty,
    }
    return Outcome(figures, tables, {"carlsson": partial(_draw, curves)})


def _beside(ours: float, published: float | None) -> str:
    return (
        f"{ours:.3f}" if published is None else f"{ours:.3f} ({published:.3f}, {ours / published - 1:+.0%})"
    )


def _draw(curves: dict[str, np.ndarray], figure: Any) -> None:
    for axes, case in zip(figure.subplots(2, 2, sharex=True).flat, CASES, strict=True):
        for model, curve in zip(FILTERS, curves[case], strict=True):
            # The two first-order models coincide, as do the best two.
            style = "--" if model in ("gyro1", "array") else "-"
            (line,) = axes.plot(np.arange(len(curve)) / _CURVE_HZ, curve, style, label=model)
            if model in PUBLISHED[case]:
                axes.plot(_COAST, PUBLISHED[case][model], "o", color=line.get_color(), fillstyle="none")
        axes.set_title("{} dynamics, {} Hz".format(*case.split("_")))
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    figure.axes[0].legend(title="circles: published")
    figure.supxlabel("seconds without fixes")
    figure.supylabel("position RMSE per axis, m")
