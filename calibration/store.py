"""The calibration file: versioned JSON, written whole or not at all."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.calibration.model import NOISE, PARAMETERS, Calibration, Estimate
from arraynav.errors import InputError
from arraynav.files import atomic_output
from arraynav.fusion.sensors.array import MAX_SENSORS
from arraynav.text import read_text

FORMAT = "arraynav-calibration"
VERSION = 1

_INNERMOST_LIST = re.compile(r"\[\n[^][{}\"]*\]")


def save(calibration: Calibration, path: Path) -> None:
    units = {name: PARAMETERS[name].unit for name in calibration.estimates}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "board": {"model": calibration.model, "id": calibration.board_id},
        "units": units | {name: NOISE[name] for name in calibration.noise},
        "report": calibration.report,
        "sensors": [_sensor(calibration, k) for k in range(len(calibration.numbers))],
    }
    text = json.dumps(_rounded(document), indent=1, allow_nan=False)
    text = _INNERMOST_LIST.sub(lambda found: json.dumps(json.loads(found[0])), text)
    with atomic_output(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _sensor(calibration: Calibration, k: int) -> dict[str, Any]:
    entry: dict[str, Any] = {"imu": calibration.numbers[k]}
    for name, (value, std) in calibration.estimates.items():
        entry[name] = {"value": value[k], "std": std[k]}
    if calibration.temperature is not None:
        entry["temperature_c"] = calibration.temperature[k]
    return entry | {name: values[k] for name, values in calibration.noise.items()}


def _rounded(item: Any) -> Any:
    """Plain values, with seven digits, and null for NaN."""
    item = item.tolist() if hasattr(item, "tolist") else item
    if isinstance(item, dict):
        return {key: _rounded(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_rounded(value) for value in item]
    if isinstance(item, float):
        return float(f"{item:.7g}") + 0.0 if math.isfinite(item) else None
    return item


def load(path: Path) -> Calibration:
    """Read a calibration file. `Calibration.matching` and `check_board` then tie it to a board."""
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not a calibration file") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a calibration file: `arraynav calibrate` writes one")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{path} has version {version}, and this arraynav reads up to {VERSION}: upgrade arraynav"
        )
    try:
        if version != VERSION:
            raise ValueError(f"`version` must be {VERSION}")
        return _parse(document, str(path))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error


def _parse(document: dict[str, Any], source: str) -> Calibration:
    board, entries, report = document.get("board"), document.get("sensors"), document.get("report")
    if not isinstance(board, dict) or not isinstance(board.get("model"), str):
        raise ValueError("`board` must hold a `model`")
    if not isinstance(board.get("id"), str | None):
        raise ValueError("the board's `id` must be text, or null")
    if not isinstance(entries, list) or not 1 <= len(entries) <= MAX_SENSORS:
        raise ValueError(f"`sensors` must list 1 to {MAX_SENSORS} sensors")
    numbers = tuple(entry.get("imu", 0) if isinstance(entry, dict) else 0 for entry in entries)
    if not all(type(number) is int and number > 0 for number in numbers) or len(set(numbers)) < len(numbers):
        raise ValueError("each of `sensors` must have an `imu` number of its own")
    keys = {key for entry in entries for key in entry}
    if unknown := keys - {"imu", "temperature_c", *PARAMETERS, *NOISE}:
        raise ValueError(f"a sensor has the unknown key {min(unknown)!r}")
    estimates = {
        name: Estimate(*map(np.array, zip(*(_estimate(entry, name) for entry in entries), strict=True)))
        for name in PARAMETERS
        if name in keys
    }
    return Calibration(
        model=board["model"],
        numbers=numbers,
        board_id=board.get("id"),
        estimates=estimates,
        noise={name: _column(entries, name, 1e-12, 1e3) for name in NOISE if name in keys},
        temperature=_column(entries, "temperature_c", -100, 200) if "temperature_c" in keys else None,
        report=report if isinstance(report, dict) else {},
        source=source,
    )


def _estimate(entry: dict[str, Any], name: str) -> tuple[np.ndarray, np.ndarray]:
    shape, _, _, limit = PARAMETERS[name]
    place = f"IMU {entry['imu']}: {name}"
    item = entry.get(name, {"value": np.zeros(shape).tolist()})
    if not isinstance(item, dict):
        raise ValueError(f"{place} must hold a `value` and a `std`")
    value = _numbers(item.get("value"), shape, f"{place} value", -limit, limit)
    if np.isnan(value).any():
        raise ValueError(f"{place} value is missing a number")
    return value, _numbers(item.get("std"), shape, f"{place} std", 0, 1e3)


def _column(entries: list[dict[str, Any]], name: str, low: float, high: float) -> np.ndarray:
    return np.array([_numbers(e.get(name), (), f"IMU {e['imu']}: {name}", low, high) for e in entries])


def _numbers(item: Any, shape: tuple[int, ...], place: str, low: float, high: float) -> np.ndarray:
    """Numbers of a given shape and range, with NaN for null."""
    if item is None:
        return np.full(shape, np.nan)
    if shape and isinstance(item, list) and len(item) == shape[0]:
        return np.array([_numbers(part, shape[1:], place, low, high) for part in item])
    if shape:
        raise ValueError(f"{place} must be {' x '.join(map(str, shape))} numbers")
    if type(item) not in (int, float) or not low <= item <= high:
        raise ValueError(f"{place} must be from {low:g} to {high:g}, not {item!r:.40}")
    return np.array(float(item))
