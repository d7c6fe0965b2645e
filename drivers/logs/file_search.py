"""The files of readings in a folder, found by their headers and names."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arraynav.drivers.logs.csv_columns import KINDS, Columns
from arraynav.drivers.logs.headers import counting_order, kind_in_name, without_kind
from arraynav.drivers.logs.loggers import ARRAYNAV
from arraynav.drivers.logs.unit_checks import has_gravity
from arraynav.drivers.settings import MAX_SENSOR_NUMBER, BoardSettings
from arraynav.drivers.units import ACCEL_UNITS, STANDARD_GRAVITY
from arraynav.errors import InputError
from arraynav.logs import log
from arraynav.tables.table import Skipped, Table

MAX_FILES = 2 * MAX_SENSOR_NUMBER
_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat")
_DEPTH = 3
"""EuRoC keeps its readings in mav0/imu0."""
_OTHER_DEVICES = re.compile(r"watch|wrist.?motion|headphone", re.IGNORECASE)
"""Sensor Logger files these beside the phone's own."""
_RAW_COUNTS = 200
_NUMBER = re.compile(r"\d+")


class Seen(NamedTuple):
    path: Path
    kinds: tuple[str, ...]
    decoded: bool = False
    lacks_gravity: bool = False


def kinds_in(path: Path, settings: BoardSettings, place: int | None = None) -> tuple[str, ...]:
    """The kinds of sensor to take from one of a board's several files. `place` counts it among two."""
    with Table(path, Skipped()) as table:
        return _kinds(table, settings, place)


def find_files(folder: Path, settings: BoardSettings) -> list[Path]:
    """Each IMU's file; or each accelerometer's, followed by its gravity's if it needs one, and its gyro's."""
    faults: list[InputError] = []
    for depth in range(_DEPTH):
        seen, unread = [], {}
        for path in tables_in(folder, depth):
            try:
                seen.append(_look(path, settings))
            except InputError as error:
                unread[path] = str(error)
                faults += [error] * bool(kind_in_name(path.stem) or "imu" in path.stem.lower())
        if found := _choose(folder, seen):
            _warn_of_lost_imus(found, seen, unread)
            return found
    if faults:
        raise faults[0]
    return []


def _warn_of_lost_imus(found: Sequence[Path], seen: Sequence[Seen], unread: dict[Path, str]) -> None:
    """A file whose name differs from a chosen one's only in a number was surely meant to be read too."""
    chosen = {_NUMBER.sub("#", str(path).lower()) for path in found}
    lacking = {
        file.path: f"{file.path} does not name the same sensors as its neighbours"
        for file in seen
        if not file.decoded
    }
    for path, cause in (lacking | unread).items():
        if path not in found and _NUMBER.sub("#", str(path).lower()) in chosen:
            log.warning("%s, so it is left out, and the IMUs are numbered without it", cause)


def tables_in(folder: Path, depth: int = 0) -> list[Path]:
    """The files that may be tables, so many subfolders down."""
    paths = [
        path
        for path in folder.glob("*/" * depth + "*")
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".") and path.is_file()
    ]
    if len(paths) > MAX_FILES:
        raise InputError(f"{folder} has over {MAX_FILES} tables: name the IMUs' in `files`")
    return sorted(paths, key=lambda path: counting_order(str(path)))


def _kinds(table: Table, settings: BoardSettings, place: int | None) -> tuple[str, ...]:
    named = kind_in_name(table.path.stem).replace("gravity", "accel")
    parts = (settings, *settings.sensor)
    keys = {kind: {getattr(part, f"{kind}_columns") for part in parts} - {None} for kind in KINDS}
    if keys["accel"] & keys["gyro"]:  # The same columns, so in different files.
        return (named,) if named else KINDS if place is None else (KINDS[place],)
    found, faults = [], []
    for kind in KINDS:
        try:
            columns = Columns(table, settings, (kind,), bare=kind == named)
        except InputError as error:
            faults.append(error)
            continue
        found += [kind] * any(getattr(sensor, kind) for sensor in columns.sensors.values())
    if faults and (not found or named not in found):
        raise faults[0]
    return tuple(found)


def _look(path: Path, settings: BoardSettings) -> Seen:
    with Table(path, Skipped()) as table:
        if table.find("px") is not None and table.find("qw") is not None:
            kinds = _kinds(table, settings, None)
            # Poses have rates too.
            return Seen(path, kinds if "accel" in kinds else ())
        kinds = _kinds(table, settings, None)
        if "accel" not in kinds:
            return Seen(path, kinds)
        columns = Columns(table, settings, kinds)
        triad = [table.peek_numbers(column) for column in next(iter(columns.sensors.values())).accel]
    rows = min(map(len, triad))
    forces = np.nan_to_num(np.stack([axis[:rows] for axis in triad], axis=1)[..., None], posinf=0, neginf=0)
    lacks = len(triad) == 3 and rows > 0 and not _shows_gravity(forces)
    return Seen(path, kinds, columns.logger is ARRAYNAV, lacks)


def _shows_gravity(forces: np.ndarray) -> bool:
    length = np.median(np.hypot.reduce(forces, axis=1))
    in_units = any(has_gravity(forces, size) for size in ACCEL_UNITS.values())
    return bool(in_units or length > _RAW_COUNTS or abs(length / STANDARD_GRAVITY - 1) < 0.5)


def _choose(folder: Path, seen: Sequence[Seen]) -> list[Path]:
    whole = [file for file in seen if len(file.kinds) == 2]
    own = [file for file in seen if not file.decoded]
    if any(not file.decoded for file in whole):
        return [file.path for file in whole if not file.decoded]
    own = [file for file in own if not _OTHER_DEVICES.search(file.path.name)] or own
    gravity = {
        _device(file): file for file in own if file.kinds and kind_in_name(file.path.stem) == "gravity"
    }
    accels, gyros = (
        _best_of_each(
            [file for file in own if file.kinds == (kind,) and file not in gravity.values()], gravity
        )
        for kind in KINDS
    )
    if not accels:
        return [file.path for file in whole]
    if shared := [device for device in accels if device in gyros]:
        accels, gyros = ({device: each[device] for device in shared} for each in (accels, gyros))
    if gyros and len(accels) != len(gyros):
        names = ", ".join(file.path.name for file in (*accels.values(), *gyros.values()))
        raise InputError(f"in {folder}, nothing tells which of {names} belong together: set files")
    files: list[Seen | None] = []
    partners: list[Seen | None] = [*gyros.values()] if gyros else [None] * len(accels)
    for (device, accel), gyro in zip(accels.items(), partners, strict=True):
        files += [accel, gravity.get(device) if accel.lacks_gravity else None, gyro]
    return [file.path for file in files if file]


def _device(file: Seen) -> str:
    return f"{file.path.parent}/{without_kind(file.path.stem)}"


def _best_of_each(files: Sequence[Seen], gravity: dict[str, Seen]) -> dict[str, Seen]:
    """A phone offers several versions of each sensor. The best has gravity in it, and is calibrated."""

    def badness(file: Seen) -> tuple[bool, ...]:
        hopeless = file.lacks_gravity and _device(file) not in gravity
        return hopeless, "uncal" in file.path.name.lower(), file.lacks_gravity

    devices: dict[str, list[Seen]] = {}
    for file in files:
        devices.setdefault(_device(file), []).append(file)
    return {device: min(versions, key=badness) for device, versions in devices.items()}
