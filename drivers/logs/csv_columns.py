"""Which columns of a table of readings hold what, from their headers and from the configuration."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from arraynav.drivers.settings import MAX_SENSOR_NUMBER, BoardSettings, SensorSettings
from arraynav.drivers.units import ACCEL_UNITS, GYRO_UNITS, TIME_UNITS, unit_named
from arraynav.tables.head import plain_name
from arraynav.tables.table import Table

AXES = ("ax", "ay", "az", "gx", "gy", "gz")
UNITS: dict[str, Mapping[str, float]] = {"time": TIME_UNITS, "accel": ACCEL_UNITS, "gyro": GYRO_UNITS}

# Headers are matched without case, spaces and punctuation. EuRoC's are a_RS_S_x and w_RS_S_x.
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
    "temperature": re.compile(rf"{_NUMBER}temp(?:erature)?{_NUMBER}(?:c|degc)?"),
    "clipped": re.compile(r"clippedimu(\d{1,3})"),
}
_TIME = re.compile(r"t|(?:elapsed|sample|device|unix)?time(?:stamp)?|stamp")


class Header(NamedTuple):
    """What a column's name says."""

    kind: str
    number: int | None
    axis: str
    unit: str


@dataclass
class SensorColumns:
    accel: list[int] = field(default_factory=list)
    gyro: list[int] = field(default_factory=list)
    temperature: int | None = None
    clipped: int | None = None


def read_header(name: str) -> Header | None:
    """Understands "Gyroscope X (deg/s)", "w_RS_S_x [rad s^-1]", "imu3_ax", "acc_x_g" and their like."""
    bare, unit = split_unit(name)
    words = re.split(r"[\s_/]+", bare)
    for cut in range(len(words), 0, -1):
        # A unit may also be the last words of the name.
        suffix = unit_named("/".join(words[cut:]))
        header = _meaning(plain_name("".join(words[:cut])), suffix or unit)
        if header and (not suffix or (not unit and suffix in UNITS.get(header.kind, ()))):
            return header
    return None


def split_unit(name: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.*?)[(\[](.*)[)\]]\s*", unicodedata.normalize("NFKC", name))
    return (found[1].strip(), unit_named(found[2])) if found else (name, "")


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


class Columns:
    """The time column, and each sensor's columns by its number in the file. The configuration has the say."""

    def __init__(self, table: Table, settings: BoardSettings) -> None:
        self._table, self._settings = table, settings
        self._headers = [read_header(name) for name in table.names]
        numbers = [header.number for header in self._headers if header and header.number is not None]
        shift = 1 if 0 in numbers else 0
        self._found: dict[tuple[str, int, str], list[int]] = defaultdict(list)
        for column, header in enumerate(self._headers):
            if header:
                number = 1 if header.number is None else header.number + shift
                self._found[header.kind, number, header.axis].append(column)
        parts: dict[int, BoardSettings | SensorSettings] = {entry.number: entry for entry in settings.sensor}
        if settings.accel_columns or settings.gyro_columns or settings.temperature_column:
            keys = ("accel_columns", "gyro_columns", "temperature_column")
            given = {key: value for key in keys if (value := getattr(settings, key))}
            own = parts.get(1, settings)
            parts[1] = own.model_copy(
                update={key: getattr(own, key) or value for key, value in given.items()}
            )
        named = {number for kind, number, _ in self._found if kind == "accel"}
        named |= {number for number, part in parts.items() if part.accel_columns}
        if named and max(named) > MAX_SENSOR_NUMBER:
            raise table.error(table.header_line, f"sensors are numbered up to {MAX_SENSOR_NUMBER}")
        self.time = (
            self._configured("time_column", settings.time_column) if settings.time_column else self._time()
        )
        self.sensors = {number: self._sensor(number, parts.get(number)) for number in sorted(named)}
        self.calibrated = table.find("calibrated")

    def unit(self, kind: str, column: int) -> str | None:
        """A column's unit, from the configuration or else its header; None if neither names one."""
        if configured := getattr(self._settings, f"{kind}_unit"):
            return str(configured)
        if not self._table.names:
            return None
        header = self._headers[column]
        unit = header.unit if header else split_unit(self._table.names[column])[1]
        if unit and unit not in UNITS[kind]:
            raise self._table.error(
                self._table.header_line,
                f"the unit of {self._table.label(column)} is unknown: "
                f"set {kind}_unit to one of {', '.join(UNITS[kind])}",
            )
        return unit or None

    def _time(self) -> int | None:
        ours = self._table.find("time_s")
        return self._only("time", 1, "", "time_column") if ours is None else ours

    def _sensor(self, number: int, part: BoardSettings | SensorSettings | None) -> SensorColumns:
        columns = SensorColumns(clipped=self._only("clipped", number, "", "its header"))
        for kind in ("accel", "gyro"):
            key = f"{kind}_columns"
            if given := getattr(part, key, None):
                setattr(columns, kind, [self._configured(key, name) for name in given])
                continue
            found = [self._only(kind, number, axis, key) for axis in "xyz"]
            present = [column for column in found if column is not None]
            if 0 < len(present) < 3:
                raise self._table.error(
                    self._table.header_line,
                    f"{self._table.label(present[0])} has no partner for the {'xyz'[found.index(None)]} axis",
                )
            setattr(columns, kind, present)
        if part and part.temperature_column:
            columns.temperature = self._configured("temperature_column", part.temperature_column)
        else:
            header_units = {c: self._headers[c] for c in self._found.get(("temperature", number, ""), ())}
            celsius = [c for c, h in header_units.items() if h and h.unit in ("", "c", "\u00b0c", "degc")]
            columns.temperature = celsius[0] if len(celsius) == 1 else None
        return columns

    def _only(self, kind: str, number: int, axis: str, key: str) -> int | None:
        found = self._found.get((kind, number, axis), [])
        if len(found) > 1:
            first, second = (f"{column + 1} ({self._table.names[column]!r})" for column in found[:2])
            raise self._table.error(
                self._table.header_line,
                f"columns {first} and {second} seem to hold the same thing: set {key}",
            )
        return found[0] if found else None

    def _configured(self, key: str, name: str | int) -> int:
        table = self._table
        if isinstance(name, int):
            if name > table.width:
                raise table.error(
                    table.header_line, f"{key} names column {name}, but there are {table.width}"
                )
            return name - 1
        column = table.find(name)
        if column is not None:
            return column
        bare = [i for i, own in enumerate(table.names) if plain_name(split_unit(own)[0]) == plain_name(name)]
        if len(bare) == 1:
            return bare[0]
        nearest = difflib.get_close_matches(name, table.names, 1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise table.error(table.header_line, f"{key} names {name!r}, but there is no such column{hint}")
