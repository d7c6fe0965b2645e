"""What every reader of a log gives: a file's or a topic's samples, with the stamps that the logger wrote."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from arraynav.drivers.frames import Counters
from arraynav.drivers.settings import BoardSettings
from arraynav.drivers.units import ACCEL_UNITS, GYRO_UNITS
from arraynav.errors import InputError
from arraynav.tables.table import Skipped

CHANNELS = 8
ACCEL, GYRO, READINGS, TEMPERATURE, MARKS = slice(0, 3), slice(3, 6), slice(0, 6), 6, 7
TRIADS = {"accel": ACCEL, "gyro": GYRO}
UNITS = {"accel": ACCEL_UNITS, "gyro": GYRO_UNITS}
SI = {"accel": "m/s2", "gyro": "rad/s"}
FROM_FORWARD_RIGHT_DOWN = (1.0, -1.0, -1.0)
"""The signs that turn an aircraft's axes into ours, which are forward, left and up."""

_RAILS = (32767, -32768)
"""The counts at which a 16-bit sensor saturates."""


class UnknownColumns(InputError):
    """No header and no key says where the readings are, or their time."""


class Samples(NamedTuple):
    """M rows of N sensors, in each sensor's own axes."""

    places: np.ndarray
    """(M,) the line, or the message's number."""
    time_ns: np.ndarray
    values: np.ndarray
    """(M, 8, N): the six readings, the temperature, and the bits of saturation. NaN where there is none."""
    counts: np.ndarray
    """(M,) the sensor's count of its samples; NaN if the log has none."""

    def take(self, rows: np.ndarray | slice) -> "Samples":
        return Samples(*(part[rows] for part in self))


def joined(blocks: Iterable[Samples]) -> Samples:
    return Samples(*map(np.concatenate, zip(*blocks, strict=True)))


@dataclass(slots=True)
class LogCounters(Counters):
    skipped_lines: int = 0
    """Lines and messages that were no row of finite readings."""
    backward_timestamps: int = 0
    """Rows that were left out, or moved, since their time was out of order."""


@dataclass
class Tally:
    """What one pass over a source has met."""

    counters: LogCounters = field(default_factory=LogCounters)
    skipped: Skipped = field(default_factory=Skipped)
    backward: Skipped = field(default_factory=Skipped)
    infinite: Skipped = field(default_factory=Skipped)
    """Rows in which only some of the sensors were lost."""
    clock: Literal["", "bursts", "rounded", "rate_hz"] = ""
    """Why the rows were spaced evenly, if they were."""
    wraps: int = 0
    first_ns: int | None = None
    last_ns: int = 0
    done: float = 0.0
    """The share of the source that has been read."""


class Unit(NamedTuple):
    name: str
    told_by: Literal["key", "header", "logger", "readings", "default"]
    scale: float | tuple[float, float, float] | None = None
    """One count, in this unit."""

    @property
    def is_guess(self) -> bool:
        return self.told_by in ("logger", "default")


def unit_of(kind: str, settings: BoardSettings, otherwise: Unit) -> Unit:
    """The configuration has the say. A scale alone gives the unit that the log names, or else SI."""
    name, scale = getattr(settings, f"{kind}_unit"), getattr(settings, f"{kind}_scale")
    if name is None and scale is None:
        return otherwise
    return Unit(name or (otherwise.name if otherwise.told_by == "header" else SI[kind]), "key", scale)


class LogSource(ABC):
    """It can be read any number of times, each in bounded memory."""

    def __init__(self, path: Path, name: str) -> None:
        self.path = path
        self.name = name
        """The file's name, or the topic."""
        self.title = name
        """The same, without a file's suffix."""
        self.logger = ""
        """The program that wrote it, if that shows."""
        self.numbers = [1]
        """Its sensors, as the log counts them."""
        self.units = {kind: Unit(name, "logger") for kind, name in SI.items()}
        """One for each kind of sensor that it holds."""
        self.signs: dict[str, tuple[float, ...]] = {}
        """For each kind, what turns the logger's axes into ours."""
        self.clock = "the stamps"
        """Where the time comes from, as a message names it."""
        self.time_unit = Unit("ns", "logger")
        self.tick_ns = 1.0
        """One count of the stamps. Zero if the rows have none."""
        self.day_ns = 0
        """The midnight from which a time of day counts."""
        self.exact = False
        """Whether arraynav wrote it, so that its stamps and units need no second look."""
        self.calibrated = False
        self.may_start_cut = False
        self.is_gravity = False
        """Whether it holds only the gravity that a phone has taken out of its accelerometer's file."""
        self.placement: tuple[np.ndarray, np.ndarray] | None = None
        """Its position and its rotation in the body, if the log tells."""

    @abstractmethod
    def _written(self, tally: Tally) -> Iterator[Samples]:
        """Blocks that are never empty, with the numbers as the logger wrote them."""

    def place(self, number: int) -> str:
        """How a message names one of `Samples.places`."""
        return f"{self.path}, {self.name}, message {number}"

    def label(self, channel: int, sensor: int = 0) -> str:
        return f"{'the acceleration' if channel < GYRO.start else 'the rate'} in {self.name}"

    def error(self, number: int, cause: str) -> InputError:
        return InputError(f"{self.place(number)}: {cause}")

    def empty(self) -> InputError:
        return InputError(f"{self.path}: {self.name} has no readings")

    def has(self, kind: str, sensor: int) -> bool:
        return kind in self.units

    def drop_gyro(self, sensor: int) -> None:
        del self.units["gyro"]

    def keep(self, numbers: Sequence[int]) -> None:
        """Read only these sensors."""
        self.numbers = list(numbers)

    def factors(self) -> np.ndarray:
        """(6, N), from the written numbers to SI."""
        factors = np.ones((6, len(self.numbers)))
        for kind, unit in self.units.items():
            factors[TRIADS[kind]] = UNITS[kind][unit.name]
        return factors

    def read(self, tally: Tally) -> Iterator[Samples]:
        """In SI units and our axes."""
        factors, counted = self.factors(), np.zeros((6, 1), bool)
        for kind, unit in self.units.items():
            factors[TRIADS[kind]] *= np.multiply(unit.scale or 1.0, self.signs.get(kind, 1.0)).reshape(-1, 1)
            counted[TRIADS[kind]] = unit.scale is not None
        for samples in self._written(tally):
            values = samples.values
            values[:, MARKS] = np.nan_to_num(values[:, MARKS]).clip(0, 63)
            if counted.any():
                mark(values, np.isin(values[:, READINGS], _RAILS) & counted)
            with np.errstate(over="ignore", invalid="ignore"):
                values[:, READINGS] *= factors
            yield samples


def mark(values: np.ndarray, saturated: np.ndarray) -> None:
    """Add the saturated readings (M, 6, N) to the marks of `Samples.values`."""
    values[:, MARKS] = values[:, MARKS].astype(int) | (saturated << np.arange(6)[:, None]).sum(axis=1)


def marked(values: np.ndarray) -> np.ndarray:
    """The inverse of `mark`."""
    return values[:, MARKS:].astype(int) >> np.arange(6)[:, None] & 1 == 1
