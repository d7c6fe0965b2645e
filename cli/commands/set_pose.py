"""`arraynav set-pose`."""

import argparse
import math

from arraynav.cli.output import positive
from arraynav.cli.subscription import add_keys, keys_of
from arraynav.daemon.sender import Sender
from arraynav.daemon.sources.inbound_message import pose_orders
from arraynav.errors import ArraynavError, InputError
from arraynav.pipeline.endpoints import USUAL_INBOUND
from arraynav.pipeline.kinds import GEODETIC, KINDS

EXAMPLE = """arraynav set-pose --position 0 0 0 --heading-deg 90
arraynav set-pose tcp://robot:9873 --geodetic 59.35 18.07 45 --position-std 3
arraynav set-pose --afresh"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "endpoint",
        nargs="?",
        default=USUAL_INBOUND,
        help="the service's position_endpoint (default: %(default)s)",
    )
    place = parser.add_mutually_exclusive_group().add_argument
    place(
        "--position",
        type=float,
        nargs=3,
        metavar=("EAST", "NORTH", "UP"),
        help="of the body's origin, in metres",
    )
    place("--geodetic", type=float, nargs=3, metavar=("LAT", "LON", "HEIGHT"), help="the same on WGS 84")
    add(
        "--position-std",
        type=positive,
        default=KINDS["position"].std,
        metavar="METRES",
        help="the position's deviation (default: %(default)g)",
    )
    add(
        "--heading-deg",
        type=float,
        metavar="DEGREES",
        help="of the body's x, anticlockwise from east: 90 is north",
    )
    usual = math.degrees(KINDS["heading"].std)
    add(
        "--heading-std-deg",
        type=positive,
        default=usual,
        metavar="DEGREES",
        help="the heading's deviation (default: %(default)g)",
    )
    add("--afresh", action="store_true", help="first forget the estimate, and level again")
    add(
        "--timeout",
        type=positive,
        default=5.0,
        metavar="SECONDS",
        help="to reach the service (default: %(default)g)",
    )
    add_keys(parser)


def run(args: argparse.Namespace) -> None:
    if not (args.position or args.geodetic or args.afresh) and args.heading_deg is None:
        raise InputError("give --position, --geodetic, --heading-deg or --afresh")
    heading = None if args.heading_deg is None else math.radians(args.heading_deg)
    stds = {"position_std": args.position_std, "heading_std": math.radians(args.heading_std_deg)}
    fields = {"position": args.position, "heading": heading, "afresh": args.afresh, **stds}
    try:
        # The service cannot answer, so what it would refuse is refused here.
        pose_orders(fields | dict(zip(GEODETIC, args.geodetic or (), strict=False)))
    except ValueError as error:
        raise InputError(str(error)) from error
    try:
        with Sender(args.endpoint, keys=keys_of(args), timeout=args.timeout) as sender:
            position = args.position or args.geodetic
            sender.set_pose(position, heading, geodetic=bool(args.geodetic), afresh=args.afresh, **stds)
    except TimeoutError as error:
        raise ArraynavError(
            f"{error}: is it running with that position_endpoint, and are the keys right?"
        ) from None
    print(f"sent to {args.endpoint}; the service logs the reset")
