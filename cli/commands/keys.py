"""`arraynav keys`."""

import argparse
from pathlib import Path

from arraynav.daemon.keys import create_keys

EXAMPLE = "arraynav keys service"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", type=Path, metavar="NAME", help="write NAME.key and NAME.key_secret")


def run(args: argparse.Namespace) -> None:
    public, secret = create_keys(args.name)
    print(f"wrote {public}: give it to the other side")
    print(f"wrote {secret}: keep it on this machine")
