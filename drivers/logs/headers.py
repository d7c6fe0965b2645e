"""What a column's name says that it holds."""

import re
import unicodedata
from collections.abc import Container
from typing import NamedTuple

from arraynav.drivers.logs.source import UNITS
from arraynav.drivers.units import TIME_UNITS, unit_named
from arraynav.tables.head import plain_name

SENSOR_CLOCK, PLAIN_CLOCK, OTHER_CLOCK, HOST_CLOCK = range(4)
"""Ranks of time columns, best first."""

# Plain headers are matched without case, spaces and punctuation. EuRoC's are a_RS_S_x and w_RS_S_x.
_WORDS = {
    "accel": "a|acc|accel|accelerometer|(?:linear)?acceleration|arss",
    "gyro": "g|w|gyr|gyro|gyroscope|omega|angular(?:velocity|rate)|rotationrate|wrss",
}
_NUMBER = r"(?:imu|sensor)?(\d{1,3})?"
_READINGS = {
    kind: re.compile(rf"(?:field)?{_NUMBER}(?:(?:{words}){_NUMBER}([xyz])|([xyz])(?:{words})){_NUMBER}")
    for kind, words in _WORDS.items()
}
_EXTRAS = {
    "temperature": re.compile(rf"{_NUMBER}temp(?:erature)?{_NUMBER}(?:c|degc)?|imudegc"),
    "clipped": re.compile(r"clippedimu(\d{1,3})"),
    "counter": re.compile(r"(?:field)?(?:header)?seq(?:uence)?|(?:packet|sample)?counter|packet(?:number)?"),
}
_TIME = re.compile(r"t|(?:elapsed|sample|device|unix)?time(?:stamp)?|stamp")

# Any other header is taken word by word, so that a device's name may stand among them.
_KINDS = {
    "accel": re.compile(
        r"\b(linear acceleration|acc|accl|ac(?= [xyz]\b)|acc?el\w*|"
        r"beschleunigung\w*|specific force|g force)\b"
    ),
    "gyro": re.compile(
        r"\b(gyr\w*|gy(?= [xyz]\b)|giro\w*|omega|ang(ular)? (vel\w*|rate|speed)|rot(ation)? rate)\b"
    ),
}
_JOINED_AXIS = re.compile(r"\b(acc|accl|accel|gyro?)([xyz])\b|\b([xyz])(acc|accel|gyro?|axis)\b")
_SHORT = re.compile(r"\b([agw]) ?([xyz])( (raw|cal))?$")
_DERIVED = re.compile(
    r"\b(free|user|grav\w*|bias|cov\w*|std|var\w*|mag\w*|offset|integral|clip\w*|"
    r"delta|angle|euler|quat\w*|error|drift|earth|world|global|ned|enu|setpoint|angular acc\w*|orientation|"
    r"mean|inconsistency|healthy|priority|ids?|limit|innov\w*|test ratio)\b"
)
_SECOND_BEST = re.compile(r"\b(lin|linear|wr|wide range|hr|high g|mpu|alt|uncal\w*|raw|filt\w*)\b")
_QUALIFIERS = re.compile(r"\b(ln|low noise|cal|calibrated|axis|field)\b")
_VERSIONS = re.compile(r"\b(total|linear|gravity|uncal\w*|calibrated|raw|with|without|g)\b")
_CLOCK = re.compile(
    r"\b(t|ts|time\w*|stamp|epoch?|elapsed|millis\w*|micros\w*|nanos\w*|seconds|ticks?|uptime|datetime|zeit|"
    r"temps|tiempo|tempo|tijd)\b"
)
_NO_CLOCK = re.compile(
    r"\b(delta|dt|diff|relative|offset|interval|period|step|coarse|zone|timezone|timeout|gps|gnss|location|"
    r"activity|pedometer|altimeter|battery|mag\w*|baro\w*|nsecs?|nanosec)\b"
)
_SENSORS = re.compile(
    r"\b(sensor|device|dev|imu|sample|header|chip|mcu|board|arduino|hw|hardware|millis|micros|"
    r"boot|reboot|uptime|internal|onboard|event)\b"
)
_HOSTS = re.compile(
    r"\b(host|pc|sys|system|recv|rx|rece\w+|arriv\w+|rosbag|bag|wall|logg?\w*|computer|phone)\b"
)


class Header(NamedTuple):
    kind: str
    """ "accel", "gyro", "time", "temperature", "clipped" or "counter"; empty for a bare axis."""
    number: int | None
    axis: str
    unit: str
    device: str = ""
    """The words that are left over, which tell one device's columns from another's."""
    rank: int = 0
    """Of columns that hold the same thing, the lowest is the best."""


def plain_header(name: str) -> Header | None:
    """Understands "Gyroscope X (deg/s)", "w_RS_S_x [rad s^-1]", "imu3_ax", "acc_x_g" and their like."""
    bare, unit = split_unit(name)
    words = re.split(r"[\s_/]+", bare)
    for cut in range(len(words), 0, -1):
        # A unit may also be the last words of the name.
        suffix = unit_named("/".join(words[cut:]))
        header = _meaning(plain_name("".join(words[:cut])), suffix or unit)
        if header and (
            not suffix or (not unit and suffix in {**UNITS, "time": TIME_UNITS}.get(header.kind, ()))
        ):
            return header
    return None


def loose_header(name: str) -> Header | None:
    """Understands "gyro_rad[0]", "Shimmer_40AC_Accel_LN_X_CAL", "left_ax", "x-axis (g)" and a bare "x"."""
    name = re.sub(r"\[([012])\]", lambda found: f"_{'xyz'[int(found[1])]}", name.strip())
    bare, unit = split_unit(name)
    text = _JOINED_AXIS.sub(lambda found: " ".join(filter(None, found.groups())), _words(bare))
    if _DERIVED.search(text):
        return None
    kinds = [kind for kind, pattern in _KINDS.items() if pattern.search(text)]
    if not kinds and (short := _SHORT.search(text)):
        kinds = ["accel" if short[1] == "a" else "gyro"]
        text = f"{text[: short.start()]} {short[2]} {short[4] or ''}"
    axes = re.findall(r"\b[xyz]\b", text)
    if len(axes) != 1 or len(kinds) > 1:
        return None
    kind = next(iter(kinds or [kind for kind in UNITS if unit in UNITS[kind]]), "")
    text = re.sub(r"\b[xyz]\b", " ", _KINDS[kind].sub(" ", text) if kind else text)
    rank = len(_SECOND_BEST.findall(text))
    words = _QUALIFIERS.sub(" ", _SECOND_BEST.sub(" ", text)).split()
    if kind and not unit:
        words, unit = _ending_unit(words, UNITS[kind])
    if words and not kind:
        return None
    return Header(kind, None, axes[0], unit, " ".join(words), rank + (not kinds))


def clock_header(name: str) -> Header | None:
    """Understands "SampleTimeFine", "field.header.stamp", "epoch (ms)", "host_time_us" and their like."""
    bare, unit = split_unit(name)
    text, plain = _words(bare), plain_header(name)
    if plain and plain.kind == "time":
        return plain._replace(rank=SENSOR_CLOCK if _SENSORS.search(text) else PLAIN_CLOCK)
    if unit_named(bare) in TIME_UNITS and len(bare) > 1:
        return Header("time", None, "", unit_named(bare), rank=OTHER_CLOCK)
    if not _CLOCK.search(text) or _NO_CLOCK.search(text):
        return None
    unit = unit or next((unit_named(word) for word in text.split() if unit_named(word) in TIME_UNITS), "")
    rank = HOST_CLOCK if _HOSTS.search(text) else SENSOR_CLOCK if _SENSORS.search(text) else OTHER_CLOCK
    return Header("time", None, "", unit, rank=rank)


def kind_in_name(file_name: str) -> str:
    """ "accel", "gyro" or "gravity", if a file's name says that it holds that alone; else empty."""
    text = _words(file_name)
    kinds = [kind for kind, pattern in _KINDS.items() if pattern.search(text)]
    return "gravity" if not kinds and "gravity" in text.split() else kinds[0] if len(kinds) == 1 else ""


def without_kind(file_name: str) -> str:
    """What a file's name says of its device, once its sensor, its version and its rate are taken out."""
    text = _words(re.sub(r"[\d.]+ ?hz", "", file_name, flags=re.IGNORECASE))
    for pattern in (*_KINDS.values(), _VERSIONS):
        text = pattern.sub(" ", text)
    return " ".join(text.split())


def counting_order(name: str) -> str:
    """A key that sorts imu2 before imu10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def split_unit(name: str) -> tuple[str, str]:
    """A name without the unit in its brackets, and that unit. An index, as in "gyro[0]", is none."""
    found = re.fullmatch(r"(.*?)[(\[](.*)[)\]]\s*\*?", unicodedata.normalize("NFKC", name))
    return (found[1].strip(), unit_named(found[2])) if found and not found[2].isdigit() else (name, "")


def _words(name: str) -> str:
    """In lower case with single spaces, however they were parted."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=\d)(?=[A-Za-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def _ending_unit(words: list[str], known: Container[str]) -> tuple[list[str], str]:
    for cut in range(len(words)):
        tail = re.sub(r"/(?=\d)", "", "/".join(words[cut:]))
        for unit in (unit_named(tail), unit_named(f"{tail}/s")):
            if unit in known:
                return words[:cut], unit
    return words, ""


def _meaning(plain: str, unit: str) -> Header | None:
    if _TIME.fullmatch(plain):
        return Header("time", None, "", unit)
    if unit_named(plain) in TIME_UNITS and len(plain) > 2:
        return Header("time", None, "", unit or unit_named(plain))
    for kind, pattern in (_READINGS | _EXTRAS).items():
        if found := pattern.fullmatch(plain):
            parts = [part for part in found.groups() if part]
            number = next((int(part) for part in parts if part.isdigit()), None)
            return Header(kind, number, next((part for part in parts if part.isalpha()), ""), unit)
    return None
