"""`arraynav view`."""

import argparse
import signal
import sys
from contextlib import suppress

from arraynav.cli.subscription import add_subscription, keys_of
from arraynav.tools.web.server import Server, open_browser, serve

EXAMPLE = """arraynav view --open
arraynav view tcp://127.0.0.1:9872 --host 0.0.0.0 --port 8080"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subscription(parser)
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="where to listen; 0.0.0.0 is everywhere (default: %(default)s)")
    add("--port", type=_port, default=9880, help="0 picks a free one (default: %(default)s)")
    add("--open", action="store_true", help="open the page in a browser")


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text} is not a port, from 0 to 65535")
    return int(text)


def run(args: argparse.Namespace) -> None:
    def announce(server: Server) -> None:
        print(f"the live page is at {server.url}", flush=True)
        if not server.private:
            print("arraynav: anyone who can reach this port can see the position", file=sys.stderr)
        if args.open and not open_browser(server.url):
            print("arraynav: there is no screen here to open a browser on", file=sys.stderr)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        serve(args.endpoint, keys_of(args), args.host, args.port, announce)
