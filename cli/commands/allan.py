"""`arraynav allan`."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from arraynav.cli.capture import add_capture, open_capture
from arraynav.cli.destinations import check_outputs
from arraynav.cli.output import add_json_flag, count, print_json, print_table
from arraynav.errors import InputError
from arraynav.extras import require
from arraynav.files import atomic_output
from arraynav.number_lists import format_numbers
from arraynav.progress import progress
from arraynav.tools.calibrate.files import Files
from arraynav.tools.pictures import check_picture_name

if TYPE_CHECKING:
    from arraynav.calibration.allan import Allan, Noise

EXAMPLE = "arraynav allan still.bin -c arraynav.toml -o board.json --kalibr imu.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture(parser)
    parser.add_argument("-o", "--output", type=Path, help="the calibration file that gets the noise values")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="default: allan.png; none with --json")
    parser.add_argument("--kalibr", type=Path, metavar="FILE", help="write Kalibr's imu.yaml")
    parser.add_argument("--imu", type=count, help="the IMU that imu.yaml describes (default: the array)")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    require("matplotlib", "calibrate")
    from arraynav.calibration.allan import analyse, kalibr_yaml, noise_values
    from arraynav.errors import naming
    from arraynav.tools import allan_plot

    picture = args.plot or (None if args.json else Path("allan.png"))
    check_outputs([picture, args.kalibr, args.output], [args.capture, args.config])
    if picture:
        check_picture_name(picture)
    capture = open_capture(args, calibrate=False)
    numbers = capture.sensors.numbers
    if args.imu and args.imu not in numbers:
        raise InputError(f"--imu {args.imu} is not among IMUs {format_numbers(numbers)}")
    with naming(args.capture), progress("allan", 2 * len(numbers) + 2) as advance:
        allan = analyse(capture, capture.sensors, advance)
    written = []
    yaml = kalibr_yaml(allan, numbers.index(args.imu) if args.imu else -1) if args.kalibr else ""
    if args.output:
        files = Files(args.output, capture.boards, capture.sensors)
        old = files.existing()
        files.save(replace(old, noise=old.noise | noise_values(allan)))
        written += files.paths
    if args.kalibr:
        with atomic_output(args.kalibr) as scratch:
            scratch.write_text(yaml)
        written.append(args.kalibr)
    if picture:
        allan_plot.plot(allan, picture)
        written.append(picture)
    (_print_json if args.json else _print_table)(allan, [*map(str, numbers), "array"])
    for path in written:
        print(f"wrote {path}", file=sys.stderr)


def _print_json(allan: Allan, names: list[str]) -> None:
    sensors = {
        name: {
            kind: {**noise._asdict(), "deviation": allan.deviation[i, k]} if (noise := found[k]) else None
            for i, (kind, found) in enumerate(allan.noise.items())
        }
        for k, name in enumerate(names)
    }
    array = sensors.pop("array")
    print_json(
        {
            "rate_hz": allan.rate_hz,
            "seconds": allan.seconds,
            "taus": allan.taus,
            "array": array,
            "imus": sensors,
        }
    )


def _cells(noise: Noise | None) -> list[str]:
    if noise is None:
        return ["-"] * 3
    bound = "" if noise.turned_up else "<"
    return [f"{noise.density:.2e}", f"{bound}{noise.instability:.2e}", f"{bound}{noise.walk:.2e}"]


def _print_table(allan: Allan, names: list[str]) -> None:
    print(f"{allan.seconds:.0f} s at rest, at {allan.rate_hz:.4g} Hz; `<` needs a longer rest")
    rows = zip(names, allan.noise["accel"], allan.noise["gyro"], strict=True)
    print_table(
        [
            ["IMU", "accel density", "instability", "walk", "gyro density", "instability", "walk"],
            ["", "m/s2/sqrt(Hz)", "m/s2", "m/s3/sqrt(Hz)", "rad/s/sqrt(Hz)", "rad/s", "rad/s2/sqrt(Hz)"],
            *([name, *_cells(accel), *_cells(gyro)] for name, accel, gyro in rows),
        ]
    )
