"""`arraynav study`."""

import argparse
import importlib
import sys
from pathlib import Path
from typing import Any

from arraynav.cli.capture import add_capture, add_fixes, open_capture
from arraynav.cli.output import add_json_flag, count, positive, print_json, print_table, seed
from arraynav.errors import InputError
from arraynav.extras import require
from arraynav.files import atomic_output

EXAMPLE = """arraynav study array flight.csv -c arraynav.toml --fixes fixes.csv
arraynav study carlsson --runs 100"""

# Each is a module of `studies` whose `run` takes `runs` and `seed`, or else `folder`.
SIMULATED = {
    "carlsson": "5 s of coasting with each navigation model",
    "spin": "a spin past the gyros' range",
    "gyro-free": "navigation with accelerometers alone",
    "tan": "the six-accelerometer cube",
    "schopp": "accelerometer layouts, and the sign of the rotation",
    "spielvogel": "adaptive bias identification",
    "age": "what sample age costs, and what its correction wins back",
    "health": "navigation while IMUs fail",
}
RECORDED = {
    "real": "tilt, coasting and a walk on public data with ground truth",
    "vehicles": "outages on real vehicles, with and without wheels and other sources, beside python-ins",
    "captures": "rates past the gyros' range, and without gyros, on MIMU4444 captures",
    "calibration": "calibration from one MIMU4444 capture, judged on the others",
}
OWN = {"array": "what your array gains over its IMUs' plain mean and over each IMU, in outages"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="name", required=True, metavar="NAME")
    for name, summary in (OWN | SIMULATED | RECORDED).items():
        study = studies.add_parser(name, help=summary, description=summary)
        if name in OWN:
            add_capture(study)
            add_fixes(study)
            seconds: dict[str, Any] = {"type": positive, "metavar": "SECONDS"}
            study.add_argument(
                "--outage", dest="outage_s", help="how long each outage is (default: 5)", **seconds
            )
            study.add_argument(
                "--settle", dest="settle_s", help="before the first outage (default: 15)", **seconds
            )
        elif name in RECORDED:
            study.add_argument("folder", type=Path, help="the recordings; docs/accuracy.md says which")
        else:
            study.add_argument("--runs", type=count, help="Monte Carlo runs (default: the study's own)")
            study.add_argument("--seed", type=seed, help="the first seed (default: 0)")
        study.add_argument(
            "--plots", type=Path, metavar="FOLDER", help="where plots go (default: ./plots; none with --json)"
        )
        add_json_flag(study)


def run(args: argparse.Namespace) -> None:
    require("scipy", "study")
    folder = args.plots or (None if args.json else Path("plots"))
    if folder:
        figures = require("matplotlib.figure")
        if folder.exists() and not folder.is_dir():
            raise InputError(f"cannot write plots into {folder}: it is a file. Name a folder with --plots")
        folder.mkdir(parents=True, exist_ok=True)
    given = {key: getattr(args, key, None) for key in ("folder", "runs", "seed", "outage_s", "settle_s")}
    if args.name in OWN:
        given |= {"capture": open_capture(args), "fixes": args.fixes, "clock": args.fixes_clock}
    study = importlib.import_module(f"arraynav.studies.{args.name.replace('-', '_')}")
    outcome = study.run(**{key: value for key, value in given.items() if value is not None})
    if args.json:
        print_json(outcome.figures)
    else:
        for title, rows in outcome.tables.items():
            print(f"\n{title}")
            print_table(rows)
    if folder is None:
        return
    for stem, draw in outcome.plots.items():
        figure = figures.Figure(figsize=(10, 6), layout="constrained")
        draw(figure)
        with atomic_output(folder / f"{stem}.png") as scratch:
            figure.savefig(scratch, dpi=120)
        print(f"wrote {folder / stem}.png", file=sys.stderr)
