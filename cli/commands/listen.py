"""`arraynav listen`."""

import argparse
import itertools
import sys
from typing import Any

from arraynav.cli.output import count, positive, print_json
from arraynav.cli.subscription import add_subscription, keys_of
from arraynav.daemon.client import Subscriber
from arraynav.errors import ArraynavError
from arraynav.pipeline.kinds import GEODETIC

EXAMPLE = "arraynav listen\narraynav listen tcp://127.0.0.1:9872 --topic status --count 1 --json"

TOPICS = ("pose", "status", "covariance", "imu", "identifier", "geodetic")
_SHOWN = {
    "pose": ("seq", "position", "position_std", "orientation", "flags"),
    "status": ("connected", "state", "frames", "dropped_frames", "checksum_errors", "excluded_imus"),
    "geodetic": ("seq", *GEODETIC, "position_std", "flags"),
    "covariance": ("seq", "biases"),
}
_PATIENCE = 3.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subscription(parser)
    parser.add_argument(
        "-t", "--topic", action="append", choices=TOPICS, help="may be repeated (default: pose and status)"
    )
    parser.add_argument("-n", "--count", type=count, help="stop after this many messages")
    parser.add_argument("--newest", action="store_true", help="skip messages rather than fall behind")
    parser.add_argument("--timeout", type=positive, metavar="SECONDS", help="fail after so long a silence")
    parser.add_argument("--json", action="store_true", help="print every field, one JSON object a message")


def run(args: argparse.Namespace) -> None:
    topics = args.topic or TOPICS[:2]
    with Subscriber(args.endpoint, topics, newest=args.newest, keys=keys_of(args)) as subscriber:
        for _ in range(args.count) if args.count else itertools.count():
            topic, message = _next(subscriber, args)
            if args.json:
                print_json({"topic": topic, **message})
            else:
                shown = {key: message.get(key) for key in _SHOWN.get(topic, message)}
                # Four decimals of a degree would be 11 m.
                shown |= {
                    key: f"{shown[key]:.8f}" for key in GEODETIC[:2] if isinstance(shown.get(key), float)
                }
                print(topic, _text(shown), flush=True)


def _next(subscriber: Subscriber, args: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    try:
        return subscriber.receive(args.timeout or _PATIENCE)
    except TimeoutError:
        silence = f"nothing from {args.endpoint}: is the service running, and are the keys right?"
        if args.timeout:
            raise ArraynavError(silence) from None
        print(f"arraynav: {silence} Waiting.", file=sys.stderr)
        return subscriber.receive()


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "  ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, tuple):
        return f"[{' '.join(map(_text, value))}]"
    return f"{value:.4f}" if isinstance(value, float) else repr(value).strip("'")
