"""`arraynav run`."""

import argparse
from pathlib import Path

from arraynav.daemon.startup import run_service
from arraynav.logs import log_to_stderr

EXAMPLE = "arraynav run -c arraynav.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, help="the configuration file")
    parser.add_argument("--no-wait", action="store_true", help="fail if a board is absent or busy at start")
    parser.add_argument("-q", "--quiet", action="store_true", help="log only warnings")


def run(args: argparse.Namespace) -> None:
    log_to_stderr(args.quiet)
    run_service(args.config, wait=not args.no_wait)
