"""Position fixes from a CSV file."""

import heapq
import math
from collections.abc import Iterator
from pathlib import Path

from arraynav.errors import InputError
from arraynav.fusion.measurement import Measurement
from arraynav.tables.table import Table

_LOOK_AHEAD = 4096
_LATEST = 4e9  # Seconds; later times would overflow 64 bits of nanoseconds.


class FixFile:
    """`time_s,x,y,z,std`, or with `x_std,y_std,z_std`.

    Iterating yields fixes in time order, in bounded memory: a row may be up to 4096 rows out of place.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.counters = dict.fromkeys(("rows", "out_of_order", "bad_time"), 0)
        with Table(path) as table:
            self._columns = _columns(table, path)

    def __iter__(self) -> Iterator[Measurement]:
        waiting: list[tuple[int, int, Measurement]] = []
        for row, fix in enumerate(self._in_file_order()):
            heapq.heappush(waiting, (fix.time_ns, row, fix))
            if len(waiting) > _LOOK_AHEAD:
                yield heapq.heappop(waiting)[2]
        yield from (entry[2] for entry in sorted(waiting))

    def _in_file_order(self) -> Iterator[Measurement]:
        previous = -math.inf
        with Table(self.path) as table:
            for _, values in table.blocks(self._columns):
                for seconds, x, y, z, *std in values.tolist():
                    self.counters["rows"] += 1
                    if not abs(seconds) < _LATEST:
                        self.counters["bad_time"] += 1
                        continue
                    self.counters["out_of_order"] += seconds < previous
                    previous = seconds
                    yield Measurement("position", "file", round(seconds * 1e9), (x, y, z), tuple(std * 3)[:3])


def _columns(table: Table, path: Path) -> list[int]:
    deviations = ["x_std", "y_std", "z_std"] if table.find_in("x_std", "m") is not None else ["std"]
    found = {"time_s": table.find_in("time_s", "s")}
    found |= {name: table.find_in(name, "m") for name in ["x", "y", "z", *deviations]}
    if missing := [name for name, index in found.items() if index is None]:
        raise InputError(f"{path} has no column {missing[0]!r}: a file of fixes has time_s,x,y,z,std")
    return [index for index in found.values() if index is not None]
