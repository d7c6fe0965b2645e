"""Units and columns that cannot be right, in a table of readings."""

import math

import numpy as np

from arraynav.drivers.logs.csv_columns import Columns
from arraynav.drivers.units import ACCEL_UNITS, STANDARD_GRAVITY
from arraynav.tables.table import Table

_PERIODS_S = (1e-5, 0.75)
_FORCES = (0.25 * STANDARD_GRAVITY, 6 * STANDARD_GRAVITY)
"""m/s2. Nothing that we navigate spends nearly all of its first thousand rows outside these."""
_FASTEST = 100.0
"""rad/s, beyond the range of common gyros."""


def check_period(table: Table, columns: Columns, lines: np.ndarray, steps_ns: np.ndarray) -> None:
    if columns.time is None or not len(steps_ns) or (steps_ns < 0).any():
        return
    label, unit = table.label(columns.time), columns.unit("time", columns.time) or "s"
    if (steps_ns == 0).mean() > 0.9:
        raise table.error(
            lines[1], f"the time in {label} hardly moves: it needs more digits, or another unit"
        )
    period = np.median(steps_ns[steps_ns > 0]) / 1e9
    if not _PERIODS_S[0] <= period <= _PERIODS_S[1]:
        raise table.error(
            lines[1],
            f"with {label} in {unit}, the rows are {period:.3g} s apart: set time_unit (s, ms, us, ns)",
        )


def check_filled(table: Table, places: list[int], lines: np.ndarray, values: np.ndarray) -> None:
    """A triad (M, 3) may be missing, but one empty column would silently void the other two."""
    empty = np.isnan(values).all(axis=0)
    if empty.any() and not empty.all():
        raise table.error(
            lines[0], f"{table.label(places[np.argmax(empty)])} is empty up to line {lines[-1]}"
        )


def check_gravity(table: Table, columns: Columns, column: int, lines: np.ndarray, forces: np.ndarray) -> None:
    """`forces` is (M, 3, N) in m/s2, and `column` is one of the columns that they came from."""
    norms = np.hypot.reduce(forces, axis=1)
    if not (norms > 0).any():
        return
    low, usual, high = np.percentile(norms[norms > 0], [10, 50, 90])
    if high >= _FORCES[0] and low <= _FORCES[1]:
        return
    unit = columns.unit("accel", column) or "m/s2"
    written = usual / ACCEL_UNITS[unit]
    fitting = [name for name, size in ACCEL_UNITS.items() if abs(written * size / STANDARD_GRAVITY - 1) < 0.3]
    remedy = (
        f'set accel_unit = "{fitting[0]}"' if fitting else "readings must be in units, with gravity left in"
    )
    raise table.error(
        lines[np.argmax((norms > 0).any(axis=1))],
        f"the acceleration's norm is about {written:.4g}, but gravity is "
        f"{STANDARD_GRAVITY / ACCEL_UNITS[unit]:.4g} in {unit}, the unit of {table.label(column)}: {remedy}",
    )


def check_rates(
    table: Table, columns: Columns, source: np.ndarray, lines: np.ndarray, rates: np.ndarray
) -> None:
    """`rates` is (M, 3, N) in rad/s, from the columns in `source` (3, N)."""
    if (beyond := np.abs(rates) > _FASTEST).any():
        row, axis, sensor = np.argwhere(beyond)[0]
        column = int(source[axis, sensor])
        raise table.error(
            lines[row],
            f"with {table.label(column)} in {columns.unit('gyro', column) or 'rad/s'}, the rate is "
            f"{abs(math.degrees(rates[row, axis, sensor])):.4g} degrees/s: "
            "set gyro_unit, or gyro_limit_dps if the gyro has such a range",
        )
