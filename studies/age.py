"""What sample age costs in Carlsson et al.'s simulation at high dynamics, and what its correction wins back.

The corrector starts with no calibration, so it has to find every chip's clock during the run.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from arraynav.calibration.apply import Corrector
from arraynav.calibration.model import Calibration
from arraynav.hil import motions
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.simulator import Simulator
from arraynav.studies import carlsson
from arraynav.studies.outcome import Outcome, on_all_cores

SAMPLINGS = ("perfect", "aged", "corrected")
MODELS = ("array", "gyro1")

_RATE_HZ, _FIX_HZ, _FIX_STD = 500, 100, 0.1
_COAST, _BLOCK, _CURVE_HZ = 5, 2, 20


def _trial(seed: int) -> np.ndarray:
    """(samplings, models, times) the squared error per axis in the coast. All share one draw of errors."""
    random = np.random.default_rng(seed)
    release = math.ceil(random.uniform(40.0, 44.9) * _RATE_HZ)
    end, stride = release + _COAST * _RATE_HZ, _RATE_HZ // _FIX_HZ
    sensors, motion = carlsson.sensors_at(_RATE_HZ), motions.carlsson(carlsson.DYNAMICS["high"])
    perfect, aged = (
        Simulator(sensors, motion, _RATE_HZ, Errors(saturation=False, age=age), seed=seed)
        for age in (False, True)
    )
    corrector = Corrector(Calibration("mimu4444", sensors.numbers), sensors)
    truth, start_errors = motion(np.arange(end) / _RATE_HZ), random.standard_normal((3, 3))
    navigators = [
        dict(zip(carlsson.FILTERS, carlsson.make_navigators(_RATE_HZ, truth, start_errors), strict=True))
        for _ in SAMPLINGS
    ]
    positions = np.empty((len(SAMPLINGS), len(MODELS), end, 3))
    for first in range(0, end, _BLOCK * _RATE_HZ):
        last = min(first + _BLOCK * _RATE_HZ, end)
        frames = aged.frames(last - first)
        corrected = frames._replace(readings=frames.readings.copy())
        corrector.apply(*corrected)
        fixed = np.arange(max(first, stride), min(last, release), stride)
        fixes = truth.position[fixed] + _FIX_STD * random.standard_normal((len(fixed), 3))
        for i, block in enumerate((perfect.frames(last - first), frames, corrected)):
            for j, model in enumerate(MODELS):
                navigator = navigators[i][model]
                navigator.add_fixes(block.time_ns[fixed - first], fixes, _FIX_STD)
                positions[i, j, first:last] = navigator.run(*block[:3])["position"]
    shown = np.arange(release - 1, end, _RATE_HZ // _CURVE_HZ)
    return np.mean((positions[:, :, shown] - truth.position[shown]) ** 2, axis=3)


def _won_back(rmse: np.ndarray) -> np.ndarray:
    perfect, aged, corrected = rmse
    return (aged - corrected) / (aged - perfect)


def run(runs: int = 30, seed: int = 0) -> Outcome:
    curves = np.sqrt(np.mean(on_all_cores(_trial, range(seed, seed + runs), "age"), axis=0))
    rmse = dict(zip(MODELS, curves[:, :, -1].T, strict=True))
    figures = {
        "runs": runs,
        "seed": seed,
        "rmse_m": {model: dict(zip(SAMPLINGS, found.tolist(), strict=True)) for model, found in rmse.items()},
        "won_back": {model: float(_won_back(found)) for model, found in rmse.items()},
    }
    rows: list[list[object]] = [
        ["model", "perfect sampling", "ages of 0 to 1 ms", "corrected", "loss won back"]
    ]
    rows += [
        [model, *(f"{v:.3f}" for v in found), f"{_won_back(found):.0%}"] for model, found in rmse.items()
    ]
    title = f"Position RMSE per axis after {_COAST} s without fixes, in metres, over {runs} runs"
    return Outcome(figures, {title: rows}, {"age": partial(_draw, curves)})


def _draw(curves: np.ndarray, figure: Any) -> None:
    for j, axes in enumerate(figure.subplots(1, len(MODELS), sharey=True)):
        for curve, sampling, style in zip(curves[:, j], SAMPLINGS, ("-", "-", "--"), strict=True):
            axes.plot(np.arange(len(curve)) / _CURVE_HZ, curve, style, label=sampling)
        axes.set(title=MODELS[j], ylim=(0, 1.05 * curves.max()))
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.supxlabel("seconds without fixes")
    figure.supylabel("position RMSE per axis, m")
