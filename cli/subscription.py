"""The arguments of the commands that connect to the service."""

import argparse
from pathlib import Path

from arraynav.daemon.keys import Keys
from arraynav.errors import InputError
from arraynav.pipeline.endpoints import DEFAULT_ENDPOINT


def add_subscription(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "endpoint", nargs="?", default=DEFAULT_ENDPOINT, help="the service's endpoint (default: %(default)s)"
    )
    add_keys(parser)


def add_keys(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--server-key", type=Path, metavar="FILE", help="the service's .key, if it has keys")
    parser.add_argument("--client-key", type=Path, metavar="FILE", help="this client's .key_secret")


def keys_of(args: argparse.Namespace) -> Keys | None:
    if args.client_key and not args.server_key:
        raise InputError("--client-key needs --server-key too")
    return Keys(args.server_key, args.client_key) if args.server_key else None
