"""Aiding sources on the command line: the arguments that simulate them, and their counts in words."""

import argparse
import sys
from typing import Any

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


def in_words(source: dict[str, Any]) -> str:
    """What became of a source's measurements, as one line that any terminal can show."""
    name = repr(source["name"]).encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding)
    return f"{source['kind']} {name}: {counts_of(source) or 'nothing came'}"


def counts_of(fields: dict[str, Any]) -> str:
    return ", ".join(f"{n} {name.replace('_', ' ')}" for name, n in fields.items() if n and type(n) is int)
