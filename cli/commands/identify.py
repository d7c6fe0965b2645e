"""`arraynav identify`."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from arraynav.cli.capture import open_capture
from arraynav.cli.destinations import check_outputs
from arraynav.cli.output import add_json_flag, count, positive, print_json
from arraynav.errors import InputError
from arraynav.files import atomic_output
from arraynav.pipeline.identification import IdentifierConfig
from arraynav.tools.identifying import FromCapture, FromTable, Source, identify, is_text

EXAMPLE = """arraynav identify imu.csv --latitude 39.3
arraynav identify capture.bin -c arraynav.toml --imu 3 -o biases.csv"""

_TRANSLATING = 0.5  # m/s2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "capture", type=Path, help="a CSV of time_s,ax,ay,az,gx,gy,gz,qx,qy,qz,qw; with -c, any capture"
    )
    parser.add_argument(
        "-c", "--config", type=Path, help="take the attitude from this configuration's filter"
    )
    parser.add_argument("-o", "--output", type=Path, help="a CSV file for the estimates over time")
    parser.add_argument("--imu", type=count, help="the IMU's number (default: the mean of all)")
    parser.add_argument(
        "--latitude", type=float, metavar="DEGREES", help="for the Earth's rate (default: left out)"
    )
    parser.add_argument(
        "--gains", type=positive, nargs=4, metavar="K", help="default: the paper's 1 0.01 2 1e-6"
    )
    parser.add_argument("--gravity", type=positive, default=9.81, help="m/s2, without -c (default: 9.81)")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    check_outputs([args.output], [args.capture])
    is_table = not args.config and not args.capture.is_dir() and is_text(args.capture)
    capture = None if is_table else open_capture(args)
    given = {"imu": args.imu, "latitude_deg": args.latitude, "gains": args.gains}
    configured = capture.config.identifier.model_dump() if capture else {}
    try:
        table = IdentifierConfig(
            **configured | {key: value for key, value in given.items() if value is not None}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"--{str(problem['loc'][0]).removesuffix('_deg')}: {problem['msg'].lower()}"
        ) from error
    source: Source = FromCapture(capture, table) if capture else FromTable(args.capture, table, args.gravity)
    with ExitStack() as stack:
        scratch = stack.enter_context(atomic_output(args.output)) if args.output else None
        summary = identify(source, args.capture, stack.enter_context(scratch.open("w")) if scratch else None)
    if args.json:
        print_json(summary)
    else:
        _print(summary)


def _print(summary: dict[str, Any]) -> None:
    print(f"after {summary['seconds']:.1f} s, in body axes:")
    for kind, name, unit in (("gyro", "gyro", "rad/s"), ("accel", "accelerometer", "m/s2")):
        print(f"{name} bias: {' '.join(f'{value:+.3e}' for value in summary[f'{kind}_bias'])} {unit}")
        for item in summary[f"{kind}_unobserved"]:
            along = " ".join(f"{value:+.2f}" for value in item["direction"])
            print(f"  unobserved along {along}: {item['remaining']:.0%} of that part is still missing")
    if summary["gyro_unobserved"] or summary["accel_unobserved"]:
        print("to observe the rest, turn the IMU about other axes too, and for longer")
    if not summary["earth_rate"]:
        print("the Earth's rate, up to 7.3e-05 rad/s, was left out: it needs --latitude and a known heading")
    if summary["translation_rms"] > _TRANSLATING:
        print(
            f"the IMU accelerates by {summary['translation_rms']:.2f} m/s2 RMS, "
            "but the method assumes that it only turns: distrust these estimates"
        )
