"""From chips on a board to sensors in the body."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arraynav.drivers.frames import Frames, Sensors
from arraynav.drivers.settings import BoardSettings, SensorSettings
from arraynav.errors import InputError
from arraynav.number_lists import format_numbers

_BANDWIDTH = 0.25
"""Of a chip's own rate, about what its filter passes. A board that skips samples is no quieter than that."""


@dataclass(frozen=True)
class Chip:
    """One sensor as its driver knows it, in the board's axes and SI units. `Sensors` explains the fields."""

    number: int
    position: ArrayLike = (0.0, 0.0, 0.0)
    board_from_chip: ArrayLike = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    axis: ArrayLike = (0.0, 0.0, 0.0)
    accel_noise: float = 0.04
    gyro_noise: float = 0.003
    """`math.inf` for a chip with no gyro."""
    accel_bias: float = 0.3
    gyro_bias: float = 0.02
    gyro_limit: float = math.inf
    period: float = 0.0
    accel_limit: float = math.inf
    """m/s2. It finds the saturated readings in a CSV file that does not mark them."""


def select(settings: BoardSettings, chips: Sequence[Chip], rates_hz: ArrayLike = 0.0) -> list[Chip]:
    """The chips that `imus` names, with what the configuration says of each.

    `rates_hz` turns noise densities into deviations: one rate, or each chip's for accelerometer and gyro.
    """
    rates = dict(
        zip((chip.number for chip in chips), np.broadcast_to(rates_hz, (len(chips), 2)).tolist(), strict=True)
    )
    known = {chip.number: chip for chip in chips}
    entries = {entry.number: entry for entry in settings.sensor}
    for key, numbers in (("imus", settings.imus or ()), ("[[board.sensor]]", entries)):
        if absent := [number for number in numbers if number not in known]:
            raise InputError(
                f"{key} names sensor {absent[0]}, but this {settings.model} board has only "
                f"{format_numbers(tuple(sorted(known)))}"
            )
    return [_configured(known[n], settings, entries.get(n), rates[n]) for n in settings.imus or known]


def _configured(
    chip: Chip, settings: BoardSettings, entry: SensorSettings | None, rates_hz: list[float]
) -> Chip:
    changes: dict[str, Any] = {}
    has_gyro = math.isfinite(chip.gyro_noise) and not (entry and entry.axis)
    least_hz = _BANDWIDTH / chip.period if chip.period else 0.0
    for part in filter(None, (settings, entry)):
        for kind, rate_hz in zip(("accel", "gyro"), rates_hz, strict=True):
            if noise := part.noise(kind, max(rate_hz, least_hz)):
                changes[f"{kind}_noise"] = noise
            if (bias := getattr(part, f"{kind}_bias")) is not None:
                changes[f"{kind}_bias"] = bias
    if settings.gyro_limit_dps:
        changes["gyro_limit"] = min(chip.gyro_limit, math.radians(settings.gyro_limit_dps))
    if entry:
        placed = {"position": entry.position, "board_from_chip": entry.rotation(), "axis": entry.axis}
        changes |= {key: value for key, value in placed.items() if value is not None}
    if not has_gyro:
        changes["gyro_noise"] = math.inf
    return replace(chip, **changes)


def mount(settings: BoardSettings, chips: Sequence[Chip]) -> Sensors:
    """Place selected chips in the body, and give them their numbers in the array."""

    def each(key: str) -> np.ndarray:
        return np.array([getattr(chip, key) for chip in chips], float)

    body_from_board = settings.rotation()
    if body_from_board is None:
        body_from_board = np.eye(3)
    body_from_chip = body_from_board @ each("board_from_chip")
    axes = np.einsum("nij,nj->ni", body_from_chip, each("axis"))
    lengths = np.linalg.norm(axes, axis=1, keepdims=True)
    return Sensors(
        numbers=tuple(chip.number + (settings.first_sensor or 1) - 1 for chip in chips),
        positions=each("position") @ body_from_board.T + (settings.position or 0.0),
        body_from_chip=body_from_chip,
        axes=axes / np.where(lengths > 0, lengths, 1.0),
        accel_noise=each("accel_noise"),
        gyro_noise=each("gyro_noise"),
        accel_bias=each("accel_bias"),
        gyro_bias=each("gyro_bias"),
        gyro_limit=each("gyro_limit"),
        chip_period=each("period"),
    )


def turning(sensors: Sensors) -> np.ndarray:
    """(N, 3, 3) from a chip's three values to its reading in the body. A single axis keeps only its own."""
    along = sensors.axes[:, :, None] * sensors.axes[:, None, :]
    matrices = (
        np.where(sensors.axes.any(axis=1, keepdims=True).reshape(-1, 1, 1), along, np.eye(3))
        @ sensors.body_from_chip
    )
    return np.where(np.abs(matrices) < 1e-12, 0.0, matrices)


class Turner:
    """Makes frames in the body from readings in each chip's axes."""

    def __init__(self, sensors: Sensors) -> None:
        self._matrices = np.ascontiguousarray(turning(sensors).transpose(2, 1, 0))
        self._contributes = self._matrices != 0
        self._gyro_limit = sensors.gyro_limit
        self._no_gyro = np.flatnonzero(~np.isfinite(sensors.gyro_noise))

    def __call__(
        self,
        time_ns: np.ndarray,
        values: np.ndarray,
        saturated: np.ndarray | None = None,
        temperature: np.ndarray | None = None,
    ) -> Frames:
        """`values` and `saturated` are (M, 6, N), or (M, 3, N) without gyros; `temperature` is (M, N)."""
        count, rows, sensors = values.shape
        over = np.zeros(values.shape, bool) if saturated is None else saturated.copy()
        if rows == 6:
            over[:, 3:] |= np.abs(values[:, 3:]) >= self._gyro_limit
        shape = (count, rows // 3, 3, 1, sensors)
        readings = np.full((count, 6, sensors), np.nan)
        # Term by term, since a library's sum may take another order for a block of another size.
        terms = values.reshape(shape) * self._matrices
        readings[:, :rows] = (terms[:, :, 0] + terms[:, :, 1] + terms[:, :, 2]).reshape(values.shape)
        clipped = np.zeros(readings.shape, bool)
        if over.any():
            clipped[:, :rows] = (over.reshape(shape) & self._contributes).any(axis=2).reshape(values.shape)
        if rows == 6 and len(self._no_gyro):
            readings[:, 3:, self._no_gyro] = np.nan
            clipped[:, 3:, self._no_gyro] = False
        if temperature is None:
            temperature = np.full((count, sensors), np.nan)
        return Frames(time_ns, readings, clipped, np.ascontiguousarray(temperature, float))
