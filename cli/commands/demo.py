"""`arraynav demo`."""

import argparse
import signal
import sys
from pathlib import Path
from typing import Any

from arraynav.cli.output import add_json_flag, positive, print_json, print_table, seed
from arraynav.cli.sources import add_sources, kinds_of
from arraynav.errors import InputError
from arraynav.extras import require
from arraynav.hil.demo import FIX_RATE_HZ, FIX_STD, Demo
from arraynav.hil.emulation import MODELS

EXAMPLE = """arraynav demo
arraynav demo --board bma180 --view
arraynav demo --wheeled --source speed --source height --seconds 30
arraynav demo capture.bin --imus 3-6,27-30"""

_LABELS = {
    "position_m": "position, m",
    "position_std_m": "  as the filter expects it",
    "velocity_m_s": "velocity, m/s",
    "tilt_deg": "tilt, degrees",
    "attitude_deg": "tilt and heading, degrees",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "capture", nargs="?", type=Path, help="a raw dump to stream, in place of a simulation"
    )
    parser.add_argument("--board", type=str.lower, choices=MODELS, default=MODELS[0], help="what to emulate")
    parser.add_argument("--imus", help="the sensors to use, or those in the capture (default: all)")
    parser.add_argument("--seconds", type=positive, help="of simulation (default: 12; with --view, 120)")
    parser.add_argument("--unaided", action="store_true", help="send no position fixes")
    add_sources(parser)
    parser.add_argument("--wheeled", action="store_true", help='drive a car, with motion = "wheeled"')
    parser.add_argument("--seed", type=seed, default=0, help="of the simulated errors (default: 0)")
    parser.add_argument("--speed", type=positive, help="of a capture (default: 50 times; with --view, 1)")
    parser.add_argument("--view", action="store_true", help="watch it in a browser")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    if args.capture and (args.source or args.wheeled):
        raise InputError("--source and --wheeled are for a simulation: a capture has no truth to measure")
    if args.view:
        require("plotly")  # Now, and not after a minute of compiling.
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the children are stopped too.
    demo = Demo(args.board, args.imus, args.view, lambda text: print(text, file=sys.stderr))
    if args.capture:
        result = demo.captured(args.capture, args.speed or (1 if args.view else 50))
    else:
        seconds = args.seconds or (120 if args.view else 12)
        result = demo.simulated(seconds, args.seed, not args.unaided, kinds_of(args), args.wheeled)
    (print_json if args.json else _print)(result)


def _print(result: dict[str, Any]) -> None:
    print(
        "\n{poses} poses from {sensors} sensors over {seconds:.1f} s: {missed_poses} missed, "
        "{dropped_frames} dropped frames, {checksum_errors} checksum errors".format(**result)
    )
    print("tick: {p50:g} us median, {p99:g} us at the 99th percentile".format(**result["tick_us"]))
    if "error" not in result:
        print(f"largest difference from `arraynav replay`: {result['largest_difference_from_replay']:g}")
        return
    fixes = f"{result['fixes']['accepted']} position fixes, at {FIX_RATE_HZ} Hz with {FIX_STD} m of noise"
    further = [source for source in result["sources"] if source["kind"] != "position"]
    print(f"aiding: {fixes if result['aided'] else 'no fixes' if further else 'zero velocity at rest only'}")
    for source in further:
        print("  and {kind}: {accepted} accepted, {rejected} rejected".format(**source))
    print()
    rows = [(_LABELS[name], f"{e['median']:.3f}", f"{e['last']:.3f}") for name, e in result["error"].items()]
    print_table([("error against truth", "median", "at the end"), *rows])
