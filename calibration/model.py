"""The error model of a board's sensors, in each chip's own axes.

A triad reads (I + scale) x truth + bias + drift x (temperature - reference). The diagonal of `scale` holds
the scale errors, and the rest the misalignment. Every parameter is zero for a nominal sensor.
"""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np

from arraynav.errors import InputError
from arraynav.fusion.sensors.alignment import (
    COLUMNS,
    PARTS,
    UNKNOWN_GAIN,
    UNKNOWN_LAG,
    UNKNOWN_POSITION,
    UNKNOWN_ROTATION,
)
from arraynav.number_lists import format_numbers

if TYPE_CHECKING:
    from dataclasses import Field
    from typing import ClassVar


class Parameter(NamedTuple):
    shape: tuple[int, ...]
    unit: str
    prior: float
    """The deviation to expect of a sensor that was never calibrated."""
    limit: float
    """No working sensor is this far from nominal."""


PARAMETERS = {
    "accel_bias": Parameter((3,), "m/s2", 0.5, 10.0),
    "accel_scale": Parameter((3, 3), "1", 0.02, 0.3),
    "gyro_bias": Parameter((3,), "rad/s", 0.05, 2.0),
    "gyro_scale": Parameter((3, 3), "1", 0.02, 0.3),
    "position_offset": Parameter((3,), "m", 0.002, 1.0),
    "accel_drift": Parameter((3,), "m/s2/K", 0.02, 1.0),
    "gyro_drift": Parameter((3,), "rad/s/K", 0.003, 0.1),
    "clock_error": Parameter((), "1", 0.004, 0.03),
    # Against the other IMUs, after the corrections above. They are not applied, but start self-alignment.
    "lag": Parameter((), "s", UNKNOWN_LAG, 1.0),
    "rotation": Parameter((3,), "rad", UNKNOWN_ROTATION, 7.0),
    "shift": Parameter((3,), "m", UNKNOWN_POSITION, 100.0),
    "accel_gain": Parameter((3, 3), "1", UNKNOWN_GAIN, 1.0),
    "gyro_gain": Parameter((3, 3), "1", UNKNOWN_GAIN, 1.0),
}

# How far each may have changed since it was stored. Separate clocks start differently each time.
_ALIGNMENT_CHANGE = {"lag": 0.005, "rotation": 0.003, "shift": 0.002, "accel_gain": 0.002, "gyro_gain": 0.002}

NOISE = {
    "accel_noise": "m/s2",
    "gyro_noise": "rad/s",
    "accel_density": "m/s2/sqrt(Hz)",
    "gyro_density": "rad/s/sqrt(Hz)",
    "accel_instability": "m/s2",
    "gyro_instability": "rad/s",
    "accel_walk": "m/s3/sqrt(Hz)",
    "gyro_walk": "rad/s2/sqrt(Hz)",
}

# A bias changes from one day to the next by about this share of an uncalibrated one.
_REPEATABILITY = 0.2
# A fraction: the scale error to expect where none was determined.
_UNCALIBRATED_SCALE = 0.005


class Sensors(Protocol):
    """What calibration needs of `drivers.frames.Sensors`."""

    __dataclass_fields__: "ClassVar[dict[str, Field[Any]]]"

    @property
    def numbers(self) -> tuple[int, ...]: ...
    @property
    def positions(self) -> np.ndarray: ...
    @property
    def body_from_chip(self) -> np.ndarray: ...
    @property
    def axes(self) -> np.ndarray: ...
    @property
    def accel_noise(self) -> np.ndarray: ...
    @property
    def gyro_noise(self) -> np.ndarray: ...
    @property
    def accel_bias(self) -> np.ndarray: ...
    @property
    def gyro_bias(self) -> np.ndarray: ...
    @property
    def chip_period(self) -> np.ndarray: ...


AnySensors = TypeVar("AnySensors", bound=Sensors)


class Estimate(NamedTuple):
    """One parameter of every sensor; the first index is the sensor."""

    value: np.ndarray
    std: np.ndarray
    """NaN where the parameter was not determined, and so stays nominal."""

    @classmethod
    def nominal(cls, name: str, count: int) -> "Estimate":
        shape = (count, *PARAMETERS[name].shape)
        return cls(np.zeros(shape), np.full(shape, np.nan))


def turned(rotations: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each sensor's scalar, vector or matrix in other axes."""
    if values.ndim == 3:
        return rotations @ values @ rotations.transpose(0, 2, 1)
    return np.einsum("kij,kj->ki", rotations, values) if values.ndim == 2 else values


def turned_std(rotations: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Likewise the deviations of independent elements."""
    return np.sqrt(turned(rotations**2, std**2))


@dataclass(frozen=True)
class Calibration:
    """What is known of one board's sensors. Chip axes keep it true however the board is mounted."""

    model: str
    numbers: tuple[int, ...]
    board_id: str | None = None
    estimates: dict[str, Estimate] = field(default_factory=dict)
    """By name in `PARAMETERS`; one that is absent is nominal."""
    noise: dict[str, np.ndarray] = field(default_factory=dict)
    """By name in `NOISE`, one value for each sensor; NaN where it was not measured."""
    temperature: np.ndarray | None = None
    """Each sensor's reference temperature, Celsius; NaN where unknown."""
    report: dict[str, Any] = field(default_factory=dict)
    """Residuals before and after, for people to read."""
    source: str = "the calibration"
    """What messages call it."""

    def estimate(self, name: str) -> Estimate:
        return self.estimates.get(name) or Estimate.nominal(name, len(self.numbers))

    def in_body(self, name: str, sensors: Sensors) -> np.ndarray:
        return turned(sensors.body_from_chip, self.estimate(name).value)

    @property
    def reference(self) -> np.ndarray:
        return np.full(len(self.numbers), np.nan) if self.temperature is None else self.temperature

    @property
    def scale_std(self) -> float:
        """The deviation left in the scale and misalignment of the array's mean, as a fraction."""
        kinds = ("accel", "gyro") if "gyro_bias" in self.estimates else ("accel",)
        stds = (self.estimate(f"{kind}_scale").std for kind in kinds)
        return max(
            float(np.median(np.nan_to_num(std, nan=_UNCALIBRATED_SCALE), axis=0).max()) for std in stds
        )

    def measured(self, name: str) -> np.ndarray:
        return self.noise.get(name, np.full(len(self.numbers), np.nan))

    def matching(self, model: str, numbers: tuple[int, ...], exactly: bool = False) -> "Calibration":
        """The part for these sensors, in their order. Another model's or other IMUs' file is refused."""
        if model != self.model:
            raise InputError(f"{self.source} is for a {self.model} board, not a {model}: calibrate this one")
        if missing := [number for number in numbers if number not in self.numbers]:
            raise InputError(
                f"{self.source} is for IMUs {format_numbers(self.numbers)}, and has nothing for IMUs "
                f"{format_numbers(missing)}: change `imus`, or calibrate these"
            )
        if exactly and len(numbers) < len(self.numbers):
            held, asked = format_numbers(self.numbers), format_numbers(numbers)
            raise InputError(f"{self.source} holds IMUs {held}, not only {asked}")
        rows = [self.numbers.index(number) for number in numbers]
        return replace(
            self,
            numbers=tuple(numbers),
            estimates={name: Estimate(e.value[rows], e.std[rows]) for name, e in self.estimates.items()},
            noise={name: values[rows] for name, values in self.noise.items()},
            temperature=None if self.temperature is None else self.temperature[rows],
        )

    def check_board(self, board_id: str | None) -> None:
        """Refuse another board. A raw dump carries no id, and neither does a calibration made from one."""
        if board_id and self.board_id and board_id.lower() != self.board_id.lower():
            raise InputError(
                f"{self.source} is for board {self.board_id!r}, but this is board {board_id!r}: "
                "use this board's file, or calibrate it"
            )

    def refine(self, sensors: AnySensors) -> AnySensors:
        """The sensors as the filter should see them once their readings are corrected."""
        changes = {
            "positions": sensors.positions + self.in_body("position_offset", sensors),
            "axes": sensing_axes(sensors.axes, self.in_body("accel_scale", sensors)),
        }
        for kind in ("accel", "gyro"):
            nominal, measured = getattr(sensors, f"{kind}_noise"), self.measured(f"{kind}_noise")
            changes[f"{kind}_noise"] = np.where(np.isfinite(nominal + measured), measured, nominal)
            nominal, std = getattr(sensors, f"{kind}_bias"), self.estimate(f"{kind}_bias").std.max(axis=1)
            changes[f"{kind}_bias"] = np.fmin(nominal, np.hypot(std, _REPEATABILITY * nominal))
        if self.aligned:
            changes["alignment"] = self._alignment(sensors)
        return replace(sensors, **changes)

    @property
    def aligned(self) -> bool:
        return any(name in self.estimates for name in PARTS)

    def _alignment(self, sensors: Sensors) -> np.ndarray:
        rows = np.empty((len(self.numbers), 2, COLUMNS))
        for name, columns in PARTS.items():
            std = np.hypot(
                turned_std(sensors.body_from_chip, self.estimate(name).std), _ALIGNMENT_CHANGE[name]
            )
            for which, part in enumerate((self.in_body(name, sensors), std)):
                rows[:, which, columns] = (
                    part.diagonal(axis1=1, axis2=2) if part.ndim == 3 else part.reshape(len(part), -1)
                )
        return rows


def sensing_axes(axes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The true direction of each single-axis accelerometer, and zero for a triad."""
    directions = axes + np.einsum("ki,kij->kj", axes, scale)
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    return directions / np.where(lengths > 0, lengths, 1.0)


def gains(axes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """(N, 3, 3) that undo `scale`. A single-axis reading comes out along its true direction."""
    result = np.linalg.inv(np.eye(3) + scale)
    single = axes.any(axis=1)
    sensed = (axes + np.einsum("ki,kij->kj", axes, scale))[single]
    result[single] = sensed[:, :, None] * axes[single, None, :] / (sensed**2).sum(axis=1)[:, None, None]
    return result
