"""Spielvogel and Whitcomb's two simulations: true attitude, and a heading that is 3 degrees wrong.

A fibre-optic IMU, rolled 45 degrees, swings about the vertical for 45 minutes. The paper gives no latitude;
this is Baltimore's.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.calibration.identifier import EARTH_RATE, Identifier
from arraynav.studies.outcome import Outcome, on_all_cores

GRAVITY, LATITUDE_DEG = 9.81, 39.3
ACCEL_BIAS = GRAVITY * np.array([1e-3, 2e-3, -2e-3])
GYRO_BIAS = np.array([-2e-5, 1e-5, -1e-5])
HEADING_ERRORS_DEG = {"true_attitude": 0.0, "heading_error": 3.0}

_MINUTES = 45
_SETTLED_MINUTES = 10
# The paper samples at 5 kHz. Each sample here is the mean of 50 of those, with the same noise density.
_RATE_HZ = 100
_NOISE = np.repeat([0.0037 * GRAVITY, 6.32e-3], 3) * math.sqrt(_RATE_HZ / 5000)


def simulate(seconds: np.ndarray) -> tuple[np.ndarray, Rotation]:
    """Noiseless (M, 6) readings, and the attitude. The body turns at (0, -1, -1) cos(t / 5) / 20."""
    heading = -math.sqrt(2) / 4 * np.sin(seconds / 5)
    attitude = Rotation.from_rotvec(np.outer(heading, [0, 0, 1])) * Rotation.from_euler("x", 45, degrees=True)
    latitude = math.radians(LATITUDE_DEG)
    earth = attitude.inv().apply(EARTH_RATE * np.array([0.0, math.cos(latitude), math.sin(latitude)]))
    rate = np.outer(np.cos(seconds / 5) / 20, [0, -1, -1])
    force = attitude.inv().apply([0.0, 0.0, GRAVITY])
    return np.hstack([force + ACCEL_BIAS, rate + earth + GYRO_BIAS]), attitude


def _trial(
    clean: np.ndarray, quaternions: list[np.ndarray], seed: int | None
) -> tuple[np.ndarray, dict[str, Any]]:
    """The errors (cases, seconds, 6), and the first case's summary. No seed means no noise."""
    time_ns = np.arange(len(clean)) * (10**9 // _RATE_HZ)
    readings = (
        clean if seed is None else clean + _NOISE * np.random.default_rng(seed).standard_normal(clean.shape)
    )
    identifiers = [Identifier(GRAVITY, LATITUDE_DEG) for _ in quaternions]
    biases = [
        one.run(time_ns, readings, q)[::_RATE_HZ] for one, q in zip(identifiers, quaternions, strict=True)
    ]
    return np.array(biases) - np.concatenate([ACCEL_BIAS, GYRO_BIAS]), identifiers[0].summary()


def run(runs: int = 20, seed: int = 0) -> Outcome:
    clean, attitude = simulate(np.arange(_MINUTES * 60 * _RATE_HZ) / _RATE_HZ)
    quaternions = [
        (Rotation.from_euler("z", deg, degrees=True) * attitude).as_quat()
        for deg in HEADING_ERRORS_DEG.values()
    ]
    (exact, summary), *noisy = on_all_cores(
        partial(_trial, clean, quaternions), [None, *range(seed, seed + runs)], "spielvogel"
    )
    errors = np.array([found for found, _ in noisy])
    settled = slice(-60 * _SETTLED_MINUTES, None)
    figures: dict[str, Any] = {"runs": runs, "seed": seed}
    rows: list[list[object]] = [["attitude", "bias", "true size", "error without noise", "error with noise"]]
    for c, case in enumerate(HEADING_ERRORS_DEG):
        figures[case] = {}
        for name, axes, truth in (("gyro", slice(3, 6), GYRO_BIAS), ("accel", slice(3), ACCEL_BIAS)):
            found = {
                "bias": float(np.linalg.norm(truth)),
                "error_without_noise": float(np.linalg.norm(exact[c, settled, axes].mean(axis=0))),
                "error": float(np.sqrt((errors[:, c, settled, axes].mean(axis=1) ** 2).sum(axis=1).mean())),
            }
            figures[case][name] = found
            rows.append(
                [
                    case.replace("_", " "),
                    f"{name}, {'rad/s' if name == 'gyro' else 'm/s2'}",
                    *(f"{v:.2e}" for v in found.values()),
                ]
            )
    unobserved: list[list[object]] = [["bias", "direction in the body", "share left"]]
    for name in ("gyro", "accel"):
        figures[f"{name}_unobserved"] = items = summary[f"{name}_unobserved"]
        unobserved += [
            [name, " ".join(f"{v:+.2f}" for v in item["direction"]), item["remaining"]] for item in items
        ]
    tables = {
        f"Error of the last {_SETTLED_MINUTES} of {_MINUTES} minutes' mean; RMS of {runs} runs": rows,
        "Directions that this motion leaves unobserved": unobserved,
    }
    return Outcome(figures, tables, {"spielvogel": partial(_draw, exact, errors[0])})


def _draw(exact: np.ndarray, noisy: np.ndarray, figure: Any) -> None:
    grid, minutes = figure.subplots(2, 2, sharex=True, sharey="row"), np.arange(exact.shape[1]) / 60
    for c, case in enumerate(HEADING_ERRORS_DEG):
        for row, (first, label) in enumerate(
            ((3, "gyro bias error, rad/s"), (0, "accelerometer bias error, m/s²"))
        ):
            for i, axis in enumerate("xyz"):
                grid[row, c].plot(minutes, noisy[c, :, first + i], f"C{i}", alpha=0.3, linewidth=0.8)
                grid[row, c].plot(minutes, exact[c, :, first + i], f"C{i}", label=axis)
            grid[row, 0].set_ylabel(label)
            grid[row, c].grid(alpha=0.3)
        grid[0, c].set_title(case.replace("_", " "))
    grid[1, 1].legend(title="pale: with noise")
    figure.supxlabel("minutes")
