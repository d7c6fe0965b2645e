"""Outages of the fixes on recordings of real vehicles, beside python-ins.

A recording is a folder with `imu.csv`, `fixes.csv`, `truth.csv`, `about.json` and its configurations.
"""

import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.errors import InputError
from arraynav.fusion import Navigator, Start
from arraynav.pipeline.config import Config, load_config
from arraynav.pipeline.navigation import array_of, settings_of
from arraynav.progress import progress
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from arraynav.studies import peer_ins
from arraynav.studies.outcome import Outcome
from arraynav.studies.vehicle_recording import VehicleRecording, read_columns
from arraynav.tools.report.attitude import attitude_error

CONFIGURATIONS = ("default", "tuned", "wheeled", "aided")
_JUST_BEFORE = 1e-4  # seconds, so that the fix which ends an outage does not count
_PEER_START = {"position_std": 3.0, "velocity_std": 1.0, "orientation_std": 0.05}
_SPEED_EVERY = 0.1  # seconds. python-ins takes some milliseconds for each measurement.


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _replay(recording: VehicleRecording, config: Config, spans: np.ndarray) -> tuple[np.ndarray, Navigator]:
    """The poses, and the filter at their end."""
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "fixes.csv"), recording.kept(spans)
        header = "time_s,x,y,z," + ("std" if rows.shape[1] == 5 else "x_std,y_std,z_std")
        np.savetxt(path, rows, "%.5f", ",", header=header, comments="")
        replay = Replay(Capture(recording.folder / "imu.csv", config), path)
        return np.concatenate(list(replay.poses())), replay.navigator


def _forward(navigator: Navigator) -> np.ndarray:
    """The body's velocity for each m/s that the wheels read."""
    mounting = navigator.mounting
    turn = (0.0, mounting["pitch"]["value"], mounting["yaw"]["value"]) if mounting else (0.0, 0.0, 0.0)
    scales = [own["estimates"]["scale"]["value"] for own in navigator.sources if own["kind"] == "speed"]
    return Rotation.from_rotvec(turn).as_matrix()[0] / (1.0 + scales[-1] if scales else 1.0)


def _before(poses: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The last pose before each time, carried on to it."""
    own = (poses["time_ns"] - poses["time_ns"][0]) / 1e9
    rows = np.maximum(np.searchsorted(own, seconds - _JUST_BEFORE) - 1, 0)
    found, ahead = poses[rows], (seconds - own[rows])[:, None]
    found["position"] += found["velocity"] * ahead
    turn = Rotation.from_rotvec(found["angular_velocity"] * ahead)
    found["orientation"] = (Rotation.from_quat(found["orientation"]) * turn).as_quat()
    return found


def _ours(recording: VehicleRecording, config: Config, unbroken: np.ndarray) -> dict[str, float | None]:
    ends = [recording.ends(spans) for spans in recording.outages]
    runs = zip(recording.outages, ends, strict=True)
    found = np.concatenate([_before(_replay(recording, config, spans)[0], end[:, 0]) for spans, end in runs])
    error, heading = found["position"] - np.concatenate(ends)[:, 1:4], None
    if recording.truth.shape[1] > 7:
        settled = recording.truth[recording.truth[:, 0] >= recording.settle_s]
        off = attitude_error(_before(unbroken, settled[:, 0])["orientation"], settled[:, -4:])
        heading = _rms(np.degrees(off[:, 2]))
    return {
        "outage_m": _rms(np.hypot(error[:, 0], error[:, 1])),
        "outage_height_m": _rms(error[:, 2]),
        "outage_sigmas": _rms(error[:, :2] / found["position_std"][:, :2]),
        "heading_deg": heading,
    }


def _peer(recording: VehicleRecording, config: Config, unbroken: np.ndarray, forward: np.ndarray) -> float:
    """It cannot find its attitude, so it starts from the truth's, or else from ours once that is known."""
    capture = Capture(recording.folder / "imu.csv", config)
    blocks = list(capture)
    time_ns, readings = (np.concatenate([block[k] for block in blocks]) for k in (0, 1))
    seconds, row = (time_ns - time_ns[0]) / 1e9, recording.truth[0]
    if recording.truth.shape[1] <= 7:
        row = recording.truth[np.searchsorted(recording.truth[:, 0], 0.5 * recording.settle_s)]
        row = np.concatenate([row, _before(unbroken, row[:1])["orientation"][0]])
    start = Start(
        position=tuple(row[1:4]), velocity=tuple(row[4:7]), orientation=tuple(row[-4:]), **_PEER_START
    )
    speeds, speed_std = None, 0.0
    for source in config.aiding.sources:
        if source.kind == "speed" and source.file:
            speeds, speed_std = read_columns(source.file, ("time_s", "speed")), source.usual_std()[0]
            speeds = speeds[np.unique(speeds[:, 0] // _SPEED_EVERY, return_index=True)[1]]
    array, settings = array_of(capture.sensors), settings_of(config, capture.sensors, capture.calibrated)
    used, errors = seconds >= row[0], []
    for spans in recording.outages:
        fixes, ends = recording.kept(spans), recording.ends(spans)
        aids = peer_ins.Aids(fixes[:, :4], fixes[:, 4:], speeds, speed_std, tuple(forward))
        track = peer_ins.navigate(seconds[used], readings[used, :, 0], array, settings, start, aids)
        # A fix corrects the row before its time, so the two before that are carried on.
        last = np.searchsorted(track[:, 0], ends[:, 0] - _JUST_BEFORE) - 2
        step = track[last] - track[last - 1]
        errors += list(
            (track[last] + step * (ends[:, :1] - track[last, :1]) / step[:, :1] - ends[:, :4])[:, 1:3]
        )
    return _rms(np.hypot(*np.transpose(errors)))


def run(folder: Path) -> Outcome:
    places = (
        [folder]
        if (folder / "about.json").exists()
        else sorted(path.parent for path in folder.glob("*/about.json"))
    )
    files = [path for place in places for name in CONFIGURATIONS if (path := place / f"{name}.toml").exists()]
    if not files:
        raise InputError(
            f"{folder} holds no recording of a vehicle: a folder with about.json and default.toml"
        )
    figures: dict[str, dict[str, dict[str, float | None]]] = {}
    with progress("recordings", len(files)) as advance:
        for path in files:
            recording, config = VehicleRecording.read(path.parent), load_config(path)
            unbroken, navigator = _replay(recording, config, np.empty((0, 2)))
            kinds = {source.kind for source in config.aiding.sources}
            # python-ins has no barometer or compass, and no wheels without a speed.
            comparable = config.aiding.origin and (path.stem == "tuned" or kinds == {"speed"})
            peer = None
            if comparable and find_spec("pyins"):
                peer = _peer(recording, config, unbroken, _forward(navigator))
            figures.setdefault(path.parent.name, {})[path.stem] = _ours(recording, config, unbroken) | {
                "python_ins_m": peer
            }
            advance(1)
    rows: list[list[object]] = [
        [
            "recording",
            "configuration",
            "outage, m",
            "height, m",
            "over stated",
            "heading, deg",
            "python-ins, m",
        ]
    ]
    rows += [
        [name, key, *("" if x is None else x for x in row.values())]
        for name, each in figures.items()
        for key, row in each.items()
    ]
    title = "RMS error at the ends of the outages" + ("" if find_spec("pyins") else "; python-ins is missing")
    return Outcome({"recordings": figures}, {title: rows}, {"vehicles": partial(_draw, figures)})


def _draw(figures: dict[str, dict[str, dict[str, float | None]]], figure: Any) -> None:
    for axes, (name, each) in zip(
        figure.subplots(1, len(figures), squeeze=False)[0], figures.items(), strict=True
    ):
        axes.bar(list(each), [row["outage_m"] for row in each.values()], label="arraynav")
        peer = {key: row["python_ins_m"] for key, row in each.items() if row["python_ins_m"]}
        axes.plot(list(peer), list(peer.values()), "ko", label="python-ins")
        axes.set_title(name)
        axes.tick_params(axis="x", rotation=60)
    figure.axes[0].legend()
    figure.supylabel("horizontal RMS error after an outage, m")
