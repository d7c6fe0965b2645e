"""Draws the README's plot and prints its numbers: `python docs/gain.py FOLDER`.

FOLDER holds the public recordings, in `arrays/` and `vehicles/`. Every number comes from `arraynav study`.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

Errors = dict[str, dict[str, float]]
"""Metres, by recording and then by contender."""

CARS = {
    "default": "no settings",
    "tuned": "noise stated",
    "wheeled": "+ wheeled",
    "aided": "+ wheel speed",
}
PEERS = {"tuned": "python-ins", "aided": "python-ins + speed"}
NAMES = {
    "drone": "Four IMUs on a drone",
    "robot": "Five on a robot",
    "walk": "Five on a walk",
    "town_car": "Town, tactical IMU",
    "rtk_car": "Hills, consumer IMU",
    "highway_car": "Highway, a phone",
}


def study(*words: object) -> Any:
    command = [sys.executable, "-m", "arraynav", "study", *map(str, words), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def arrays(folder: Path) -> Errors:
    """Recordings of one platform, such as drone_2 and drone_3, are pooled over their outages."""
    platforms: dict[str, list[Any]] = {}
    for own in sorted(filter(Path.is_dir, folder.iterdir())):
        found = study("array", own / "imu.csv", "-c", own / "default.toml", "--fixes", own / "fixes.csv")
        platforms.setdefault(own.name.partition("_")[0], []).append(found)
    errors = {}
    for platform, runs in platforms.items():
        counts = [run["outages"] for run in runs]
        squares = np.average([np.square(list(run["outage_m"].values())) for run in runs], 0, counts)
        array, mean, *each = np.sqrt(squares).tolist()
        errors[NAMES.get(platform, platform)] = {
            "array": array,
            "plain mean": mean,
            "best IMU": min(each),
            "worst IMU": max(each),
        }
    return errors


def cars(folder: Path) -> Errors:
    errors = {}
    for own in sorted(folder.glob("*_car"), reverse=True):
        rows = study("vehicles", own)["recordings"][own.name]
        ours = {label: rows[key]["outage_m"] for key, label in CARS.items() if key in rows}
        peer = {label: rows[key]["python_ins_m"] for key, label in PEERS.items() if key in rows}
        errors[NAMES.get(own.name, own.name)] = ours | {
            label: value for label, value in peer.items() if value
        }
    return errors


def draw(rows: dict[str, Errors], path: Path) -> None:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    for part, (title, errors) in zip(figure.subfigures(len(rows)), rows.items(), strict=True):
        part.suptitle(title, fontweight="bold")
        for axes, (name, values) in zip(part.subplots(1, len(errors)), errors.items(), strict=True):
            colours = ["C0" if label in ("array", *CARS.values()) else "0.7" for label in values]
            bars = axes.barh(list(values), list(values.values()), color=colours)
            axes.bar_label(
                bars, [f"{v:.{(v < 10) + (max(values.values()) < 2)}f}" for v in values.values()], padding=3
            )
            axes.set(title=name, xticks=[], xlim=(0, 1.2 * max(values.values())))
            axes.invert_yaxis()
            axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main(recordings: Path) -> None:
    measured = {
        "Real arrays: metres off after 5 s without fixes": arrays(recordings / "arrays"),
        "Real cars: metres off after 30 s without fixes": cars(recordings / "vehicles"),
    }
    print(json.dumps(measured, indent=2))
    draw(measured, Path(__file__).with_suffix(".png"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
