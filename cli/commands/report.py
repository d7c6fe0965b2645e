"""`arraynav report`."""

import argparse
import math
from pathlib import Path

from arraynav.cli.capture import add_capture, add_fixes, open_capture, report
from arraynav.cli.output import add_json_flag, print_table
from arraynav.cli.sources import in_words
from arraynav.cli.timing import add_start_time
from arraynav.extras import require
from arraynav.logs import log
from arraynav.replay.replay import Replay

EXAMPLE = """arraynav report capture.bin -c arraynav.toml -o report.html
arraynav report sim.bin -c sim.config.toml -o sim.html --fixes sim.fixes.csv --truth sim.truth.csv"""
_TOO_LARGE = 1.5
"""Deviations RMS. Sources that state their errors truly give about 1."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the HTML file to write")
    add_fixes(parser)
    parser.add_argument("--truth", type=Path, metavar="FILE", help="true poses, as replay's CSV or as TUM")
    add_start_time(parser, "on the truth's clock")
    parser.set_defaults(start_ns=None)
    parser.add_argument(
        "--align",
        choices=("auto", "start", "none"),
        default="auto",
        help="start moves the truth to meet the first pose; none leaves it (default: none, given fixes)",
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    require("plotly")
    require("scipy", "view")
    from arraynav.tools.report.truth import Comparison, truth_start_ns
    from arraynav.tools.web.report import write_report

    replay = Replay(open_capture(args), args.fixes, args.fixes_clock)
    truth = None
    if args.truth:
        start_ns = truth_start_ns(args.truth, replay) if args.start_ns is None else args.start_ns
        truth = Comparison(args.truth, start_ns, args.align)
    survey = write_report(args.output, replay, truth)
    errors = truth.summary() if truth else {}
    sources = replay.sources()
    for source in sources:
        rms = survey.innovations[source["kind"], source["name"]].rms
        source["innovation_rms"] = None if math.isnan(rms) else rms
        if rms > _TOO_LARGE:
            log.warning(
                "the innovations of the %s source %r are %.1f times as large as expected. "
                "See docs/troubleshooting.md#the-deviation-is-too-small",
                *(source["kind"], source["name"], rms),
            )
    more = {
        "fixes": replay.fix_counts(),
        "sources": sources,
        "excluded_imus": sorted(replay.faults()),
    }
    report(args, replay.capture, more | ({"error": errors, "aligned": truth.aligned} if truth else {}))
    if args.json:
        return
    for source in sources:
        rms = source["innovation_rms"]
        print(in_words(source) + ("" if rms is None else f"; innovations {rms:.2f} deviations RMS"))
    if errors:
        rows = [(name, error["rms"], error["max"], error["last"]) for name, error in errors.items()]
        print_table([("error against truth", "RMS", "largest", "last"), *rows])
