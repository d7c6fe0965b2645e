"""`arraynav init`."""

import argparse
import shlex
from pathlib import Path

from arraynav.cli.output import add_json_flag, print_json
from arraynav.number_lists import format_numbers
from arraynav.tools.first_config import initialise

EXAMPLE = """arraynav init
arraynav init --port /dev/ttyUSB0 -o bma180.toml"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("arraynav.toml"), help="the file (default: arraynav.toml)"
    )
    parser.add_argument("--port", help="where the board is (default: found by its USB id)")
    parser.add_argument("--model", help="its kind, such as mimu4444 or bma180 (default: as it answers)")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    boards = initialise(args.output, args.port, args.model, args.force)
    if args.json:
        print_json({"output": args.output, "boards": [board._asdict() for board in boards]})
        return
    for board in boards:
        if board.imus:
            print(
                f"found a {board.model} board on port {board.port}, with sensors {format_numbers(board.imus)}"
            )
        else:
            print(f"no {board.model} board was found, so its defaults are used: check the port")
    print(f"wrote {args.output}; next: arraynav doctor -c {shlex.quote(str(args.output))}")
