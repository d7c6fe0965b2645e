"""`arraynav init`."""

import argparse
import shlex
from pathlib import Path

from arraynav.cli.output import add_json_flag, positive, print_json
from arraynav.errors import InputError
from arraynav.logs import log_to_stderr
from arraynav.number_lists import format_numbers
from arraynav.tools.first_config import initialise
from arraynav.tools.log_config import initialise_log
from arraynav.tools.log_findings import in_words

EXAMPLE = """arraynav init
arraynav init --port /dev/ttyUSB0 -o bma180.toml
arraynav init walk.csv -o walk.toml"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "log", nargs="?", type=Path, metavar="FILE", help="a log or a folder to look at, in place of a board"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("arraynav.toml"), help="the file (default: arraynav.toml)"
    )
    parser.add_argument("--port", help="where the board is (default: found by its USB id)")
    parser.add_argument("--model", help="its kind, such as mimu4444 or bma180 (default: as it answers)")
    parser.add_argument("--rate", type=positive, metavar="HZ", help="for a log with no usable time")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    if args.log and (args.port or (args.model or "csv").strip().lower() != "csv"):
        raise InputError("--port and --model are for a board: give them, or a log, but not both")
    if args.rate and not args.log:
        raise InputError("--rate is for a log; a board's is rate_hz in its configuration")
    (_for_a_log if args.log else _for_boards)(args)


def _for_a_log(args: argparse.Namespace) -> None:
    log_to_stderr()
    found = initialise_log(args.log, args.output, args.force, args.rate)
    if args.json:
        print_json({"output": args.output, **found})
        return
    for line in in_words(found):
        print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line))
    if found["guessed_columns"]:
        print("the columns are guessed from their numbers: check them")
    command = shlex.join(["arraynav", "replay", str(args.log), "-c", str(args.output), "-o", "poses.csv"])
    print(f"wrote {args.output}; next: {command}")


def _for_boards(args: argparse.Namespace) -> None:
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
