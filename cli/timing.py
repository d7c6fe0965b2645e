"""The argument that puts a capture's first frame on another clock."""

import argparse
from decimal import Decimal, DecimalException

_LATEST = 2**31  # Seconds, which ROS keeps in 32 signed bits.


def add_start_time(parser: argparse.ArgumentParser, clock: str) -> None:
    parser.add_argument(
        "--start-time",
        dest="start_ns",
        type=_nanoseconds,
        default=0,
        metavar="SECONDS",
        help=f"the first frame's time {clock}, such as a Unix time (default: 0)",
    )


def _nanoseconds(text: str) -> int:
    try:
        if 0 <= Decimal(text) < _LATEST:
            return round(Decimal(text) * 10**9)
    except DecimalException:
        pass
    raise argparse.ArgumentTypeError(f"{text} is not a number of seconds from 0 to {_LATEST - 1}")
