"""The `arraynav` command: picks a subcommand, and turns failures into one message and an exit status."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from arraynav.compiling import announced_compiling
from arraynav.errors import ArraynavError
from arraynav.extras import install_hint

TASKS = {
    "start here": {
        "demo": "run the service on an emulated board, and print its error",
        "init": "write a configuration for a log, or for a plugged-in board",
    },
    "work with a capture (a log, a recording or a raw dump)": {
        "replay": "turn a capture into poses, as the service would",
        "report": "write a capture's track, innovations and health as HTML",
        "decode": "write each sensor's readings from a capture",
    },
    "run live": {
        "doctor": "check the port, board, sensors, calibration and CPU",
        "run": "run the service",
        "listen": "print what the service publishes",
        "view": "serve a live page of what the service publishes",
        "set-pose": "set the service's position or heading, or start it afresh",
        "record": "record the boards' bytes to MCAP",
        "install": "install or remove the systemd unit and the udev rule",
        "keys": "make a key pair that secures the service's sockets",
    },
    "prepare sensors": {
        "calibrate": "estimate each sensor's errors from rests or from motion",
        "allan": "measure each sensor's noise from a capture at rest",
        "identify": "find one IMU's biases from its readings and its attitude",
        "layout": "judge where accelerometers sit, or suggest places",
    },
    "simulate and measure": {
        "simulate": "write a simulated capture with its truth and fixes",
        "emulate": "stand in for a board on a pseudo-terminal",
        "study": "measure what your array gains, or repeat an experiment",
        "bench": "measure speed beside other filters",
        "soak": "push hours of faulty frames through the pipeline",
    },
}
COMMANDS = {name: summary for commands in TASKS.values() for name, summary in commands.items()}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"arraynav {version('arraynav')}")
        parser.exit()


def _overview() -> str:
    """argparse can list subcommands only as one group, so the groups are written out here."""
    width = max(map(len, COMMANDS))
    groups = (
        "\n".join([f"{task}:", *(f"  {name:{width}}  {summary}" for name, summary in commands.items())])
        for task, commands in TASKS.items()
    )
    return "\n\n".join(["Position, velocity and attitude from one IMU or an array of them.", *groups])


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the chosen command is imported, so the service loads no plotting or solver library."""
    parser = argparse.ArgumentParser(
        prog="arraynav",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description=_overview(),
        epilog="`arraynav COMMAND --help` has examples. New users start with docs/tutorial.md.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(
        prog="arraynav", dest="command", required=True, metavar="COMMAND", help=argparse.SUPPRESS
    )
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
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
    if not words:
        _parser(None).print_help(sys.stderr)
        raise SystemExit(2)
    # The matrices are small: BLAS threads would only compete with the tick.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        args = _parser(words[0]).parse_args(words)
        with nullcontext() if getattr(args, "quiet", False) else announced_compiling():
            return args.run(args) or 0
    except ArraynavError as error:
        return _fail(str(error), error.exit_status)
    except ModuleNotFoundError as error:
        hint = install_hint(error.name or "")
        if hint is None:
            raise
        return _fail(hint, 1)
    except ImportError as error:
        if error.name != "numba":
            raise
        return _fail(str(error), 1)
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
