"""Each IMU's lag, rotation, position and noise as rows for people."""

import math
from typing import Any

import numpy as np

HEAD = ["Lag, ms", "Rotation, deg", "Position, mm", "Accel noise, m/s2", "Gyro noise, deg/s"]


def cells(figures: dict[str, Any], stated_position: list[float]) -> list[str]:
    """One row under `HEAD`, from one of `sensor_figures`. A deviation is that of the least known axis."""
    gyro, found = figures["gyro_noise"], figures["alignment"]
    noise = [f"{figures['accel_noise']:.3g}", "none" if gyro is None else f"{math.degrees(gyro):.3g}"]
    if not found:
        return ["as stated", "as stated", _numbers(stated_position, 1e3), *noise]
    units = {"lag_s": 1e3, "rotation": math.degrees(1), "position": 1e3}
    shown = (
        f"{_numbers(found[key], k)} +- {k * np.max(found[f'{key}_std']):.2g}" for key, k in units.items()
    )
    return [*shown, *noise]


def _numbers(values: list[float] | float, unit: float) -> str:
    return " ".join(f"{unit * value:z.1f}" for value in np.ravel(values))
