"""What a calibration file may hold, and a sentence for what it may not."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model, field_validator

from arraynav.calibration.model import NOISE, PARAMETERS
from arraynav.fusion.sensors.array import MAX_SENSORS

TEMPERATURE = "temperature_c"

# In each value's own unit, and wider than any working sensor needs. A noise of zero would weigh infinitely.
_STD_RANGE = 0.0, 1e3
_COLUMN_RANGES = dict.fromkeys(NOISE, (1e-12, 1e3)) | {TEMPERATURE: (-100.0, 200.0)}

_STRICT = ConfigDict(strict=True, allow_inf_nan=False)
_OWN_NUMBER = "each of `sensors` must have an `imu` number of its own"


def _range(name: str, part: str | None = None) -> tuple[float, float]:
    if part == "value":
        return -PARAMETERS[name].limit, PARAMETERS[name].limit
    return _STD_RANGE if part == "std" else _COLUMN_RANGES[name]


def _numbers(shape: tuple[int, ...], low: float, high: float, *, nulls: bool) -> Any:
    """The type of nested lists. With `nulls`, a number or a whole list may be null, for unknown."""
    kind: Any = Annotated[float, Field(ge=low, le=high)]
    if shape:
        item = _numbers(shape[1:], low, high, nulls=nulls)
        kind = Annotated[list[item], Field(min_length=shape[0], max_length=shape[0])]  # type: ignore[valid-type]
    return kind | None if nulls else kind


def _estimate(name: str) -> tuple[type[BaseModel], BaseModel]:
    """A parameter's type, and the nominal value of a sensor that lacks it."""
    shape = PARAMETERS[name].shape
    kind = create_model(
        name,
        __config__=_STRICT,
        value=(_numbers(shape, *_range(name, "value"), nulls=False), ...),
        std=(_numbers(shape, *_range(name, "std"), nulls=True), None),
    )
    return kind, kind(value=np.zeros(shape).tolist())


_SENSOR_FIELDS: dict[str, Any] = {
    "imu": (int, Field(gt=0)),
    **{name: _estimate(name) for name in PARAMETERS},
    **{name: (_numbers((), *_range(name), nulls=True), None) for name in _COLUMN_RANGES},
}
_Sensor: Any = create_model("Sensor", __config__=ConfigDict(**_STRICT, extra="forbid"), **_SENSOR_FIELDS)


class _Board(BaseModel):
    model_config = _STRICT

    model: str
    id: str | None = None


class Document(BaseModel):
    """All but `format` and `version`, which decide whether this applies. `units` is for people."""

    model_config = _STRICT

    board: _Board
    sensors: list[_Sensor] = Field(min_length=1, max_length=MAX_SENSORS)
    report: dict[str, Any] = Field(default_factory=dict)

    @field_validator("sensors")
    @classmethod
    def _distinct(cls, sensors: list[Any]) -> list[Any]:
        if len({sensor.imu for sensor in sensors}) < len(sensors):
            raise ValueError(_OWN_NUMBER)
        return sensors

    @field_validator("report", mode="before")
    @classmethod
    def _nothing_rests_on_it(cls, report: object) -> object:
        return report if isinstance(report, dict) else {}


def explain(error: ValidationError, document: Mapping[str, Any]) -> str:
    """The first mistake, with the IMU's own number in place of its position in the list."""
    problem = error.errors()[0]
    match problem["loc"]:
        case ("board", "id"):
            return "the board's `id` must be text, or null"
        case ("board", *_):
            return "`board` must hold a `model`"
        case ("sensors",) if problem["type"] != "value_error":
            return f"`sensors` must list 1 to {MAX_SENSORS} sensors"
        case ("sensors", index, str(name), *within) if name != "imu":
            return f"IMU {document['sensors'][index]['imu']}: {_in_sensor(problem, name, within)}"
    return _OWN_NUMBER


def _in_sensor(problem: Mapping[str, Any], name: str, within: list[Any]) -> str:
    if problem["type"] == "extra_forbidden":
        return f"unknown key {name!r}"
    if name in PARAMETERS and not within:
        return f"{name} must hold a `value` and a `std`"
    part, shape = (within[0], PARAMETERS[name].shape) if within else (None, ())
    place = f"{name} {part}" if part else name
    if problem["type"] == "missing" or problem["input"] is None:
        return f"{place} is missing a number"
    if 0 < len(within) <= len(shape):
        return f"{place} must be {' x '.join(map(str, shape))} numbers"
    low, high = _range(name, part)
    return f"{place} must be from {low:g} to {high:g}, not {problem['input']!r:.40}"
