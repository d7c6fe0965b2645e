"""One `[[board]]` entry of the configuration: every key of every kind of board."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from arraynav.drivers.units import ACCEL_UNITS, GYRO_UNITS, STANDARD_GRAVITY, TIME_UNITS, unit_named

MAX_SENSOR_NUMBER = 256


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Deviation = Annotated[Number, Field(ge=0)]
SensorNumber = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1, le=MAX_SENSOR_NUMBER)]
Vector = tuple[Number, Number, Number]
Column = str | Annotated[int, Field(ge=1)]
"""A CSV column: its header, or its place counted from 1."""
Names = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(_listed)]

NOISE_KEYS = {
    "accel": ("accel_noise", "accel_noise_density", "accel_noise_density_ug"),
    "gyro": ("gyro_noise", "gyro_noise_density", "gyro_noise_density_dps"),
}
"""Three ways to say the same: for one sample, as a density in SI, and as a density in a data sheet's unit."""
_DATA_SHEET_UNITS = {"accel": 1e-6 * STANDARD_GRAVITY, "gyro": math.radians(1)}
_COLUMN_KEYS = {"accel_columns", "gyro_columns", "temperature_column"}
_UNIT_KEYS = {f"{kind}_{key}" for kind in ("time", "accel", "gyro") for key in ("unit", "scale")}
_PLACE_KEYS = {"files", "topics", "aiding_topics", "time_column"}
_CSV_KEYS = _COLUMN_KEYS | _UNIT_KEYS | _PLACE_KEYS | {"time_offset", "accel_limit_g"}
_BMA180_KEYS = {"range_g", "bandwidth_hz", "trigger"}
_GYRO_KEYS = {*NOISE_KEYS["gyro"], "gyro_bias", "gyro_limit_dps"}
_FOREIGN_KEYS = {
    "mimu4444": _CSV_KEYS | _BMA180_KEYS | {"options"},
    "mimu22bt": _CSV_KEYS | _BMA180_KEYS | {"options"},
    "bma180": _CSV_KEYS | _GYRO_KEYS | {"options"},
    # `port` is unused offline for every model, so a log's entry may carry it too.
    "csv": _BMA180_KEYS | {"options", "baud"},
}


def parse_numbers(text: str) -> tuple[int, ...]:
    """Read a list such as "3-6,27-30" into rising numbers."""
    numbers: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-\u2013]\s*(\d{1,9})\s*)?", part)
        if not found:
            raise ValueError(f'{text!r} is not a list of numbers and ranges, such as "3-6,27-30"')
        first, last = int(found[1]), int(found[2] or found[1])
        if not 1 <= first <= last <= MAX_SENSOR_NUMBER:
            raise ValueError(f"{part.strip()!r} must rise, within 1 to {MAX_SENSOR_NUMBER}")
        numbers += range(first, last + 1)
    if twice := [number for number in numbers if numbers.count(number) > 1]:
        raise ValueError(f"{text!r} names {twice[0]} twice")
    return tuple(sorted(numbers))


class _Part(BaseModel):
    """The keys that a board and a sensor share. A board is placed in the body, a sensor on its board."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    position: Vector | None = None
    """Metres."""
    orientation: tuple[Number, ...] | tuple[Vector, Vector, Vector] | None = None
    """Parent-from-part: a quaternion x y z w, or the three rows of a rotation matrix."""
    rpy_deg: Vector | None = None
    """The same as roll, pitch and yaw: Rz(yaw) Ry(pitch) Rx(roll)."""
    accel_noise: Positive | None = None
    """m/s2, the deviation of one sample."""
    gyro_noise: Positive | None = None
    """rad/s, likewise."""
    accel_noise_density: Positive | None = None
    """m/s2 for each root hertz."""
    gyro_noise_density: Positive | None = None
    """rad/s for each root hertz."""
    accel_noise_density_ug: Positive | None = None
    gyro_noise_density_dps: Positive | None = None
    accel_bias: Deviation | None = None
    """m/s2, the deviation of the uncalibrated bias."""
    gyro_bias: Deviation | None = None
    """rad/s, likewise."""
    accel_columns: Annotated[tuple[Column, ...], Field(min_length=1, max_length=3)] | None = None
    """x y z, or the one column of a single-axis sensor."""
    gyro_columns: tuple[Column, Column, Column] | None = None
    temperature_column: Column | None = None
    kalibr_imu: str | None = None
    """The entry of the board's Kalibr file that describes it, such as "imu1"."""

    @model_validator(mode="after")
    def _one_rotation(self) -> Self:
        if self.orientation is not None and self.rpy_deg is not None:
            raise ValueError("give orientation or rpy_deg, not both")
        self.rotation()
        return self

    @model_validator(mode="after")
    def _one_noise(self) -> Self:
        for keys in NOISE_KEYS.values():
            if len(given := [key for key in keys if getattr(self, key)]) > 1:
                raise ValueError(f"give {given[0]} or {given[1]}, not both")
        return self

    def noise(self, kind: str, rate_hz: float) -> float | None:
        """The deviation of one "accel" or "gyro" sample at this rate, if it is stated in any way."""
        sample, density, as_printed = (getattr(self, key) for key in NOISE_KEYS[kind])
        density = as_printed * _DATA_SHEET_UNITS[kind] if as_printed else density
        return density * math.sqrt(rate_hz) if density else sample

    def rotation(self) -> np.ndarray | None:
        """Parent-from-part as a matrix, if one is given."""
        if self.rpy_deg is not None:
            matrix = _from_angles(*np.radians(self.rpy_deg))
        elif self.orientation is not None:
            matrix = _from_orientation(np.array(self.orientation))
        else:
            return None
        # Right angles must give exact zeros, or a saturated axis would taint the other two.
        return np.where(np.abs(matrix - matrix.round()) < 1e-12, matrix.round(), matrix) + 0.0

    def _given(self) -> set[str]:
        fields = type(self).model_fields.items()
        return {
            key for key, field in fields if getattr(self, key) != field.get_default(call_default_factory=True)
        }


def _from_angles(roll: float, pitch: float, yaw: float) -> np.ndarray:
    (cr, cp, cy), (sr, sp, sy) = np.cos([roll, pitch, yaw]), np.sin([roll, pitch, yaw])
    about_x = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return about_z @ about_y @ about_x


def _from_orientation(values: np.ndarray) -> np.ndarray:
    if values.shape == (3, 3):
        left, stretch, right = np.linalg.svd(values)
        if np.abs(stretch - 1).max() > 0.02 or np.linalg.det(values) < 0:
            raise ValueError("orientation is no rotation: its rows must be right-handed unit vectors")
        return left @ right
    if values.shape != (4,):
        raise ValueError("orientation is a quaternion [x, y, z, w] or a 3 by 3 matrix; angles go in rpy_deg")
    length = math.hypot(*values)
    if abs(length - 1) > 0.02:
        raise ValueError(f"orientation must be a unit quaternion [x, y, z, w], but has length {length:.3g}")
    x, y, z, w = values / length
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


class SensorSettings(_Part):
    """One `[[board.sensor]]` entry. What it gives replaces what the driver knows of that sensor."""

    number: SensorNumber
    """On its own board, counted from 1."""
    axis: Vector | None = None
    """Makes it a single-axis accelerometer along this direction of the chip."""

    @field_validator("axis")
    @classmethod
    def _has_direction(cls, axis: Vector | None) -> Vector | None:
        if axis is not None and not 1e-9 < math.hypot(*axis) < 1e9:
            raise ValueError("axis must be a direction, such as [0, 0, 1]")
        return axis


class BoardSettings(_Part):
    """A key left as None takes the driver's default."""

    model: str
    name: Annotated[str, Field(min_length=1, max_length=64)] | None = None
    port: Annotated[str, Field(min_length=1)] = "auto"
    baud: Annotated[int, Field(ge=50, le=20_000_000)] | None = None
    imus: tuple[int, ...] | None = None
    """The board's sensors to use, counted from 1."""
    first_sensor: SensorNumber | None = None
    """The array's number for this board's sensor 1. By default it follows the boards before it."""
    rate_hz: Positive | None = None
    temperature: bool | None = None
    """Whether to ask for temperatures."""
    calibration: Path | None = None
    gyro_limit_dps: Positive | None = None
    sensor: tuple[SensorSettings, ...] = ()

    range_g: Positive | None = None
    bandwidth_hz: Positive | None = None
    trigger: Literal["none", "leader", "follower"] | None = None

    files: Annotated[Names, Field(min_length=1, max_length=2 * MAX_SENSOR_NUMBER)] | None = None
    """In the capture's folder."""
    topics: Annotated[Names, Field(min_length=1)] | None = None
    """The IMU's, in a bag or a ULog."""
    aiding_topics: Names | None = None
    kalibr: Path | None = None
    time_column: Column | None = None
    time_unit: str | None = None
    accel_unit: str | None = None
    gyro_unit: str | None = None
    time_scale: Annotated[Number, Field(ge=1e-12, le=1e6)] | None = None
    """One count of the time column, in `time_unit`."""
    accel_scale: Number | Vector | None = None
    """One count in `accel_unit`: for all axes, or for each."""
    gyro_scale: Number | Vector | None = None
    time_offset: Annotated[Number, Field(gt=-4e9, lt=4e9)] | None = None
    """Seconds added to the stamps."""
    accel_limit_g: Positive | None = None

    options: dict[str, Any] = Field(default_factory=dict)
    """For a driver from another package."""

    @field_validator("model")
    @classmethod
    def _plain_model(cls, model: str) -> str:
        return model.strip().lower()

    @field_validator("imus", mode="before")
    @classmethod
    def _numbers(cls, value: Any) -> tuple[int, ...] | None:
        if value is None or (isinstance(value, str) and value.strip().lower() == "all"):
            return None
        return parse_numbers(",".join(map(str, value)) if isinstance(value, list | tuple) else str(value))

    @field_validator("time_unit", "accel_unit", "gyro_unit")
    @classmethod
    def _known_unit(cls, text: str | None, info: Any) -> str | None:
        units = list({"time_unit": TIME_UNITS, "accel_unit": ACCEL_UNITS}.get(info.field_name, GYRO_UNITS))
        if text is not None and unit_named(text) not in units:
            raise ValueError(f"{text!r} is not one of {', '.join(units)}")
        return text and unit_named(text)

    @field_validator("accel_scale", "gyro_scale")
    @classmethod
    def _usable_scale(cls, scale: float | Vector | None) -> float | Vector | None:
        if scale is not None and not np.all((np.abs(scale) > 1e-12) & (np.abs(scale) < 1e12)):
            raise ValueError("a scale is the size of one count, and cannot be zero or huge")
        return scale

    def misplaced_key(self) -> str | None:
        """What is wrong, if a key belongs to another kind of board."""
        given = self._given().union(*(sensor._given() for sensor in self.sensor))
        foreign = given & _FOREIGN_KEYS.get(self.model, _CSV_KEYS | _BMA180_KEYS)
        return f"{min(foreign)} does not apply to model {self.model!r}" if foreign else None

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        # Any other model may be mistyped. The registry knows, and judges the keys once it has found it.
        if self.model in _FOREIGN_KEYS and (fault := self.misplaced_key()):
            raise ValueError(fault)
        names_one = self.kalibr_imu or any(sensor.kalibr_imu for sensor in self.sensor)
        if self.model != "csv" and names_one and not self.kalibr:
            raise ValueError("kalibr_imu needs kalibr too, the file that it is in")
        numbers = [sensor.number for sensor in self.sensor]
        if twice := [number for number in numbers if numbers.count(number) > 1]:
            raise ValueError(f"sensor {twice[0]} has two entries")
        return self
