"""Tilt, coasting and a walk on public recordings with ground truth, as `arraynav replay` would give them."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.errors import InputError
from arraynav.pipeline.config import Config
from arraynav.progress import progress
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from arraynav.studies import peers
from arraynav.studies.broad import FIX_STD, Trial
from arraynav.studies.outcome import Outcome

_FIELD_EVERY = 6  # frames: the magnetometer renews its reading about this often
_SINGLE = ("tilt_sigmas", "default_tilt_deg", "coast_m", "coast_nees")
_STRIDE_SAMPLE = 0.25  # seconds between the points whose distances make a walk's length


def _replay(
    path: Path, motion: str, fixes: Path | None = None, smooth: bool = False, compass: Path | None = None
) -> np.ndarray:
    sources = [{"kind": "magnetic", "file": compass, "declination_deg": 0.0}] if compass else []
    config = Config.model_validate(
        {"board": [{"model": "csv"}], "aiding": {"motion": motion, "source": sources}}
    )
    return np.concatenate(list(Replay(Capture(path, config), fixes).poses(smooth)))


def _write(path: Path, header: str, *columns: np.ndarray) -> Path:
    np.savetxt(path, np.column_stack(columns), "%.9f", ",", header=header, comments="")
    return path


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def judge_trial(trial: Trial) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The trial's figures, and each method's tilt error over time."""
    t, (fixed, ends) = trial.seconds, trial.coasting()
    with tempfile.TemporaryDirectory() as folder:
        header = "time_s," + ",".join(f"imu1_{kind}{axis}" for kind in "ag" for axis in "xyz")
        readings = _write(Path(folder, "imu.csv"), header, t, trial.accel, trial.gyro)
        spread = np.full(len(fixed), FIX_STD)
        fixes = _write(Path(folder, "fixes.csv"), "time_s,x,y,z,std", t[fixed], trial.position[fixed], spread)
        bounded, headings = _replay(readings, "bounded"), {}
        tilts = {"arraynav": trial.tilt_deg(bounded["orientation"])}
        unset = trial.tilt_deg(_replay(readings, "free")["orientation"])
        if trial.field is not None:
            field = _write(
                Path(folder, "field.csv"), "time_s,mx,my,mz", t[::_FIELD_EVERY], trial.field[::_FIELD_EVERY]
            )
            headings["arraynav"] = _replay(readings, "bounded", compass=field)["orientation"]
        coasted = _replay(readings, "free", fixes)[ends]
    for name, peer in peers.PEERS.items():
        if name not in peers.missing():
            tilts[name] = trial.tilt_deg(peer(trial.accel, trial.gyro, trial.period))
    if trial.field is not None and "vqf" not in peers.missing():
        headings["vqf"] = peers.vqf_with_compass(trial.accel, trial.gyro, trial.field, trial.period)
    stated = np.degrees(np.hypot(*bounded["orientation_std"][:, :2].T))
    error = coasted["position"] - trial.position[ends]
    figures = {
        "tilt_deg": {name: _rms(tilt) for name, tilt in tilts.items()},
        "tilt_sigmas": _rms(tilts["arraynav"] / stated),
        "default_tilt_deg": _rms(unset),
        "heading_deg": {name: _rms(trial.heading_deg(found)) for name, found in headings.items()},
        "coast_m": float(np.median(np.linalg.norm(error, axis=1))) if len(ends) else np.nan,
        "coast_nees": _rms(error / coasted["position_std"]) ** 2 if len(ends) else np.nan,
    }
    return figures, tilts


def judge_walk(path: Path) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The figures of a walk that ends where it began, and its live and smoothed tracks."""
    live, smoothed = _replay(path, "foot"), _replay(path, "foot", smooth=True)
    tracks = {"live": live["position"], "smoothed": smoothed["position"]}
    moments = np.arange(live["time_ns"][0], live["time_ns"][-1], round(_STRIDE_SAMPLE * 1e9))
    points = smoothed["position"][np.searchsorted(live["time_ns"], moments), :2]
    length = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
    figures = {f"{name}_m": float(np.linalg.norm(track[-1] - track[0])) for name, track in tracks.items()}
    figures |= {
        "live_percent": 100 * figures["live_m"] / length,
        "live_height_m": float(np.diff(tracks["live"][[0, -1], 2])[0]),
    }
    return {"length_m": length, **figures}, tracks


def run(folder: Path) -> Outcome:
    mats, csvs = (
        sorted(path for path in folder.glob("*") if path.suffix.lower() == end) for end in (".mat", ".csv")
    )
    if not mats and not csvs:
        raise InputError(f"{folder} holds no BROAD trials (*.mat) and no walks (*.csv)")
    trials, walks, curves, tracks = {}, {}, {}, {}
    with progress("recordings", len(mats) + len(csvs)) as advance:
        for path in mats:
            trial = Trial.read(path)
            trials[trial.name], tilts = judge_trial(trial)
            curves[trial.name] = trial.seconds, tilts
            advance(1)
        for path in csvs:
            walks[path.stem], tracks[path.stem] = judge_walk(path)
            advance(1)
    outcome = Outcome({"trials": trials, "walks": walks, "missing": peers.missing()})
    if trials:
        _sum_up_trials(outcome, trials)
        outcome.plots["real_tilt"] = partial(_draw_tilts, curves)
    if walks:
        outcome.tables["Distance from the start at the end of a walk"] = [
            ["walk", "length, m", "live, m", "smoothed, m", "live, % of length", "live, height, m"],
            *([name, *figures.values()] for name, figures in walks.items()),
        ]
        outcome.plots["real_walk"] = partial(_draw_walks, tracks)
    return outcome


def _sum_up_trials(outcome: Outcome, trials: dict[str, dict[str, Any]]) -> None:
    methods = list(next(iter(trials.values()))["tilt_deg"])
    mean: dict[str, Any] = {
        "tilt_deg": {name: np.mean([each["tilt_deg"][name] for each in trials.values()]) for name in methods},
        **{key: np.nanmean([each[key] for each in trials.values()]) for key in _SINGLE},
    }
    steered = {name: each["heading_deg"] for name, each in trials.items() if each["heading_deg"]}
    compasses = list(next(iter(steered.values()), {}))
    mean["heading_deg"] = {name: np.mean([each[name] for each in steered.values()]) for name in compasses}
    outcome.figures["mean"] = mean
    absent = "".join(f"; {name} is missing" for name in peers.missing())
    outcome.tables[f"RMS tilt error in degrees, and the error after 5 s without fixes{absent}"] = [
        ["trial", *methods, "over stated", "no setting", "coast, m", "coast NEES"],
        *(
            [name, *each["tilt_deg"].values(), *(each[key] for key in _SINGLE)]
            for name, each in {**trials, "mean": mean}.items()
        ),
    ]
    if steered:
        outcome.tables["RMS heading error in degrees, with the magnetometer"] = [
            ["trial", *compasses],
            *([name, *each.values()] for name, each in {**steered, "mean": mean["heading_deg"]}.items()),
        ]


def _draw_tilts(curves: dict[str, tuple[np.ndarray, dict[str, np.ndarray]]], figure: Any) -> None:
    figure.set_figheight(max(6, 1.6 * len(curves)))
    for axes, (name, (t, tilts)) in zip(
        figure.subplots(len(curves), squeeze=False)[:, 0], curves.items(), strict=True
    ):
        window = round(2.0 / (t[1] - t[0]))
        for method, tilt in tilts.items():
            axes.semilogy(t, np.sqrt(np.convolve(tilt**2, np.ones(window) / window, "same")), label=method)
        axes.set_title(name, parse_math=False)
        axes.set_ylabel("degrees")
    figure.axes[0].legend(ncols=3)
    figure.supxlabel("seconds; tilt error, RMS over 2 s")


def _draw_walks(tracks: dict[str, dict[str, np.ndarray]], figure: Any) -> None:
    for (plan, side), (name, both) in zip(
        figure.subplots(len(tracks), 2, squeeze=False), tracks.items(), strict=True
    ):
        for label, track in both.items():
            plan.plot(track[:, 0], track[:, 1], label=label)
            side.plot(track[:, 2])
        plan.set(aspect="equal", xlabel="x, m", ylabel="y, m")
        plan.set_title(name, parse_math=False)
        plan.legend()
        side.set(xlabel="frame", ylabel="height, m")
