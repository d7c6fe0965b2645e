"""The calibration file: versioned JSON, written whole or not at all."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from arraynav.calibration.model import NOISE, PARAMETERS, Calibration, Estimate
from arraynav.calibration.schema import TEMPERATURE, Document, explain
from arraynav.errors import InputError
from arraynav.files import atomic_output
from arraynav.text import read_text

FORMAT = "arraynav-calibration"
VERSION = 2
"""It added the alignment. A file without one is still written as version 1, which older releases read."""

_INNERMOST_LIST = re.compile(r"\[\n[^][{}\"]*\]")


def save(calibration: Calibration, path: Path) -> None:
    units = {name: PARAMETERS[name].unit for name in calibration.estimates}
    document = {
        "format": FORMAT,
        "version": VERSION if calibration.aligned else 1,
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
        entry[TEMPERATURE] = calibration.temperature[k]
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
    if version not in range(1, VERSION + 1):
        raise InputError(f"{path}: `version` must be 1 or {VERSION}")
    try:
        return _calibration(Document.model_validate(document), str(path))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, document)}") from error


def _calibration(document: Document, source: str) -> Calibration:
    """A key that any sensor has is kept for all of them."""
    sensors = document.sensors
    given = {name for sensor in sensors for name in sensor.model_fields_set}

    def column(name: str) -> np.ndarray:
        return np.array([getattr(sensor, name) for sensor in sensors], float)

    def estimate(name: str) -> Estimate:
        each = [getattr(sensor, name) for sensor in sensors]
        stds = [_filled(one.std, PARAMETERS[name].shape) for one in each]
        return Estimate(np.array([one.value for one in each]), np.array(stds, float))

    return Calibration(
        model=document.board.model,
        numbers=tuple(sensor.imu for sensor in sensors),
        board_id=document.board.id,
        estimates={name: estimate(name) for name in PARAMETERS if name in given},
        noise={name: column(name) for name in NOISE if name in given},
        temperature=column(TEMPERATURE) if TEMPERATURE in given else None,
        report=document.report,
        source=source,
    )


def _filled(item: Any, shape: tuple[int, ...]) -> Any:
    """Nested lists in which a null list has become a list of nulls."""
    return [_filled(part, shape[1:]) for part in item or [None] * shape[0]] if shape else item
