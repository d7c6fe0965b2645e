"""Each IMU's lag, rotation, position and noise as the filter now has them, as plain data."""

from typing import Any

from arraynav.drivers.frames import Sensors
from arraynav.fusion import Alignment, Navigator

_KEYS = {
    "lag": "lag_s",
    "rotation": "rotation",
    "shift": "position",
    "accel_gain": "accel_gain",
    "gyro_gain": "gyro_gain",
}


def sensor_figures(sensors: Sensors, navigator: Navigator) -> list[dict[str, Any]]:
    """In SI units. `alignment` is None unless the IMUs align themselves, and so is a missing gyro's noise."""
    return figures_of(sensors, navigator.alignment, navigator.noise.tolist())


def figures_of(
    sensors: Sensors, alignment: Alignment | None, noise: list[list[float]]
) -> list[dict[str, Any]]:
    accel, gyro = noise
    figures: list[dict[str, Any]] = [
        {"accel_noise": a, "gyro_noise": g if g < float("inf") else None, "alignment": alignment and {}}
        for a, g in zip(accel, gyro, strict=True)
    ]
    if alignment is None:
        return figures
    for name, key in _KEYS.items():
        value, std = alignment.part(name)
        value = value + sensors.positions if name == "shift" else value
        for figure, own, spread in zip(figures, value.tolist(), std.tolist(), strict=True):
            single = len(own) == 1
            figure["alignment"] |= {
                key: own[0] if single else own,
                f"{key}_std": spread[0] if single else spread,
            }
    return figures
