"""`arraynav decode`."""

import argparse
from pathlib import Path

from arraynav.cli.capture import add_capture, open_capture, report
from arraynav.cli.output import add_json_flag
from arraynav.drivers.logs.csv_writer import ReadingsWriter
from arraynav.files import atomic_output

EXAMPLE = "arraynav decode capture.bin -c arraynav.toml -o readings.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the CSV file to write")
    parser.add_argument("--raw", action="store_true", help="leave the configured calibration out")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    capture = open_capture(args, calibrate=not args.raw)
    with atomic_output(args.output) as scratch, scratch.open("wb") as file:
        writer = ReadingsWriter(file, capture.sensors, calibrated=capture.corrected)
        for frames in capture:
            writer.write(frames)
    report(args, capture, {"imus": capture.sensors.numbers})
