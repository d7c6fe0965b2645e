"""The arguments of the commands that simulate aiding sources."""

import argparse

from arraynav.pipeline.kinds import KINDS

_FURTHER = [kind for kind in KINDS if kind != "position"]


def add_sources(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--source",
        type=str.lower,
        action="append",
        default=[],
        choices=[*_FURTHER, "all"],
        metavar="KIND",
        help=f"simulate this beside the fixes: {', '.join(_FURTHER)} or all; may be repeated",
    )


def kinds_of(args: argparse.Namespace) -> list[str]:
    return _FURTHER if "all" in args.source else list(args.source)
