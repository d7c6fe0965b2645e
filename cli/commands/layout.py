"""`arraynav layout`."""

import argparse
import math
import sys
from pathlib import Path

from arraynav.cli.destinations import check_outputs
from arraynav.cli.output import add_json_flag, count, positive, print_json, print_table
from arraynav.errors import InputError
from arraynav.fusion.sensors.array import LayoutError
from arraynav.fusion.tan import unseen_motions
from arraynav.tools.layout import judge as layout
from arraynav.tools.layout.drawing import draw
from arraynav.tools.layout.search import as_toml, suggest

EXAMPLE = """arraynav layout -c arraynav.toml -o layout.png
arraynav layout --suggest 5 --box 0.2 0.2 0.05"""

_FASTEST_DPS = 10_000.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("-c", "--config", type=Path, help="judge this configuration's accelerometers")
    source.add_argument("--suggest", type=count, metavar="N", help="find the best places for N sensors")
    parser.add_argument(
        "--box", type=float, nargs=3, metavar=("X", "Y", "Z"), help="the room for them, metres"
    )
    parser.add_argument("--single-axis", action="store_true", help="suggest single axes in place of triads")
    parser.add_argument(
        "--spacing",
        type=positive,
        default=0.005,
        help="least metres between suggested sensors (default: 0.005)",
    )
    parser.add_argument(
        "--turn-dps", type=positive, default=90.0, help="the rate at which errors are judged (default: 90)"
    )
    parser.add_argument("-o", "--output", type=Path, help="draw the layout to this .png, .svg or .pdf")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    if bool(args.suggest) != bool(args.box) or (args.single_axis and args.config):
        raise InputError("--suggest needs --box X Y Z, and --box and --single-axis need --suggest")
    if args.turn_dps > _FASTEST_DPS:
        raise InputError(f"--turn-dps must be at most {_FASTEST_DPS:g}")
    if args.output:
        check_outputs([args.output], [args.config])
    if args.config:
        array, numbers, rate_hz = layout.configured(args.config)
    else:
        array = suggest(args.suggest, args.box, args.spacing, args.single_axis)
        numbers, rate_hz = tuple(range(1, len(array) + 1)), layout.USUAL_RATE_HZ
    if args.output:
        draw(array, numbers, args.output)
        print(f"wrote {args.output}", file=sys.stderr)
    try:
        figures = layout.judge(array, rate_hz, math.radians(args.turn_dps))
    except LayoutError as error:
        if args.json:
            print_json({"feasible": False, "unseen": unseen_motions(array)})
        raise InputError(f"{args.config}: {error}") from error
    if args.suggest:
        figures |= {"positions_m": array.positions, "axes": array.axes, "toml": as_toml(array)}
    if args.json:
        print_json(figures)
        return
    for title, rows in layout.tables(figures).items():
        print(title)
        print_table(rows)
        print()
    print(figures.get("toml", ""), end="")
