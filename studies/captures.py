"""Rates from the accelerometers on real MIMU4444 captures, judged against the gyros.

The captures are those of Carlsson, Skog and Jalden, "Self-Calibration of Inertial Sensor Arrays". Each goes
through the pipeline of `arraynav replay`, with an ordinary configuration.
"""

import math
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arraynav.calibration.apply import Corrector
from arraynav.calibration.model import Calibration
from arraynav.calibration.store import load
from arraynav.drivers.frames import concatenate
from arraynav.errors import InputError
from arraynav.pipeline.config import Config
from arraynav.pipeline.navigation import make_navigator
from arraynav.progress import progress
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from arraynav.studies.outcome import Outcome
from arraynav.tools.calibrate.fit import calibrate_boards

BOARD = {"model": "mimu4444", "imus": "3-6,27-30"}
GRAVITY = 9.818
FAST = math.radians(300)
LIMIT_DPS = 1000
_LIMIT = math.radians(LIMIT_DPS)
_SHOWN_FRAMES = 125


class Rates(NamedTuple):
    """One capture's (M, 3) rates in rad/s."""

    time: np.ndarray
    reference: np.ndarray
    """The mean gyro; NaN in frames where one is saturated."""
    gyro_free: np.ndarray
    limited: np.ndarray
    """The default model's, with gyros that stop at LIMIT_DPS."""

    def figures(self) -> dict[str, float]:
        fast = np.linalg.norm(self.reference, axis=1) > FAST
        past = (np.abs(self.reference) > _LIMIT).any(axis=1)
        free, limited, clipped = (
            np.degrees(np.linalg.norm(rate - self.reference, axis=1))
            for rate in (self.gyro_free, self.limited, np.clip(self.reference, -_LIMIT, _LIMIT))
        )
        return {
            "fast_frames": int(fast.sum()),
            "median_error_dps": float(np.median(free[fast])),
            "sign_right": float(((self.gyro_free * self.reference).sum(axis=1) > 0)[fast].mean()),
            "frames_past_limit": int(past.sum()),
            "limited_error_dps": float(limited[past].mean()),
            "clipped_error_dps": float(clipped[past].mean()),
            "ratio_to_clipped": float(limited[past].mean() / clipped[past].mean()),
        }


def _config(model: str = "array", **keys: object) -> Config:
    return Config.model_validate({"board": [BOARD | keys], "filter": {"model": model, "gravity": GRAVITY}})


def _replayed(path: Path, config: Config) -> np.ndarray:
    return np.concatenate([poses["angular_velocity"] for poses in Replay(Capture(path, config)).poses()])


def _without_ages(calibration: Calibration, path: Path, config: Config) -> np.ndarray:
    """A calibration also finds each sample's age, from the gyros. Here it does all but that."""
    capture = Capture(path, config, calibrate=False)
    frames = concatenate(list(capture))
    Corrector(calibration, capture.sensors, ages=False).apply(*frames)
    navigator = make_navigator(config, calibration.refine(capture.sensors), calibrated=True)
    return navigator.run(frames.time_ns, frames.readings, frames.clipped)["angular_velocity"]


def rates(path: Path, calibration: Path | None = None, ages: bool = True) -> Rates:
    frames = concatenate(list(Capture(path, _config(calibration=calibration))))
    reference = np.where(frames.clipped[:, 3:], np.nan, frames.readings[:, 3:]).mean(axis=2)
    reference[np.isnan(reference).any(axis=1)] = np.nan
    if not (np.abs(reference) > _LIMIT).any():
        raise InputError(f"{path} never turns faster than {LIMIT_DPS} degrees/s: there is nothing to judge")
    estimate = partial(_without_ages, load(calibration)) if calibration and not ages else _replayed
    return Rates(
        (frames.time_ns - frames.time_ns[0]) / 1e9,
        reference,
        estimate(path, _config("gyro-free", calibration=calibration)),
        estimate(path, _config(calibration=calibration, gyro_limit_dps=LIMIT_DPS)),
    )


def run(folder: Path) -> Outcome:
    paths = sorted(folder.glob("mimu4444_*.bin"))
    if not paths:
        raise InputError(f"{folder} holds no mimu4444_N.bin: docs/gyro-free.md says where to get them")
    outcome = Outcome({})
    with tempfile.TemporaryDirectory() as scratch, progress("captures", 3 * len(paths)) as advance:
        file = Path(scratch) / "board.json"
        calibrate_boards(paths[0], None, _config(), file, lambda line: None)
        for case, title, calibration, ages in (
            ("uncalibrated", "Uncalibrated", None, True),
            ("calibrated_without_ages", f"Calibrated from {paths[0].name}, without sample ages", file, False),
            ("calibrated", "Calibrated, with the sample ages that the gyros reveal", file, True),
        ):
            rows = {}
            for path in paths:
                found = rates(path, calibration, ages)
                rows[path.name] = found.figures()
                outcome.plots.setdefault("captures", partial(_draw, found))
                advance(1)
            mean = {key: float(np.mean([row[key] for row in rows.values()])) for key in rows[paths[0].name]}
            outcome.figures[case] = {"captures": rows, "mean": mean}
            lines = (rows | {"mean": mean}).items()
            outcome.tables[title] = [["capture", *mean], *([name, *row.values()] for name, row in lines)]
    return outcome


def _draw(shown: Rates, figure: Any) -> None:
    past = np.flatnonzero((np.abs(shown.reference) > _LIMIT).any(axis=1))
    frames = slice(past[len(past) // 2], past[len(past) // 2] + _SHOWN_FRAMES)
    lines: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "gyros": (shown.reference, {"color": "0.75", "linewidth": 5}),
        "gyro-free": (shown.gyro_free, {}),
        f"gyros limited to {LIMIT_DPS}": (shown.limited, {"linestyle": "--"}),
    }
    panels = figure.subplots(3, sharex=True, sharey=True)
    for axis, panel in enumerate(panels):
        for label, (rate, style) in lines.items():
            panel.plot(shown.time[frames], np.degrees(rate[frames, axis]), label=label, **style)
        panel.set_ylabel(f"{'xyz'[axis]}, degrees/s")
        panel.grid(alpha=0.3)
    panels[0].legend(ncols=3)
    panels[-1].set_xlabel("time, s")
