"""Units that files of readings come in, with their factors to SI."""

import math
import re
import unicodedata

STANDARD_GRAVITY = 9.80665

TIME_UNITS: dict[str, float] = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
"""Nanoseconds in each."""
ACCEL_UNITS = {"m/s2": 1.0, "g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1000, "ft/s2": 0.3048}
GYRO_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180, "mdeg/s": math.pi / 180_000, "rpm": math.pi / 30}

_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec msecs millis milliseconds",
    "us": "usec usecs \u03bcs micros microseconds",
    "ns": "nsec nsecs nanos nanoseconds",
    "m/s2": "m/ss ms-2 m/s/s m/sec2 mps2 mss ms2",
    "ft/s2": "fts-2 ft/s/s",
    "rad/s": "rads-1 rad/sec radps rads radians/s",
    "deg/s": "degs-1 deg/sec dps degs degrees/s degree/s degrees/sec o/s \u00b0/s \u00b0/sec",
    "mdeg/s": "mdps",
    "mg": "millig",
}
_WORDS = {"seconds?": "s", "degrees?": "deg", "radians?": "rad", "met(er|re)s?": "m", "squared": "2"}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def unit_named(text: str) -> str:
    """Our name for a unit as people write it: "m s^-2" is "m/s2". An unknown one comes back tidied."""
    plain = unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-")
    plain = re.sub(r"[\s^*_\u00b7()]", "", plain)
    if "/" in (ratio := plain.replace("per", "/")) and plain not in _NAMES:
        for word, short in _WORDS.items():
            ratio = re.sub(word, short, ratio)
        plain = ratio if ratio in (*_NAMES, *_SPELLINGS) else plain
    return _NAMES.get(plain, plain)
