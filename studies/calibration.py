"""A calibration from each MIMU4444 capture, judged on each of the others."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.calibration.apply import Corrector
from arraynav.calibration.estimate import calibrate, corrected
from arraynav.calibration.measures import LABELS, measure, shaking_frames
from arraynav.calibration.model import Calibration
from arraynav.calibration.rests import find_rests
from arraynav.calibration.series import FrameSeries, collect
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError, naming
from arraynav.hil.replay import replay
from arraynav.studies.outcome import Outcome, on_all_cores

GRAVITY = 9.818
_BOARD = BoardSettings.model_validate({"model": "mimu4444", "imus": "3-6,27-30"})
# Tilt always has the gyros' bias removed, so `none` is also "gyro bias only".
_STAGES = {
    "none": "uncalibrated",
    "biases": "both biases only",
    "static": "all but sample age",
    "full": "calibrated",
}


def _read(path: Path) -> FrameSeries:
    board = make_board(_BOARD)
    return collect(replay(path, board), len(board.sensors.numbers))


def _calibrate(path: Path) -> Calibration:
    sensors = make_board(_BOARD).sensors
    with naming(path):
        return calibrate(_read(path), sensors, Calibration(_BOARD.model, sensors.numbers), GRAVITY)


def _judge(calibrations: dict[Path, Calibration], path: Path) -> list[dict[str, Any]]:
    """Every stage is judged on the same rests and frames, and with the nominal positions."""
    sensors, recording = make_board(_BOARD).sensors, _read(path)
    usable = np.ones((2, len(sensors.numbers)), bool)
    fixed = sensors, GRAVITY, find_rests(recording, sensors), shaking_frames(recording, usable[1]), usable
    raw, pairs = measure(recording, *fixed), []
    for source, full in calibrations.items():
        if source != path:
            biases = replace(full, estimates={n: e for n, e in full.estimates.items() if n.endswith("_bias")})
            correctors = {
                "biases": Corrector(biases, sensors, ages=False),
                "static": Corrector(full, sensors, ages=False),
                "full": Corrector(full, sensors),
            }
            stages = {name: measure(corrected(recording, one)[0], *fixed) for name, one in correctors.items()}
            pairs.append({"from": source.name, "on": path.name, "none": raw, **stages})
    return pairs


def run(folder: Path) -> Outcome:
    paths = sorted(folder.glob("mimu4444_*.bin"))
    if len(paths) < 2:
        raise InputError(f"{folder} must hold two or more captures mimu4444_N.bin: see docs/calibration.md")
    calibrations = dict(zip(paths, on_all_cores(_calibrate, paths, "calibrating"), strict=True))
    pairs = [
        pair for found in on_all_cores(partial(_judge, calibrations), paths, "judging") for pair in found
    ]
    values = {
        name: {stage: np.array([p[stage][name] for p in pairs]) for stage in _STAGES} for name in LABELS
    }
    median = {
        name: {stage: float(np.median(v)) for stage, v in each.items()} for name, each in values.items()
    }
    ratios = {name: each["full"] / each["none"] for name, each in values.items()}
    ratio = {name: {"median": float(np.median(r)), "worst": float(r.max())} for name, r in ratios.items()}
    summary: list[list[object]] = [["", *_STAGES.values(), "ratio", "worst ratio"]]
    summary += [[LABELS[name], *median[name].values(), *ratio[name].values()] for name in LABELS]
    each: list[list[object]] = [
        [
            "from",
            "on",
            "gravity norm, m/s2",
            "gyros, ratio",
            "misfit, ratio",
            "tilt, ratio",
            "each IMU's, ratio",
        ]
    ]
    each += [
        [
            p["from"],
            p["on"],
            p["full"]["gravity_norm"],
            *(float(ratios[name][i]) for name in list(LABELS)[1:]),
        ]
        for i, p in enumerate(pairs)
    ]
    tables = {f"Medians over {len(pairs)} pairs of captures": summary, "Each pair": each}
    return Outcome(
        {"median": median, "ratio": ratio, "pairs": pairs}, tables, {"calibration": partial(_draw, values)}
    )


def _draw(values: dict[str, dict[str, np.ndarray]], figure: Any) -> None:
    for axes, (name, stages) in zip(figure.subplots(len(values)), values.items(), strict=True):
        for row, found in enumerate(stages.values()):
            axes.plot(found, np.full(len(found), row), "o", alpha=0.5)
        axes.set(title=LABELS[name], yticks=range(len(_STAGES)), yticklabels=_STAGES.values(), xlim=(0, None))
        axes.invert_yaxis()
        axes.grid(alpha=0.3)
