"""`arraynav run`."""

import argparse
import gc
import os
import signal
from pathlib import Path

from arraynav.daemon.logs import log_to_stderr

EXAMPLE = "arraynav run -c arraynav.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, help="the configuration file")
    parser.add_argument("--no-wait", action="store_true", help="fail if a board is absent or busy at start")
    parser.add_argument("-q", "--quiet", action="store_true", help="log only warnings")


def run(args: argparse.Namespace) -> None:
    # Until the service takes the signal over, nothing has been started that needs stopping.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    gc.disable()  # Imports make objects that all live on; collecting among them only delays the first pose.
    from arraynav.daemon.config import load_config
    from arraynav.daemon.service import serve

    log_to_stderr(args.quiet)
    serve(load_config(args.config), wait=not args.no_wait)
