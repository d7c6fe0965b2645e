"""What loggers leave unsaid in their CSV files. Each is known by its header."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arraynav.drivers.logs.source import FROM_FORWARD_RIGHT_DOWN
from arraynav.errors import InputError
from arraynav.tables.head import plain_name
from arraynav.tables.table import Table
from arraynav.text import read_text

_DOT_LEAST_STEP = 2500
"""SampleTimeFine counts microseconds on a DOT, at up to 120 Hz, and tenths of a millisecond on an MT."""
_STATED_RATE = re.compile(
    r"(?:update|output|sampl\w+) ?(?:rate|frequency)\W*(\d+(?:\.\d+)?) ?hz", re.IGNORECASE
)


class Logger(NamedTuple):
    name: str = ""
    mark: str = ""
    """A pattern in its header, in which the plain names are joined by commas."""
    time_unit: str = ""
    accel_unit: str = ""
    gyro_unit: str = ""
    signs: tuple[float, ...] = (1.0, 1.0, 1.0)
    accel_sign: float = 1.0
    """Apple's accelerometers give gravity itself, and not the force that holds the body up."""
    accel_columns: tuple[str, ...] = ()
    """Where the usual names stand for something else."""


ARRAYNAV = Logger("arraynav", r"\bclippedimu\d")
XSENS = Logger("Xsens", r"\b(sampletimefine|packetcounter)\b")
SENSOR_LOGGER = Logger("Sensor Logger", r"\bsecondselapsed\b", "ns")
PX4 = Logger(
    "PX4",
    r"\b(gyrorad0|accelerometerms20)\b|^(?=.*\bdeviceid\b)(?=.*\b(timestampsample|errorcount)\b)",
    "us",
    signs=FROM_FORWARD_RIGHT_DOWN,
)
_LOGGERS = (
    ARRAYNAV,
    XSENS,
    SENSOR_LOGGER,
    PX4,
    Logger("ROS", r"headerstamp|rosbagtimestamp|\bfieldangularvelocityx\b"),
    Logger("OpenLog", r"\b(rtctime|outputhz)\b", accel_unit="mg", gyro_unit="deg/s"),
    Logger("Shimmer", r"(accel(ln|wr)|noiseaccelerometer|gyro(scope)?)x(un)?cal", "ms", gyro_unit="deg/s"),
    Logger("SensorLog", r"\baccelerometertimestampsincereboot", accel_unit="g", accel_sign=-1.0),
    Logger(
        "Kalibr",
        r"^(?!.*(acc|\bax\b))(?=.*\bomegax\b)(?=.*\balphax\b)(?=.*\balphay\b).*\balphaz\b",
        accel_columns=("alpha_x", "alpha_y", "alpha_z"),
    ),
    Logger("MbientLab", r"^(?=.*\bepoch?ms\b).*\bxaxis"),
    Logger(
        "Physics Toolbox",
        r"^(?=.*\bgfx\b)(?=.*\bgfy\b).*\bgfz\b",
        accel_unit="g",
        accel_columns=("gFx", "gFy", "gFz"),
    ),
)


def logger_of(names: Sequence[str]) -> Logger:
    header = ",".join(map(plain_name, names))
    return next((logger for logger in _LOGGERS if re.search(logger.mark, header)), Logger())


def implied_names(table: Table) -> list[str]:
    """The header that `ros2 topic echo --csv` leaves out of an IMU's messages; empty for any other table."""
    names = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
    for field, axes in (("orientation", "xyzw"), ("angular_velocity", "xyz"), ("linear_acceleration", "xyz")):
        names += [f"{field}.{axis}" for axis in axes] + [f"{field}_covariance{k}" for k in range(9)]
    return names if table.width == len(names) and np.isnan(table.peek_numbers(2)).all() else []


def xsens_tick_us(usual_step: float) -> float:
    return 1.0 if usual_step >= _DOT_LEAST_STEP else 100.0


def stated_rate(preamble: Sequence[str]) -> float | None:
    """The rate in Hz that a line above the header gives, such as "// Update Rate: 100.0Hz"."""
    found = _STATED_RATE.search("\n".join(preamble))
    return float(found[1]) or None if found else None


def has_apple_signs(folder: Path) -> bool:
    """Whether Sensor Logger ran on iOS with its own conventions, in which gravity reads downward."""
    try:
        about = next(csv.DictReader(read_text(folder / "Metadata.csv").splitlines()), {})
    except (InputError, csv.Error):
        return False
    said = {str(key).strip().lower(): str(value).strip().lower() for key, value in about.items()}
    return said.get("platform") == "ios" and said.get("standardisation") != "true"
