"""Kalibr's description of IMUs: the `imu.yaml` that it reads, and the one that it writes."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arraynav.drivers.logs.source import ACCEL, GYRO
from arraynav.errors import InputError
from arraynav.extras import require
from arraynav.tables.head import plain_name
from arraynav.text import read_text

SUFFIXES = (".yaml", ".yml")
_MAX_CHARACTERS = 1 << 20
_MARK = "gyroscope_noise_density"
_WORST_SCALE = 2.0
"""Intrinsics that stretch or shrink an axis by more than this are a calibration that failed."""
_LONGEST_OFFSET_S = 4e9
_LARGEST_WALKS = 1.0, math.radians(10)
"""In a second, as for the keys under `[filter]`."""


class KalibrImu(NamedTuple):
    name: str
    topic: str
    placement: tuple[np.ndarray, np.ndarray] | None
    """Its position and rotation in Kalibr's body, which is the first IMU; None if the file has only noise."""
    time_offset: float
    """Seconds to add to its stamps."""
    accel_density: float | None
    gyro_density: float | None
    """Noise for each root hertz."""
    accel_walk: float | None
    gyro_walk: float | None
    """How far a bias wanders in one second."""
    correction: np.ndarray | None
    """(6, 6), from its readings to the true ones; None if the file has no intrinsics."""


def kalibr_in(folder: Path) -> Path | None:
    """The Kalibr file that lies among a log's files. Of several, its result comes before its input."""
    texts = {}
    for path in folder.iterdir() if folder.is_dir() else ():
        with suppress(InputError):
            if path.suffix.lower() in SUFFIXES and path.is_file():
                texts[path] = read_text(path, _MAX_CHARACTERS)
    found = [path for path, text in texts.items() if _MARK in text]
    placed = [path for path in found if "T_i_b" in texts[path]] or found
    return placed[0] if len(placed) == 1 else None


def load_kalibr(path: Path) -> list[KalibrImu]:
    yaml = require("yaml")
    # OpenCV's programs, which read these files too, want a first line that is not YAML.
    text = re.sub(r"\A%YAML:.*", "", read_text(path, _MAX_CHARACTERS))
    try:
        tree = yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: not valid YAML: {getattr(error, 'problem', None) or error}") from error
    tree = {"imu0": tree} if isinstance(tree, dict) and _MARK in tree else tree
    entries = tree.items() if isinstance(tree, dict) else ()
    found = [
        _Entry(path, str(name), entry).imu()
        for name, entry in entries
        if isinstance(entry, dict) and (_MARK in entry or "T_i_b" in entry)
    ]
    if not found:
        raise InputError(f"{path} is not Kalibr's imu.yaml: nothing in it has T_i_b or {_MARK}")
    return found


def match(
    path: Path, known: Sequence[KalibrImu], names: Sequence[str], given: Sequence[str | None]
) -> list[KalibrImu]:
    """The entry for each IMU: as given, or by its file's name or topic, or else in order."""

    def named(name: str) -> KalibrImu | None:
        found = [imu for imu in known if plain_name(name) in (plain_name(imu.topic), plain_name(imu.name))]
        return max(found, key=lambda imu: imu.topic == name, default=None) if plain_name(name) else None

    choices = ", ".join(imu.name for imu in known)
    if wrong := [name for name in given if name and not named(name)]:
        raise InputError(f"kalibr_imu names {wrong[0]!r}, but {path} has {choices}")
    found = [named(own or name) for name, own in zip(names, given, strict=True)]
    if len(known) == 1:
        return [known[0]] * len(names)
    if all(found) and len({imu.name for imu in found if imu}) == len(found):
        return [imu for imu in found if imu]
    if len(known) == len(names) and not any(given):
        return list(known)
    lost = names[found.index(None)] if None in found else names[-1]
    raise InputError(f"{path} has {choices}, and nothing tells which is {lost!r}: set kalibr_imu")


class _Entry:
    def __init__(self, path: Path, name: str, keys: dict[str, Any]) -> None:
        self._path, self._name, self._keys = path, name, keys

    def imu(self) -> KalibrImu:
        chip_from_body = self._matrix(4, "T_i_b")
        rotation = self._rotation(chip_from_body[:3, :3], "T_i_b").T
        offset = self._number("time_offset") or 0.0
        accel, gyro = (self._number(f"{kind}_noise_density") for kind in ("accelerometer", "gyroscope"))
        if abs(offset) > _LONGEST_OFFSET_S or any(
            value is not None and value <= 0 for value in (accel, gyro)
        ):
            raise self._error("a noise density must be above zero, and time_offset in seconds")
        walks = [self._number(f"{kind}_random_walk") for kind in ("accelerometer", "gyroscope")]
        if not all(0 <= (walk or 0) <= most for walk, most in zip(walks, _LARGEST_WALKS, strict=True)):
            raise self._error(
                "a random walk must be from zero to {:g} m/s2, or to {:.2g} rad/s".format(*_LARGEST_WALKS)
            )
        topic = self._keys.get("rostopic")
        placement = (-rotation @ chip_from_body[:3, 3], rotation) if "T_i_b" in self._keys else None
        return KalibrImu(
            self._name,
            topic if isinstance(topic, str) else "",
            placement,
            offset,
            accel,
            gyro,
            walks[0],
            walks[1],
            self._correction(),
        )

    def _correction(self) -> np.ndarray | None:
        """Kalibr's model is a' = M_a a and w' = M_g C w + A C a, with C from accelerometer to gyro."""
        if "accelerometers" not in self._keys and "gyroscopes" not in self._keys:
            return None
        gyro_from_chip = self._rotation(self._matrix(3, "gyroscopes", "C_gyro_i"), "C_gyro_i")
        model = np.zeros((6, 6))
        model[ACCEL, ACCEL] = self._matrix(3, "accelerometers", "M")
        model[GYRO, GYRO] = self._matrix(3, "gyroscopes", "M") @ gyro_from_chip
        model[GYRO, ACCEL] = self._matrix(3, "gyroscopes", "A", default=0.0) @ gyro_from_chip
        stretches = np.linalg.svd(model, compute_uv=False)
        if stretches.max() > _WORST_SCALE or stretches.min() < 1 / _WORST_SCALE:
            raise self._error("its matrices M are too far from the identity to be a calibration")
        return np.linalg.inv(model)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, {self._name}: {cause}")

    def _finite(self, value: Any, key: str) -> float:
        try:
            # YAML 1.1 takes 1e-05 for text.
            if isinstance(value, int | float | str) and math.isfinite(number := float(value)):
                return number
        except (ValueError, OverflowError):
            pass
        raise self._error(f"{key} holds something that is not a number")

    def _number(self, key: str) -> float | None:
        return None if self._keys.get(key) is None else self._finite(self._keys[key], key)

    def _matrix(self, size: int, *keys: str, default: float = 1.0) -> np.ndarray:
        rows: Any = self._keys
        for key in keys:
            rows = rows.get(key) if isinstance(rows, dict) else rows
        if rows is None:
            return default * np.eye(size)
        name = ".".join(keys)
        if (
            not isinstance(rows, list)
            or [len(r) if isinstance(r, list) else 0 for r in rows] != [size] * size
        ):
            raise self._error(f"{name} must be {size} rows of {size} numbers")
        return np.array([[self._finite(value, name) for value in row] for row in rows])

    def _rotation(self, matrix: np.ndarray, key: str) -> np.ndarray:
        left, stretches, right = np.linalg.svd(matrix)
        if np.abs(stretches - 1).max() > 0.02 or np.linalg.det(matrix) < 0:
            raise self._error(f"{key} holds no rotation")
        return left @ right
