"""One source's measurements from a CSV file."""

import heapq
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arraynav.drivers.logs.topics import AidMessage
from arraynav.errors import InputError
from arraynav.pipeline.kinds import GEODETIC, KINDS
from arraynav.tables.table import Table

_LOOK_AHEAD = 4096
_LATEST = 4e9  # Seconds; later times would overflow 64 bits of nanoseconds.
_OTHER_NAMES = {
    "latitude_deg": ("latitude", "lat"),
    "longitude_deg": ("longitude", "lon"),
    "height": ("height_m",),
}
_STD_NAMES = {"heading": ("std", "std_deg")}


class SourceFile:
    """`time_s`, the kind's columns, and perhaps `std`, or one such as `x_std` for each axis.

    Iterating yields rows in time order, in bounded memory: a row may be up to 4096 rows out of place.
    """

    def __init__(self, path: Path, kind: str = "position") -> None:
        self.path, self._kind = path, kind
        self.counters = dict.fromkeys(("rows", "out_of_order", "bad_time"), 0)
        """Of the latest pass."""
        with Table(path) as table:
            has_local = _find(table, "x", "m") is not None
            self.geodetic = (
                kind == "position" and not has_local and _find(table, GEODETIC[0], "deg") is not None
            )
            self._columns = self._value_columns(table)
            self._std_columns = self._deviation_columns(table)

    def __iter__(self) -> Iterator[AidMessage]:
        waiting: list[tuple[int, int, AidMessage]] = []
        self.counters.update(dict.fromkeys(self.counters, 0))
        for row, aid in enumerate(self._in_file_order()):
            heapq.heappush(waiting, (aid.time_ns, row, aid))
            if len(waiting) > _LOOK_AHEAD:
                yield heapq.heappop(waiting)[2]
        yield from (entry[2] for entry in sorted(waiting))

    def _in_file_order(self) -> Iterator[AidMessage]:
        previous, size = -math.inf, len(self._columns) - 1
        with Table(self.path) as table:
            for _, values in table.blocks(self._columns + self._std_columns):
                if self._kind == "heading":
                    values[:, 1:] = np.radians(values[:, 1:])
                for seconds, *numbers in values.tolist():
                    self.counters["rows"] += 1
                    if not abs(seconds) < _LATEST:
                        self.counters["bad_time"] += 1
                        continue
                    self.counters["out_of_order"] += seconds < previous
                    previous = seconds
                    value, std = numbers[:size], ((numbers[size:] or [math.nan]) * size)[:size]
                    yield AidMessage(
                        self._kind, round(seconds * 1e9), tuple(value), tuple(std), self.geodetic
                    )

    def _value_columns(self, table: Table) -> list[int]:
        names = GEODETIC if self.geodetic else KINDS[self._kind].columns
        units = {"time_s": "s"} | {n: "deg" if n.endswith("_deg") else KINDS[self._kind].unit for n in names}
        found = {name: _find(table, name, unit) for name, unit in units.items()}
        if missing := [name for name, index in found.items() if index is None]:
            choices = ",".join(KINDS[self._kind].columns)
            what = f"a {self._kind} file has time_s,{choices}, and perhaps std"
            if self._kind == "position":
                what = f"a file of fixes has time_s,{choices},std or time_s,{','.join(GEODETIC)},std"
            raise InputError(f"{self.path} has no column {missing[0]!r}: {what}")
        return [index for index in found.values() if index is not None]

    def _deviation_columns(self, table: Table) -> list[int]:
        kind = KINDS[self._kind]
        unit = "deg" if self._kind == "heading" else kind.unit
        each = {name: _find(table, name, unit) for name in (f"{column}_std" for column in kind.columns)}
        found = [index for index in each.values() if index is not None]
        if len(found) == len(each):
            return found
        for name in _STD_NAMES.get(self._kind, ("std",)):
            if (index := _find(table, name, unit)) is not None:
                return [index]
        if found:
            missing = next(name for name, index in each.items() if index is None)
            raise InputError(f"{self.path} has no column {missing!r}: give std, or all of {','.join(each)}")
        return []


def _find(table: Table, name: str, unit: str) -> int | None:
    for own in (name, *_OTHER_NAMES.get(name, ())):
        if (found := table.find_in(own, unit)) is not None:
            return found
    # A bare `heading` could be in radians, or a bearing.
    stem = name.removesuffix("_deg")
    bare = table.find(stem)
    return table.find_in(stem, unit) if bare is None or "\u00b0" in table.names[bare] else None
