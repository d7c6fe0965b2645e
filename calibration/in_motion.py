"""The alignment of IMUs to each other, from a recording of ordinary motion with no rests."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from arraynav.calibration.findings import DETERMINED, elements
from arraynav.calibration.model import Calibration, Estimate, Sensors, turned, turned_std
from arraynav.calibration.series import FrameSeries
from arraynav.errors import InputError
from arraynav.fusion import Alignment, Array, Navigator, Settings
from arraynav.fusion.sensors.alignment import PARTS
from arraynav.number_lists import format_numbers

PASSES = 2
"""The second starts from the first's values, so that the model is linearised about the right ones."""

_SHAKE = "record more turning, about every axis"


def can_align(sensors: Sensors) -> bool:
    return len(sensors.numbers) > 1 and np.isfinite(sensors.gyro_noise).any() and not sensors.axes.any()


def align(
    recording: FrameSeries, sensors: Sensors, start: Calibration, advance: Callable[[float], object]
) -> Calibration:
    """Add the alignment to `start`, whose other corrections the recording and `sensors` have had."""
    if not can_align(sensors):
        raise InputError("calibrating in motion compares IMUs: it takes two or more triads, and a gyro")
    found = prior = Alignment.unknown(sensors.positions)
    for _ in range(PASSES):
        navigator = _learn(recording, sensors, Alignment(found.value, prior.std))
        found = navigator.alignment or prior
        advance(1)
    shown = Alignment(found.value, np.where(found.std < DETERMINED * prior.std, found.std, np.nan))
    if np.isnan(shown.part("lag")[1]).all() or np.isnan(shown.part("rotation")[1]).all():
        raise InputError(
            f"the body turns too little in these {recording.seconds[-1]:.0f} s to align its IMUs: {_SHAKE}"
        )
    unseen = _unseen(shown, sensors)
    advice = [_SHAKE] if any(name.startswith(("lag", "rotation", "shift")) for name in unseen) else []
    advice += [f"check IMU {sensors.numbers[k]}: it is {fault}" for k, fault in navigator.faults.items()]
    report = {
        "seconds": recording.seconds[-1],
        "noise": dict(zip(("accel", "gyro"), navigator.noise.tolist(), strict=True)),
        "uncertain": unseen,
        "advice": advice,
    }
    estimates = start.estimates | _in_chips(found, sensors)
    return replace(start, estimates=estimates, report=start.report | {"in_motion": report})


def _learn(recording: FrameSeries, sensors: Sensors, prior: Alignment) -> Navigator:
    array = Array(
        sensors.positions,
        accel_noise=sensors.accel_noise,
        gyro_noise=sensors.gyro_noise,
        accel_bias=sensors.accel_bias,
        gyro_bias=sensors.gyro_bias,
        alignment=prior,
    )
    navigator = Navigator(array, Settings(model="gyro1"))
    for _, block in recording.blocks():
        navigator.run(*block[:3])
    return navigator


def _in_chips(found: Alignment, sensors: Sensors) -> dict[str, Estimate]:
    back, estimates = sensors.body_from_chip.transpose(0, 2, 1), {}
    for name in PARTS:
        value, std = found.part(name)
        if name == "lag":
            value, std = value[:, 0], std[:, 0]
        elif name.endswith("gain"):
            value, std = value[:, None] * np.eye(3), std[:, None] * np.eye(3)
        estimates[name] = Estimate(turned(back, value), turned_std(back, std))
    return estimates


def _unseen(shown: Alignment, sensors: Sensors) -> list[str]:
    names = []
    for name in PARTS:
        groups: dict[str, list[int]] = {}
        for number, noise, unknown in zip(
            sensors.numbers, sensors.gyro_noise, np.isnan(shown.part(name)[1]), strict=True
        ):
            if unknown.any() and (np.isfinite(noise) or name != "gyro_gain"):
                groups.setdefault(elements(unknown), []).append(number)
        names += [f"{name} {which} of IMU {format_numbers(imus)}" for which, imus in groups.items()]
    return names
