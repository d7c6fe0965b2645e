"""Which columns of a table of readings hold what, from their headers and from the configuration."""

import difflib
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from arraynav.drivers.logs.headers import kind_in_name, loose_header, plain_header, split_unit
from arraynav.drivers.logs.loggers import implied_names, logger_of
from arraynav.drivers.settings import MAX_SENSOR_NUMBER, BoardSettings, SensorSettings
from arraynav.tables.head import plain_name
from arraynav.tables.table import Table

AXES = ("ax", "ay", "az", "gx", "gy", "gz")
KINDS = ("accel", "gyro")
_CELSIUS = ("", "c", "\u00b0c", "degc")


@dataclass
class SensorColumns:
    accel: list[int] = field(default_factory=list)
    gyro: list[int] = field(default_factory=list)
    temperature: int | None = None
    clipped: int | None = None


def configured_column(table: Table, key: str, name: str | int) -> int:
    """The column that a key names, by its header or by its place."""
    if isinstance(name, int):
        if name > table.width:
            raise table.error(table.header_line, f"{key} names column {name}, but there are {table.width}")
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


class Columns:
    """Each sensor's columns, by its number in the file. The configuration has the say.

    `kinds` are those to look for. Bare columns x, y and z are of the kind that the file's name tells, or
    with `bare`, of the one kind that is looked for.
    """

    def __init__(
        self, table: Table, settings: BoardSettings, kinds: Collection[str] = KINDS, bare: bool = False
    ) -> None:
        self._table, self._settings, self._kinds, self._bare = table, settings, kinds, bare
        table.names = table.names or implied_names(table)
        self.logger = logger_of(table.names)
        self._headers = [plain_header(name) for name in table.names]
        self._found: dict[tuple[str, int, str], list[int]] = defaultdict(list)
        self._find_plain()
        self._find_loose()
        entries = {entry.number: entry for entry in settings.sensor}
        self.configured = any(
            part.accel_columns or part.gyro_columns for part in (settings, *entries.values())
        )
        named = self._numbers("accel", entries) or self._numbers("gyro", entries)
        if named and max(named) > MAX_SENSOR_NUMBER:
            raise table.error(table.header_line, f"sensors are numbered up to {MAX_SENSOR_NUMBER}")
        self.sensors = {number: self._sensor(number, entries.get(number)) for number in sorted(named)}
        self.counter = next(iter(self._found.get(("counter", 1, ""), ())), None)

    def stated_unit(self, column: int) -> str:
        """The unit in a column's header, tidied; empty if there is none."""
        if not self._table.names:
            return ""
        header = self._headers[column]
        return header.unit if header else split_unit(self._table.names[column])[1]

    def _find_plain(self) -> None:
        numbers = [header.number for header in self._headers if header and header.number is not None]
        shift = 1 if 0 in numbers else 0
        for column, header in enumerate(self._headers):
            if header:
                number = 1 if header.number is None else header.number + shift
                self._found[header.kind, number, header.axis].append(column)
        for axis, name in zip("xyz", self.logger.accel_columns, strict=False):
            self._found["accel", 1, axis] = [configured_column(self._table, "accel_columns", name)]

    def _find_loose(self) -> None:
        """For a kind that no plain header names: each device's best whole triad."""
        table = self._table
        alone = next(iter(self._kinds)) if self._bare else kind_in_name(table.path.stem)
        triads: dict[tuple[str, str, int], dict[str, int]] = defaultdict(dict)
        for column, name in enumerate(table.names):
            if not self._headers[column] and (header := loose_header(name)):
                self._headers[column] = header
                kind = header.kind or ("accel" if alone == "gravity" else alone)
                # Bare axes may as well be a position, so anything named comes before them.
                triads[kind, header.device, header.rank + 9 * (not header.kind)].setdefault(
                    header.axis, column
                )
        best: dict[str, dict[str, dict[str, int]]] = {kind: {} for kind in KINDS}
        for (kind, device, _), triad in sorted(triads.items(), key=lambda item: item[0][2]):
            if kind in best and len(triad) == 3:
                best[kind].setdefault(device, triad)
        plain = {kind: {number for found, number, _ in self._found if found == kind} for kind in KINDS}
        devices = sorted(best["accel"], key=lambda device: best["accel"][device]["x"])
        if len(best["gyro"]) == 1 or len(devices) > len(best["gyro"]) > 0:
            devices = [device for device in devices if device in best["gyro"]] or devices[:1]
        numbers = {device: number for number, device in enumerate(devices, 1)}
        if not plain["accel"]:
            for device, number in numbers.items():
                self._add("accel", number, best["accel"][device])
        if not devices and not plain["accel"]:
            numbers = {device: number for number, device in enumerate(best["gyro"], 1)}
        if not plain["gyro"]:
            paired = [device for device in best["gyro"] if device in numbers and not plain["accel"]]
            for device in paired:
                self._add("gyro", numbers[device], best["gyro"][device])
            if best["gyro"] and not paired and len(plain["accel"] or devices) == 1:
                self._add("gyro", min(plain["accel"], default=1), next(iter(best["gyro"].values())))

    def _add(self, kind: str, number: int, triad: dict[str, int]) -> None:
        for axis, column in triad.items():
            self._found[kind, number, axis] = [column]

    def _numbers(self, kind: str, entries: dict[int, SensorSettings]) -> set[int]:
        if kind not in self._kinds:
            return set()
        numbers = {number for found, number, _ in self._found if found == kind}
        numbers |= {number for number, entry in entries.items() if getattr(entry, f"{kind}_columns")}
        return numbers | ({1} if getattr(self._settings, f"{kind}_columns") else set())

    def _given(self, key: str, number: int, entry: SensorSettings | None, found: bool) -> Sequence[str | int]:
        """A board's gyro and temperature serve every sensor that has none of its own."""
        shared = number == 1 or not (
            found or key == "accel_columns" or (entry and entry.axis and "gyro" in key)
        )
        given = getattr(entry, key, None) or (getattr(self._settings, key) if shared else None) or ()
        return given if isinstance(given, tuple) else (given,)

    def _sensor(self, number: int, entry: SensorSettings | None) -> SensorColumns:
        table = self._table
        columns = SensorColumns(clipped=self._only("clipped", number, "", "its header"))
        for kind in self._kinds:
            key = f"{kind}_columns"
            if given := self._given(key, number, entry, (kind, number, "x") in self._found):
                setattr(columns, kind, [configured_column(table, key, name) for name in given])
                continue
            found = [self._only(kind, number, axis, key) for axis in "xyz"]
            present = [column for column in found if column is not None]
            if 0 < len(present) < 3:
                raise table.error(
                    table.header_line,
                    f"{table.label(present[0])} has no partner for the {'xyz'[found.index(None)]} axis",
                )
            setattr(columns, kind, present)
        named = self._found.get(("temperature", number, ""), ())
        celsius = [column for column in named if self.stated_unit(column) in _CELSIUS]
        given = self._given("temperature_column", number, entry, bool(celsius))
        if given and "accel" in self._kinds:
            columns.temperature = configured_column(table, "temperature_column", given[0])
        elif len(celsius) == 1:
            columns.temperature = celsius[0]
        return columns

    def _only(self, kind: str, number: int, axis: str, key: str) -> int | None:
        found = self._found.get((kind, number, axis), [])
        if len(found) > 1:
            # A phone writes its linear acceleration, which lacks gravity, beside the whole one.
            found = [column for column in found if "linear" not in self._table.names[column].lower()] or found
        if len(found) > 1:
            first, second = (f"{column + 1} ({self._table.names[column]!r})" for column in found[:2])
            raise self._table.error(
                self._table.header_line,
                f"columns {first} and {second} seem to hold the same thing: set {key}",
            )
        return found[0] if found else None
