"""The arguments and the report of the commands that read a capture."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from arraynav.cli.destinations import check_outputs
from arraynav.cli.output import print_json
from arraynav.logs import log_to_stderr
from arraynav.pipeline.config import load_config
from arraynav.replay.capture import Capture
from arraynav.replay.shared_clock import Clock


def add_capture(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "capture", type=Path, help="a raw dump, a recording, or a log: CSV, folder, bag or ULog"
    )
    parser.add_argument(
        "-c", "--config", type=Path, help="the configuration (a recording or a known log needs none)"
    )


def add_fixes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fixes",
        type=Path,
        metavar="FILE.csv",
        help="position fixes: time_s,x,y,z,std, or with latitude_deg,longitude_deg,height",
    )
    parser.add_argument(
        "--fixes-clock",
        type=str.lower,
        choices=get_args(Clock),
        help="where their time_s is zero (default: at the first frame, unless only the readings' clock fits)",
    )


def open_capture(args: argparse.Namespace, *, calibrate: bool = True) -> Capture:
    """Also refuses an output that would replace one of the command's inputs."""
    given = vars(args)
    outputs = [given.get(name) for name in ("output", "steps", "plot", "kalibr")]
    check_outputs(outputs, [given.get(name) for name in ("capture", "config", "fixes", "truth")])
    log_to_stderr()
    capture = Capture(args.capture, args.config and load_config(args.config), calibrate=calibrate)
    inputs = [source.file for source in capture.config.aiding.source]
    if calibrate:  # Otherwise the command may be there to add to the calibration.
        inputs += [board.calibration for board in capture.config.board]
    if capture.log:
        folders = [path for path in capture.log.files if path.is_dir()]
        inputs += [*capture.log.files, *(file for bag in folders for file in bag.iterdir())]
    check_outputs(outputs, inputs)
    return capture


def report(args: argparse.Namespace, capture: Capture, more: Mapping[str, Any]) -> None:
    counts = capture.counts()
    if args.json:
        print_json({**counts, "duration_s": capture.seconds, "calibrated": capture.calibrated, **more})
        return
    print(f"wrote {args.output}: {counts.pop('frames')} frames over {capture.seconds:.2f} s")
    always = ("dropped_frames", "checksum_errors")
    print(", ".join(f"{n} {name.replace('_', ' ')}" for name, n in counts.items() if n or name in always))
