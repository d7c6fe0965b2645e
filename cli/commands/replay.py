"""`arraynav replay`."""

import argparse
from pathlib import Path

from arraynav.cli.capture import add_capture, add_fixes, open_capture, report
from arraynav.cli.output import add_json_flag
from arraynav.cli.sources import counts_of, in_words
from arraynav.cli.timing import add_start_time
from arraynav.errors import InputError
from arraynav.pipeline.navigation import array_of
from arraynav.replay.replay import Replay
from arraynav.tools.export.common import check_new_bag, noise_of
from arraynav.tools.export.steps import writing_steps
from arraynav.tools.export.trajectory import FORMATS, SUFFIXES, write_trajectory

EXAMPLE = """arraynav replay capture.bin -c arraynav.toml -o poses.csv
arraynav replay capture.bin -c arraynav.toml -o poses.tum --fixes fixes.csv --smooth
arraynav replay capture.bin -c arraynav.toml -o bag --format ros2
arraynav replay flight.ulg -o poses.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help=f"the trajectory to write: {', '.join(SUFFIXES)}"
    )
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=FORMATS,
        help="ros2 is a bag, euroc one IMU (default: by the suffix)",
    )
    add_start_time(parser, "in the output")
    add_fixes(parser)
    parser.add_argument("--steps", type=Path, metavar="FILE", help="also write a foot's steps, as CSV")
    parser.add_argument("--smooth", action="store_true", help="let later data improve each pose too")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    if args.format == "ros2":
        check_new_bag(args.output)
    replay = Replay(open_capture(args), args.fixes, args.fixes_clock)
    origin = replay.aids.world.origin
    noise = noise_of(array_of(replay.capture.sensors), replay.capture.config.filter.model)
    poses = replay.poses(args.smooth)
    if args.steps:
        if replay.capture.config.aiding.motion != "foot":
            raise InputError('--steps needs motion = "foot" under [aiding]')
        poses = writing_steps(args.steps, poses)
    write_trajectory(args.output, poses, args.format, args.start_ns, noise, origin)
    fixes, sources, faults = replay.fix_counts(), replay.sources(), replay.faults()
    more = {
        "fixes": fixes,
        "sources": sources,
        "mounting": replay.navigator.mounting,
        "origin": origin and origin.model_dump(),
        "resets": replay.navigator.resets,
        "excluded_imus": sorted(faults),
        "smoothed": args.smooth,
    }
    report(args, replay.capture, more)
    if args.json:
        return
    if [source["kind"] for source in sources] == ["position"] and any(fixes.values()):
        print("fixes:", counts_of(fixes))
    else:
        for source in sources:
            print(in_words(source))
    for number, fault in sorted(faults.items()):
        print(f"IMU {number} ends left out: {fault}")
