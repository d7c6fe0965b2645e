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

from arraynav.analysis.calibrating import calibrate_boards
from arraynav.analysis.studies.outcome import Outcome
from arraynav.daemon.capture import Capture
from arraynav.daemon.config import Config
from arraynav.daemon.pipeline import Replay
from arraynav.drivers.frames import concatenate
from arraynav.errors import InputError
from arraynav.progress import progress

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


def rates(path: Path, calibration: Path | None = None) -> Rates:
    frames = concatenate(list(Capture(path, _config(calibration=calibration))))
    saturated = np.reshape(frames.clipped[:, 3:].any(axis=(1, 2)), (-1, 1))
    reference = np.where(saturated, np.nan, frames.readings[:, 3:].mean(axis=2))
    if not (np.abs(reference) > _LIMIT).any():
        raise InputError(
            f"{path} never turns faster than {LIMIT_DPS} degrees/s, so there is nothing to judge"
        )
    return Rates(
        (frames.time_ns - frames.time_ns[0]) / 1e9,
        reference,
        _replayed(path, _config("gyro-free", calibration=calibration)),
        _replayed(path, _config(calibration=calibration, gyro_limit_dps=LIMIT_DPS)),
    )


def run(folder: Path) -> Outcome:
    paths = sorted(folder.glob("mimu4444_*.bin"))
    if not paths:
        raise InputError(f"{folder} holds no mimu4444_*.bin: docs/gyro-free.md says where to get them")
    found: dict[str, dict[str, Rates]] = {"uncalibrated": {}, "calibrated": {}}
    with tempfile.TemporaryDirectory() as scratch, progress("captures", len(paths)) as advance:
        calibration = Path(scratch) / "board.json"
        calibrate_boards(paths[0], None, _config(), calibration, lambda line: None)
        for path in paths:
            found["uncalibrated"][path.name] = rates(path)
            found["calibrated"][path.name] = rates(path, calibration)
            advance(1)
    figures, tables = {}, dict[str, list[list[object]]]()
    for case, title in (("uncalibrated", "Uncalibrated"), ("calibrated", f"Calibrated from {paths[0].name}")):
        rows = {name: each.figures() for name, each in found[case].items()}
        keys = list(rows[paths[0].name])
        mean = {key: float(np.mean([row[key] for row in rows.values()])) for key in keys}
        figures[case] = {"captures": rows, "mean": mean}
        tables[title] = [
            ["capture", *keys],
            *([name, *row.values()] for name, row in (rows | {"mean": mean}).items()),
        ]
    return Outcome(figures, tables, {"captures": partial(_draw, found["uncalibrated"][paths[0].name])})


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
