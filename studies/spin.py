"""A 2 s spin of the 32-IMU board to 3000 degrees/s, half as fast again as its gyros can follow."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.fusion import Navigator
from arraynav.fusion.settings import Model
from arraynav.hil import motions
from arraynav.hil.sensor_errors import REALISTIC, Errors
from arraynav.hil.simulator import Simulator
from arraynav.pipeline.navigation import array_of
from arraynav.studies import peers
from arraynav.studies.outcome import Outcome, on_all_cores
from arraynav.studies.simulated import mimu4444, service_settings
from arraynav.tools.report.attitude import attitude_error, tilt_error

MODELS: tuple[Model, ...] = ("array", "array2", "gyro1")
PEAK_DPS = 3000.0
_RATE_HZ = 500
_START, _SECONDS = 5.0, 2.0  # the rest before is long enough for every filter to learn the gyro bias
_BOARDS = {"calibrated": Errors(quantisation=True), "uncalibrated": REALISTIC}
_SHOWN = slice(round(_START * _RATE_HZ), None)


class _Trial(NamedTuple):
    """One run, frame by frame through the spin. Angles are in radians."""

    attitude: dict[str, np.ndarray]
    tilt: dict[str, np.ndarray]
    deviations: np.ndarray
    """(M, 3) the default model's error about each axis of the world, over the deviation that it states."""
    stated: np.ndarray
    """(M,) the root sum of squares of those stated deviations."""


def _axis(random: np.random.Generator, limit: float) -> np.ndarray:
    """Any axis about which the spin takes a gyro 10% past its limit or more. A diagonal would not."""
    while True:
        axis = random.standard_normal(3)
        if np.radians(PEAK_DPS) * np.abs(axis).max() > 1.1 * limit * np.linalg.norm(axis):
            return axis


def _trial(board: str, seed: int) -> _Trial:
    sensors = mimu4444()
    limit = sensors.gyro_limit[0]
    motion = motions.spin(PEAK_DPS, _axis(np.random.default_rng(seed), limit), _START, _SECONDS)
    simulator = Simulator(sensors, motion, _RATE_HZ, _BOARDS[board], seed=seed)
    frames = simulator.record(_START + _SECONDS + 1 / _RATE_HZ)
    truth = simulator.truth(frames.time_ns[_SHOWN]).orientation
    poses = {}
    for model in MODELS:
        settings = service_settings(model, board == "calibrated")
        poses[model] = Navigator(array_of(sensors), settings).run(*frames[:3])[_SHOWN]
    found: dict[str, np.ndarray] = {model: poses[model]["orientation"] for model in MODELS}
    mean = frames.readings.mean(axis=2)
    for name in [name for name in peers.PEERS if name not in peers.missing()]:
        theirs = peers.PEERS[name](mean[:, :3], mean[:, 3:], 1 / _RATE_HZ, limit)[_SHOWN]
        # A peer's heading is its own affair until the spin begins.
        turn = Rotation.from_rotvec(attitude_error(theirs[0], truth[0]) * [0, 0, 1])
        found[name] = (turn * Rotation.from_quat(theirs)).as_quat()
    errors = {name: attitude_error(q, truth) for name, q in found.items()}
    stated = poses["array"]["orientation_std"]
    return _Trial(
        {name: np.linalg.norm(error, axis=1) for name, error in errors.items()},
        {name: tilt_error(q, truth) for name, q in found.items()},
        errors["array"] / stated,
        np.linalg.norm(stated, axis=1),
    )


def _rms_degrees(angles: list[np.ndarray]) -> np.ndarray:
    return np.degrees(np.sqrt(np.mean(np.square(angles), axis=0)))


def _figures(trials: list[_Trial]) -> dict[str, Any]:
    names = trials[0].attitude
    attitude = {name: _rms_degrees([t.attitude[name][-1] for t in trials]) for name in names}
    deviations = np.abs([t.deviations for t in trials])
    return {
        "attitude_error_deg": attitude,
        "tilt_error_deg": {name: _rms_degrees([t.tilt[name][-1] for t in trials]) for name in names},
        "gyro1_over_array": attitude["gyro1"] / attitude["array"],
        "stated_std_deg": _rms_degrees([t.stated[-1] for t in trials]),
        "inside_three_sigma": np.mean(deviations[:, -1] < 3),
        "inside_three_sigma_throughout": np.mean(deviations < 3),
    }


def run(runs: int = 100, seed: int = 0) -> Outcome:
    seeds = range(seed, seed + runs)
    trials = {board: on_all_cores(partial(_trial, board), seeds, f"spin, {board}") for board in _BOARDS}
    boards = {board: _figures(trials[board]) for board in _BOARDS}
    tables: dict[str, list[list[object]]] = {}
    for board, figures in boards.items():
        rows: list[list[object]] = [["filter", "attitude", "tilt"]]
        rows += [
            [name, error, figures["tilt_error_deg"][name]]
            for name, error in figures["attitude_error_deg"].items()
        ]
        rows += [[name, "not installed", ""] for name in peers.missing()]
        tables[f"RMS error in degrees at the end of the spin, {board} board, over {runs} runs"] = rows
    honesty: list[list[object]] = [
        ["board", "gyro1 / array", "stated, degrees", "inside 3 sigma", "throughout"]
    ]
    for board, f in boards.items():
        inside = (f"{f[key]:.1%}" for key in ("inside_three_sigma", "inside_three_sigma_throughout"))
        honesty.append([board, f["gyro1_over_array"], f["stated_std_deg"], *inside])
    tables["`array` beside `gyro1`, and beside its own deviation"] = honesty
    summary = {"runs": runs, "seed": seed, "missing": peers.missing(), **boards.pop("calibrated"), **boards}
    return Outcome(summary, tables, {"spin": partial(_draw, trials)})


def _draw(trials: dict[str, list[_Trial]], figure: Any) -> None:
    for axes, (board, runs) in zip(figure.subplots(1, 2, sharey=True), trials.items(), strict=True):
        seconds = np.arange(len(runs[0].stated)) / _RATE_HZ
        for name in runs[0].attitude:
            axes.semilogy(seconds, _rms_degrees([t.attitude[name] for t in runs]), label=name)
        axes.semilogy(seconds, _rms_degrees([t.stated for t in runs]), "C0:", label="array, as it states")
        axes.set_title(f"{board} board")
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.supxlabel("seconds into the spin")
    figure.supylabel("RMS attitude error, degrees")
