"""`arraynav record`."""

import argparse
import math
from pathlib import Path

from arraynav.cli.output import add_json_flag, positive, print_json
from arraynav.logs import log_to_stderr
from arraynav.pipeline.config import load_config

EXAMPLE = "arraynav record -c arraynav.toml -o walk.mcap --seconds 60"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, help="the configuration file")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE.mcap",
        help="a new file (default: the folder under [record])",
    )
    parser.add_argument("--seconds", type=positive, default=math.inf, help="how long (default: until Ctrl-C)")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from arraynav.tools.record import record  # Here, so that --help needs no extra.

    log_to_stderr()
    result = record(load_config(args.config), args.output, args.seconds)
    if args.json:
        print_json(result)
        return
    print("wrote {output}: {frames} frames and {fixes} fixes over {duration_s:.1f} s".format_map(result))
    print("{dropped_frames} dropped frames, {checksum_errors} checksum errors".format_map(result))
