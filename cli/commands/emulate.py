"""`arraynav emulate`."""

import argparse
import signal
import sys
import textwrap
import time
from contextlib import suppress
from pathlib import Path

from arraynav.cli.output import add_json_flag, positive, print_json, seed
from arraynav.hil.emulation import MODELS, choose_board, make_device, suggested_config
from arraynav.hil.emulator import Emulator
from arraynav.hil.motions import MOTIONS

EXAMPLE = """arraynav emulate --link /tmp/board
arraynav emulate capture.bin -c arraynav.toml --link /tmp/board --speed 4"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "capture", nargs="?", type=Path, help="a raw dump to stream (default: simulated motion)"
    )
    source.add_argument("--motion", choices=MOTIONS, default="tour", help="what to simulate (default: tour)")
    parser.add_argument("-c", "--config", type=Path, help="take the board and its geometry from this file")
    parser.add_argument("--board", help=f"{', '.join(MODELS)}, or a board's name in the configuration")
    parser.add_argument("--link", type=Path, metavar="PATH", help="a stable name for the port")
    parser.add_argument("--speed", type=positive, default=1.0, help="times real time (default: 1)")
    parser.add_argument("--seed", type=seed, default=0, help="of the simulated errors (default: 0)")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    settings = choose_board(args.config, args.board)
    device = make_device(settings, args.capture, args.motion, args.seed)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    link = args.link and args.link.absolute()
    with suppress(KeyboardInterrupt), Emulator(device, link, args.speed) as emulator:
        config = suggested_config(settings, args.capture, emulator.port)
        if args.json:
            print_json({"port": emulator.port, "model": settings.model, "config": config})
        else:
            print(emulator.port, flush=True)
            print(
                f"\nAn emulated {settings.model} board is on that port. Put this in arraynav.toml:\n\n"
                f"{textwrap.indent(config, '    ')}\n\n"
                "Then, in other terminals, `arraynav run -c arraynav.toml` and `arraynav listen`.\n"
                "Ctrl-C unplugs the board.",
                file=sys.stderr,
            )
        ended = False
        while True:
            time.sleep(0.2)
            emulator.check()
            if emulator.finished and not ended:
                ended = True
                print("The capture has ended, and the board is silent.", file=sys.stderr)
