"""Units and columns that cannot be right. A unit that nothing states is taken from the readings."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from arraynav.drivers.logs import gyro_unit
from arraynav.drivers.logs.source import ACCEL, GYRO, LogSource, Samples, Unit
from arraynav.drivers.units import ACCEL_UNITS, GYRO_UNITS, STANDARD_GRAVITY
from arraynav.errors import InputError

_FORCES = (0.25 * STANDARD_GRAVITY, 6 * STANDARD_GRAVITY)
"""m/s2. Nothing that we navigate spends nearly all of its first thousand rows outside these."""
_LEAST_ROWS = 20
"""Fewer say too little to guess a unit from."""
_NEAR_GRAVITY = 0.15
_PARTS = 16
_COUNTS_IN_G = 200
"""A sensor's raw counts have at least this many to a g."""
_STATED_CHECK_S = 120.0
"""How much of a log is searched for evidence against a unit that is stated."""

log = logging.getLogger(__name__)


def check_filled(source: LogSource, rows: Samples) -> None:
    """A triad may be missing, but one empty column would silently void the other two."""
    empty = np.isnan(rows.values).all(axis=0)
    if "accel" in source.units and empty[ACCEL].all():
        raise source.error(rows.places[0], f"no acceleration is given up to line {rows.places[-1]}")
    for sensor in range(len(source.numbers)):
        for triad in (ACCEL, GYRO):
            if empty[triad, sensor].any() and not empty[triad, sensor].all():
                label = source.label(triad.start + int(empty[triad, sensor].argmax()), sensor)
                raise source.error(rows.places[0], f"{label} is empty up to line {rows.places[-1]}")
        if source.has("gyro", sensor) and empty[GYRO, sensor].all() and not empty[ACCEL, sensor].all():
            source.drop_gyro(sensor)  # As `decode` writes a sensor that has none.


def has_gravity(forces: np.ndarray, unit: float = 1.0) -> bool:
    """Whether most of these forces (M, 3, N), or of their short means, have gravity's length in this unit."""
    means = np.array([part.mean(axis=0) for part in np.array_split(forces, min(_PARTS, len(forces)))])
    for each in (forces, means):
        lengths = np.hypot.reduce(each, axis=1) * unit / STANDARD_GRAVITY
        if (lengths > 0).any() and np.mean(np.abs(lengths[lengths > 0] - 1) < _NEAR_GRAVITY) > 0.5:
            return True
    return False


def settle_accel_unit(source: LogSource, rows: Samples, triads: Sequence[int]) -> None:
    """`triads` are the sensors with three axes."""
    forces = rows.values[:, ACCEL][..., triads]
    norms = np.hypot.reduce(forces, axis=1)
    if not (norms > 0).any():
        return
    low, usual, high = np.percentile(norms[norms > 0], [10, 50, 90])
    if high >= _FORCES[0] and low <= _FORCES[1]:
        return
    unit, label = source.units["accel"], source.label(0, triads[0])
    size = ACCEL_UNITS[unit.name]
    found = [name for name, own in ACCEL_UNITS.items() if has_gravity(forces, own / size)]
    if found and unit.is_guess and not source.exact and len(rows.places) >= _LEAST_ROWS:
        source.units["accel"] = Unit(found[0], "readings")
        return
    written = usual / size
    if found and not unit.scale:
        remedy = f'set accel_unit = "{found[0]}"'
    elif written > _COUNTS_IN_G and not unit.scale:
        count = 2.0 ** -round(math.log2(written))
        remedy = (
            f'for raw counts, set accel_unit = "g" and accel_scale = {count:.10g} '
            "or as the data sheet says, and gyro_unit and gyro_scale likewise"
        )
    else:
        remedy = "check accel_unit and accel_scale; the readings must have gravity left in"
    raise source.error(
        rows.places[np.argmax((norms > 0).any(axis=1))],
        f"the acceleration's norm is about {written:.4g}, but gravity is "
        f"{STANDARD_GRAVITY / size:.4g} in {unit.name}, the unit of {label}: {remedy}",
    )


def settle_gyro_unit(
    source: LogSource, rows: Samples, read: Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]
) -> str:
    """`read` gives the gyros with their accelerometers. Returns the evidence, if the unit had to change."""
    unit = source.units["gyro"]
    sensor = next(index for index in range(len(source.numbers)) if source.has("gyro", index))
    label = f"{source.path}: {source.label(GYRO.start, sensor)} and its like"
    verdict = gyro_unit.judge(read(), unit.name, math.inf if unit.told_by == "default" else _STATED_CHECK_S)
    written = rows.values[:, GYRO] / GYRO_UNITS[unit.name]
    written = written[np.isfinite(written)]
    counts = unit.is_guess and written.any() and np.allclose(written, written.round(), rtol=0, atol=1e-6)
    scaled = any(own.scale for own in source.units.values())
    if counts and not verdict.followed and (verdict.unit or verdict.fits_none or scaled):
        raise InputError(
            f'{label} are whole numbers that cannot be {unit.name}: set gyro_unit = "deg/s", and for raw '
            "counts gyro_scale, the size of one count in that unit"
        )
    if verdict.fits_none:
        log.warning(
            "%s do not turn as gravity does: check gyro_unit, gyro_scale, and the axes' order and signs "
            "(docs/sensors.md#axes-and-signs)",
            label,
        )
    # That rad/s is too large says nothing against a smaller unit than degrees/s.
    doubted = verdict.followed or unit.name == "rad/s"
    if verdict.unit in (None, unit.name) or not doubted:
        return ""
    if unit.is_guess:
        source.units["gyro"] = Unit(str(verdict.unit), "readings")
        return verdict.why
    finding = f"{label} are said to be in {unit.name}, but seem to be in {verdict.unit}, since {verdict.why}"
    if unit.told_by == "header" and verdict.followed:
        raise InputError(f'{finding}: set gyro_unit = "{verdict.unit}"')
    log.warning("%s: check gyro_unit%s", finding, " and gyro_scale" * bool(unit.scale))
    return ""


def check_rates(source: LogSource, rows: Samples) -> None:
    if (beyond := np.abs(rows.values[:, GYRO]) > gyro_unit.FASTEST).any():
        row, axis, sensor = np.argwhere(beyond)[0]
        raise source.error(
            rows.places[row],
            f"with {source.label(GYRO.start + axis, sensor)} in {source.units['gyro'].name}, the rate is "
            f"{abs(math.degrees(rows.values[row, GYRO.start + axis, sensor])):.4g} degrees/s: set gyro_unit, "
            "gyro_scale for raw counts, or gyro_limit_dps if the gyro has such a range",
        )
