"""The `arraynav` command: picks a subcommand, and turns failures into one message and an exit status."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

from arraynav.errors import ArraynavError
from arraynav.extras import install_hint

COMMANDS = {
    "demo": "run an emulated board, the service and a subscriber, and print the error against truth",
    "init": "write a commented configuration for the board that is plugged in, or for a log",
    "doctor": "check port, board, sensors, calibration and CPU headroom",
    "run": "run the service",
    "listen": "print what the service publishes",
    "view": "serve a live page of what the service publishes",
    "set-pose": "tell the running service its position or heading, or to start afresh",
    "install": "install or remove the systemd unit and the udev rule",
    "keys": "make a CURVE key pair",
    "record": "record the boards' bytes to MCAP",
    "decode": "write each sensor's readings from a capture",
    "replay": "run a capture through the service's pipeline at full speed",
    "report": "write one HTML file about a capture",
    "calibrate": "estimate each sensor's errors from a board moved by hand",
    "allan": "measure each sensor's noise from a capture at rest",
    "identify": "identify one IMU's biases from its readings and its attitude",
    "layout": "judge a sensor layout, or suggest one",
    "emulate": "stand in for a board on a pseudo-terminal",
    "simulate": "write a simulated capture with its truth and fixes",
    "soak": "push hours of faulty frames through the pipeline",
    "study": "run a published experiment",
    "bench": "measure speed beside peers",
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"arraynav {version('arraynav')}")
        parser.exit()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the chosen command is imported, so the service loads no plotting or solver library."""
    parser = argparse.ArgumentParser(prog="arraynav", description="Navigation with inertial sensor arrays.")
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if name == chosen:
            module = importlib.import_module(f"arraynav.cli.commands.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.epilog = "example:\n" + "\n".join(f"  {line}" for line in module.EXAMPLE.splitlines())
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # The matrices are small: BLAS threads would only compete with the tick.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        args = _parser(words[0] if words else None).parse_args(words)
        return args.run(args) or 0
    except ArraynavError as error:
        return _fail(str(error), error.exit_status)
    except ModuleNotFoundError as error:
        hint = install_hint(error.name or "")
        if hint is None:
            raise
        return _fail(hint, 1)
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except KeyboardInterrupt:
        return 130


def _fail(message: str, status: int) -> int:
    print(f"arraynav: {message}", file=sys.stderr)
    return status
