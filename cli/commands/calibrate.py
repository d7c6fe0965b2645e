"""`arraynav calibrate`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from arraynav.cli.destinations import check_outputs
from arraynav.cli.output import add_json_flag, print_json, print_table
from arraynav.drivers.frames import Sensors
from arraynav.logs import log_to_stderr
from arraynav.pipeline.config import load_config

EXAMPLE = """arraynav calibrate capture.bin -c arraynav.toml -o board.json
arraynav calibrate -c arraynav.toml -o board.json                      # live, with guidance
arraynav calibrate flight.csv -c arraynav.toml -o array.json           # in motion: aligns the IMUs
arraynav calibrate --warm-up cold.bin -c arraynav.toml -o board.json   # adds the temperature drift"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "capture",
        type=Path,
        nargs="?",
        help="the board resting in many poses, then shaken; or an array in motion (default: live)",
    )
    parser.add_argument("-c", "--config", type=Path, help="the configuration (a recording holds its own)")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the calibration file to write")
    parser.add_argument(
        "--warm-up", type=Path, metavar="CAPTURE", help="the board lying still while it warms up"
    )
    parser.add_argument(
        "--in-motion", action="store_true", help="only align the IMUs to each other, even if there are rests"
    )
    parser.add_argument("--replace", action="store_true", help="write over a calibration of other IMUs")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from arraynav.tools.calibrate.fit import (
        add_warm_up,
        calibrate_boards,
    )  # Needs the extra; --help does not.

    check_outputs([args.output], [args.capture, args.config, args.warm_up])
    log_to_stderr()
    config = args.config and load_config(args.config)
    aligned = None
    if args.warm_up and not (args.capture or args.in_motion):
        calibration, paths = add_warm_up(args.warm_up, config, args.output)
    else:
        how = {"in_motion": args.in_motion, "replace_others": args.replace}
        calibration, paths, aligned = calibrate_boards(
            args.capture, args.warm_up, config, args.output, _say, **how
        )
    report = calibration.report
    if args.json:
        print_json({"files": paths, "board_id": calibration.board_id, "imus": calibration.numbers, **report})
        return
    if aligned:
        _print_alignment(aligned, report["in_motion"])
    else:
        _print_corrections(report, poses=bool(args.capture or not args.warm_up))
    print(f"wrote {', '.join(map(str, paths))}; name it as `calibration` under [[board]]")


def _print_alignment(sensors: Sensors, report: dict[str, Any]) -> None:
    from arraynav.fusion import Alignment
    from arraynav.pipeline.sensor_status import figures_of
    from arraynav.tools.sensor_table import HEAD, cells

    assert sensors.alignment is not None
    found = Alignment(sensors.alignment[:, 0], sensors.alignment[:, 1])
    figures = figures_of(sensors, found, list(report["noise"].values()))
    print(f"aligned from {report['seconds']:.0f} s of motion; the deviations allow for a later day")
    rows = [[number, *cells(own, [])] for number, own in zip(sensors.numbers, figures, strict=True)]
    print_table([["IMU", *HEAD], *rows])
    for name in report["uncertain"]:
        print(f"not shown by this motion, so still uncertain: {name}")
    for advice in report["advice"]:
        print(f"to improve it: {advice}")


def _print_corrections(report: dict[str, Any], poses: bool) -> None:
    if poses:
        _print_poses(report)
    if "warm_up_c" in report:
        print("temperature drift: from a warm-up between {:.1f} and {:.1f} C".format(*report["warm_up_c"]))
    for name in report["nominal"]:
        print(f"not determined, so nominal: {name}")
    for advice in report.get("advice") or ():
        print(f"to improve it: {advice}")


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _print_poses(report: dict[str, Any]) -> None:
    from arraynav.calibration.measures import LABELS

    print(
        "{rests} rests in {poses} poses over {seconds:.0f} s, covering {coverage:.0%} of directions".format(
            **report
        )
    )
    rows = [[LABELS[name], pair["before"], pair["after"]] for name, pair in report["residuals"].items()]
    print_table([["residual", "before", "after"], *rows])
