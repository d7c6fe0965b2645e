"""`arraynav calibrate`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from arraynav.cli.destinations import check_outputs
from arraynav.cli.output import add_json_flag, print_json, print_table
from arraynav.logs import log_to_stderr
from arraynav.pipeline.config import load_config

EXAMPLE = """arraynav calibrate capture.bin -c arraynav.toml -o board.json
arraynav calibrate -c arraynav.toml -o board.json                      # live, with guidance
arraynav calibrate --warm-up cold.bin -c arraynav.toml -o board.json   # adds the temperature drift"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "capture", type=Path, nargs="?", help="the board resting in many poses, then shaken (default: live)"
    )
    parser.add_argument("-c", "--config", type=Path, help="the configuration (a recording holds its own)")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the calibration file to write")
    parser.add_argument(
        "--warm-up", type=Path, metavar="CAPTURE", help="the board lying still while it warms up"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from arraynav.tools.calibrate.fit import (
        add_warm_up,
        calibrate_boards,
    )  # Needs the extra; --help does not.

    check_outputs([args.output], [args.capture, args.config, args.warm_up])
    log_to_stderr()
    config = args.config and load_config(args.config)
    if args.warm_up and not args.capture:
        calibration, paths = add_warm_up(args.warm_up, config, args.output)
    else:
        calibration, paths = calibrate_boards(args.capture, args.warm_up, config, args.output, _say)
    report = calibration.report
    if args.json:
        print_json({"files": paths, "board_id": calibration.board_id, "imus": calibration.numbers, **report})
        return
    if args.capture or not args.warm_up:
        _print_poses(report)
    if "warm_up_c" in report:
        print("temperature drift: from a warm-up between {:.1f} and {:.1f} C".format(*report["warm_up_c"]))
    for name in report["nominal"]:
        print(f"not determined, so nominal: {name}")
    for advice in report.get("advice") or ():
        print(f"to improve it: {advice}")
    print(f"wrote {', '.join(map(str, paths))}; name it as `calibration` under [[board]]")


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
