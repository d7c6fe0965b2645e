"""A guess at the columns of a table whose header does not tell, from the numbers in them."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.drivers.logs.file_search import tables_in
from arraynav.drivers.logs.unit_checks import has_gravity
from arraynav.drivers.units import ACCEL_UNITS
from arraynav.errors import InputError
from arraynav.tables.table import Skipped, Table
from arraynav.tables.times import written_time

_WIDEST = 64
"""Columns that are looked at."""
_LEAST_ROWS = 20
_MOSTLY = 0.9


def guess_folder(folder: Path) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The files that are laid out as the first IMU's is, and their column keys."""
    guesses = {}
    for path in tables_in(folder):
        with suppress(InputError):
            guesses[path.name] = guess_columns(path)
    if not guesses:
        raise InputError(f"{folder} has no table with an accelerometer's header, or with gravity in it")
    keys = max(guesses.values(), key=len)
    return tuple(name for name, own in guesses.items() if own == keys), keys


def guess_columns(path: Path) -> dict[str, Any]:
    """Column keys: the clock rises, the accelerometer has gravity's length, and the gyro is beside it."""
    with Table(path, Skipped()) as table:
        width = min(table.width, _WIDEST)
        columns = [table.peek_numbers(column) for column in range(width)]
        worded = [
            column
            for column in range(width)
            if all(written_time(cell) for cell in table.peek(column)[1:] or [""])
        ]
    rows = max(map(len, columns))
    numeric = [len(own) == rows >= _LEAST_ROWS and np.isfinite(own).mean() > _MOSTLY for own in columns]
    clocks = [column for column in range(width) if numeric[column] and _rises(columns[column])]
    readings = {column for column in range(width) if numeric[column] and np.ptp(columns[column]) != 0}
    readings -= set(clocks)
    triads = [first for first in range(width) if {first, first + 1, first + 2} <= readings]

    def forces(first: int) -> np.ndarray:
        return np.nan_to_num(np.column_stack(columns[first : first + 3]), posinf=0, neginf=0)[..., None]

    def misfit(first: int) -> tuple[bool, float]:
        """Any three columns around gravity's have its length, so they are counted off in threes too."""
        run = next(start for start in range(first, -2, -1) if start not in readings) + 1
        lengths = np.linalg.norm(forces(first), axis=1)
        return (first - run) % 3 != 0, float(np.std(lengths) / np.mean(lengths))

    fitting = [
        first for first in triads if any(has_gravity(forces(first), size) for size in ACCEL_UNITS.values())
    ]
    if not fitting:
        raise InputError(
            f"{path}: no header names an accelerometer, and no three columns have gravity's length in m/s2, "
            "g or mg: write accel_columns, and for raw counts accel_scale, as docs/logs.md shows"
        )
    accel = min(fitting, key=misfit)
    keys: dict[str, Any] = {"accel_columns": [accel + 1, accel + 2, accel + 3]}
    # A magnetometer's triad may stand on the other side. A gyro's mean is the smaller.
    beside = [first for first in (accel + 3, accel - 3) if first in triads]
    if beside:
        gyro = min(beside, key=lambda first: np.linalg.norm(np.median(forces(first), axis=0)))
        keys["gyro_columns"] = [gyro + 1, gyro + 2, gyro + 3]
    timed = [column for column in clocks if np.median(np.diff(columns[column])) != 1]
    timed += [column for column in worded if not numeric[column] and ":" in "".join(table.peek(column)[:2])]
    if timed:
        keys["time_column"] = timed[0] + 1
    return keys


def _rises(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.mean(steps >= 0) > 0.98 and np.count_nonzero(steps > 0) >= 0.05 * len(steps))
