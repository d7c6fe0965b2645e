"""`arraynav report`."""

import argparse
from pathlib import Path

from arraynav.cli.capture import add_capture, open_capture, report
from arraynav.cli.output import add_json_flag, print_table
from arraynav.cli.timing import add_start_time
from arraynav.extras import require
from arraynav.replay.replay import Replay

EXAMPLE = """arraynav report capture.bin -c arraynav.toml -o report.html
arraynav report sim.bin -c sim.config.toml -o sim.html --fixes sim.fixes.csv --truth sim.truth.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the HTML file to write")
    parser.add_argument("--fixes", type=Path, metavar="FILE.csv", help="position fixes: time_s,x,y,z,std")
    parser.add_argument("--truth", type=Path, metavar="FILE", help="true poses, as replay's CSV or as TUM")
    add_start_time(parser, "on the truth's clock")
    parser.add_argument(
        "--align",
        choices=("auto", "start", "none"),
        default="auto",
        help="start moves the truth to meet the first pose (default: start without fixes, none with them)",
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    require("plotly")
    require("scipy", "view")
    from arraynav.tools.report.truth import Comparison
    from arraynav.tools.web.report import write_report

    replay = Replay(open_capture(args), args.fixes)
    truth = Comparison(args.truth, args.start_ns, args.align) if args.truth else None
    write_report(args.output, replay, truth)
    errors = truth.summary() if truth else {}
    more = {"fixes": replay.fix_counts(), "excluded_imus": sorted(replay.faults())}
    report(args, replay.capture, more | ({"error": errors, "aligned": truth.aligned} if truth else {}))
    if errors and not args.json:
        rows = [(name, error["rms"], error["max"], error["last"]) for name, error in errors.items()]
        print_table([("error against truth", "RMS", "largest", "last"), *rows])
