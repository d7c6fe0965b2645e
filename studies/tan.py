"""Tan et al.'s six-accelerometer cube: its closed forms, both example motions, and how errors grow."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.fusion.sensors.array import Array
from arraynav.fusion.tan import Axes, Track, basic_algorithm, cube, decoupled
from arraynav.studies.outcome import Outcome, on_all_cores

HALF_SIDE = 0.1
GRAVITY = 9.81
SECONDS = 10.0
RATES_HZ = (100, 200, 400, 800)

# Equations 5.6 and 5.7: wdot = TURN A / (2 sqrt 2 L), and P = PUSH A / (2 sqrt 2) + L [w2 w3, w1 w3, w1 w2].
TURN = np.array([[1, -1, 0, 0, 1, -1], [-1, 0, 1, -1, 0, -1], [0, 1, -1, -1, 1, 0]])
PUSH = np.array([[1, 1, 0, 0, -1, -1], [1, 0, 1, -1, 0, 1], [0, 1, 1, 1, 1, 0]])

FAULTS = {
    "bias": ("m/s2", (1e-5, 1e-4, 1e-3)),
    "misplacement": ("m", (1e-5, 1e-4, 1e-3)),
    "misalignment": ("rad", (1e-6, 1e-5, 1e-4)),
}
FAULT_TIME = np.linspace(0.0, SECONDS, 2001)


class Truth(NamedTuple):
    track: Track
    rate_change: np.ndarray
    acceleration: np.ndarray


def circling(time: np.ndarray) -> Truth:
    """Example 1: round a circle of 2 m at 0.5 rad/s, while yawing at 1.2 rad/s."""
    radius, orbit, yaw = 2.0, 0.5, 1.2
    up = np.array([0.0, 0.0, 1.0])
    position = radius * np.stack([np.cos(orbit * time), np.sin(orbit * time), 0 * time], axis=1)
    rotation = Rotation.from_rotvec(np.outer(yaw * time, up)).as_matrix()
    rate = np.tile(yaw * up, (len(time), 1))
    return Truth(
        Track(rotation, rate, orbit * np.cross(up, position), position), 0 * rate, -(orbit**2) * position
    )


def swaying(time: np.ndarray) -> Truth:
    """Example 2: from 1 m/s, an acceleration of 2 sin 1.5 t along x, and a roll of 0.5 sin 2 t about y."""
    speed, peak, k_push, tilt, k_roll = 1.0, 2.0, 1.5, 0.5, 2.0
    x, y = np.eye(3)[:2]
    mean_speed = speed + peak / k_push
    angle = np.outer(tilt * np.sin(k_roll * time), y)
    track = Track(
        Rotation.from_rotvec(angle).as_matrix(),
        np.outer(tilt * k_roll * np.cos(k_roll * time), y),
        np.outer(mean_speed - peak / k_push * np.cos(k_push * time), x),
        np.outer(mean_speed * time - peak / k_push**2 * np.sin(k_push * time), x),
    )
    return Truth(track, -(k_roll**2) * angle, np.outer(peak * np.sin(k_push * time), x))


EXAMPLES = {"circling": circling, "swaying": swaying}


def sensed(truth: Truth, positions: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """(M, K) outputs by equation 3.9, which shares nothing with the algorithm's matrices."""
    force = np.einsum("mji,mj->mi", truth.track.rotation, np.add(truth.acceleration, (0.0, 0.0, GRAVITY)))
    rate = truth.track.rate[:, None]
    turning = np.cross(truth.rate_change[:, None], positions) + np.cross(rate, np.cross(rate, positions))
    return ((force[:, None] + turning) * directions).sum(axis=2)


def errors(array: Array, time: np.ndarray, truth: Truth, outputs: np.ndarray) -> dict[str, np.ndarray]:
    """The size of the basic algorithm's errors at each sample, from the true start."""
    true = truth.track
    start = {name: values[0] for name, values in true._asdict().items()}
    found = basic_algorithm(array, time, outputs, gravity=GRAVITY, **start)
    return {
        "rate_rad_s": np.linalg.norm(found.rate - true.rate, axis=1),
        "attitude_rad": Rotation.from_matrix(found.rotation @ true.rotation.transpose(0, 2, 1)).magnitude(),
        "position_m": np.linalg.norm(found.position - true.position, axis=1),
    }


def closed_form_gaps() -> dict[str, float]:
    """The largest difference between the general solution's coefficients for the cube, and the paper's."""
    inverse, coupling = decoupled(cube(HALF_SIDE))
    products = -HALF_SIDE / 2 * np.abs(np.cross(np.eye(3)[:, None], np.eye(3)))
    return {
        "angular_acceleration": np.abs(inverse[:3] - TURN / (8**0.5 * HALF_SIDE)).max(),
        "angular_acceleration_from_rate": np.abs(coupling[:3]).max(),
        "specific_force": np.abs(inverse[3:] - PUSH / 8**0.5).max(),
        "specific_force_from_rate": np.abs(coupling[3:] - products).max(),
    }


def integration_errors(example: Callable[[np.ndarray], Truth], rate_hz: int) -> dict[str, float]:
    """The largest errors with perfect sensors."""
    array, time = cube(HALF_SIDE), np.linspace(0.0, SECONDS, round(SECONDS * rate_hz) + 1)
    truth = example(time)
    found = errors(array, time, truth, sensed(truth, array.positions, array.axes))
    return {name: float(values.max()) for name, values in found.items()}


def _faulty_run(job: tuple[str, float, int]) -> dict[str, np.ndarray]:
    fault, size, seed = job
    array, truth = cube(HALF_SIDE), swaying(FAULT_TIME)
    axes = Axes.of(array)
    draw = size * np.random.default_rng(seed).standard_normal((6, 3))
    positions = axes.positions + draw * (fault == "misplacement")
    directions = Rotation.from_rotvec(draw * (fault == "misalignment")).apply(axes.directions)
    return errors(
        array, FAULT_TIME, truth, sensed(truth, positions, directions) + draw[:, 0] * (fault == "bias")
    )


def run(runs: int = 20, seed: int = 0) -> Outcome:
    gaps = closed_form_gaps()
    examples = {
        name: {rate: integration_errors(example, rate) for rate in RATES_HZ}
        for name, example in EXAMPLES.items()
    }
    cases = [(fault, size) for fault, (_, sizes) in FAULTS.items() for size in sizes]
    results = on_all_cores(_faulty_run, [(*case, seed + i) for case in cases for i in range(runs)], "tan")
    names = list(results[0])
    growth = {
        case: {
            name: np.sqrt(
                np.mean([result[name] ** 2 for result in results[i * runs : (i + 1) * runs]], axis=0)
            )
            for name in names
        }
        for i, case in enumerate(cases)
    }
    final = [
        {"fault": fault, "deviation": size, "unit": FAULTS[fault][0]}
        | {name: rms[name][-1] for name in names}
        for (fault, size), rms in growth.items()
    ]
    return Outcome(
        {
            "runs": runs,
            "seconds": SECONDS,
            "closed_form_gap": gaps,
            "examples": examples,
            "error_growth": final,
        },
        {
            "The cube against the paper's closed forms": [["term", "largest gap"], *map(list, gaps.items())],
            f"Largest error in {SECONDS:g} s with perfect sensors": [
                ["example", "rate_hz", *names],
                *(
                    [name, rate, *row.values()]
                    for name, rows in examples.items()
                    for rate, row in rows.items()
                ),
            ],
            f"RMS error after {SECONDS:g} s of swaying, over {runs} cubes": [
                list(final[0]),
                *(list(row.values()) for row in final),
            ],
        },
        {
            "tan-error-growth": partial(_draw_growth, growth),
            "tan-integration": partial(_draw_integration, examples),
        },
    )


def _draw_growth(growth: dict[tuple[str, float], dict[str, np.ndarray]], figure: Any) -> None:
    panels = figure.subplots(2, len(FAULTS), sharex=True, sharey="row")
    shown = FAULT_TIME >= 0.1
    for column, (fault, (unit, sizes)) in zip(panels.T, FAULTS.items(), strict=True):
        for panel, name in zip(column, ("attitude_rad", "position_m"), strict=True):
            for size in sizes:
                panel.loglog(FAULT_TIME[shown], growth[fault, size][name][shown], label=f"{size:g} {unit}")
            panel.grid(alpha=0.3)
        column[0].set_title(fault)
        column[0].legend()
        column[1].set_xlabel("time, s")
    panels[0, 0].set_ylabel("RMS attitude error, rad")
    panels[1, 0].set_ylabel("RMS position error, m")


def _draw_integration(examples: dict[str, dict[int, dict[str, float]]], figure: Any) -> None:
    panel = figure.subplots()
    for name, rows in examples.items():
        panel.loglog(list(rows), [row["position_m"] for row in rows.values()], "o-", label=name)
    panel.set(xlabel="sample rate, Hz", ylabel="largest position error, m", title="Perfect sensors")
    panel.grid(alpha=0.3)
    panel.legend()
