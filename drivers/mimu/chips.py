"""The MIMU boards' chips: where they are, what a count means, and which place in a packet is whose."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from arraynav.drivers.frames import Sensors
from arraynav.drivers.mimu.kernel import COLUMNS, LIMITS, MATRICES, SLOT
from arraynav.drivers.mounting import Chip, turning
from arraynav.drivers.units import STANDARD_GRAVITY
from arraynav.firmware_protocol.openshoe import Parser, Raw, survey

ACCEL_STEP = STANDARD_GRAVITY / 2048
GYRO_STEP = math.radians(1 / 16.4)
FULL_SCALE = 32767
PITCH = 0.0063
_HEIGHT = 0.001
_UNDERSIDE = np.array([[0.0, -1, 0], [-1, 0, 0], [0, 0, -1]])

# m/s2. Uncalibrated chips agree within the first; a wrong orientation is evident beyond the second.
_AGREES = 1.5
_DISAGREES = 3.0


def stacked_pairs(places: Sequence[tuple[float, float]]) -> list[Chip]:
    """MPU-9150s at each (x, y), in pitches: an odd number on top of the board, and the next under it."""
    return [
        Chip(
            2 * pair + under + 1,
            position=(x * PITCH, y * PITCH, -_HEIGHT if under else _HEIGHT),
            board_from_chip=_UNDERSIDE if under else np.eye(3),
            gyro_limit=FULL_SCALE * GYRO_STEP,
            period=1e-3,
            accel_limit=FULL_SCALE * ACCEL_STEP,
        )
        for pair, (x, y) in enumerate(places)
        for under in (0, 1)
    ]


def conversion_table(sensors: Sensors) -> np.ndarray:
    table = np.empty((len(sensors.numbers), COLUMNS))
    matrices = turning(sensors).reshape(-1, 9)
    gyro_step = np.where(np.isfinite(sensors.gyro_noise), GYRO_STEP, np.nan)[:, None]
    table[:, SLOT] = np.arange(len(table))
    table[:, MATRICES:LIMITS] = np.hstack([matrices * ACCEL_STEP, matrices * gyro_step])
    table[:, LIMITS] = FULL_SCALE
    table[:, LIMITS + 1] = np.ceil(sensors.gyro_limit / GYRO_STEP - 1e-6)
    return table


class SwapCheck:
    """Some firmware sends the two chips of a pair in each other's place. Gravity shows it."""

    def __init__(self, numbers: Sequence[int], pairs: Sequence[tuple[int, int]], sensors: Sensors) -> None:
        triads = {number: index for index, number in enumerate(numbers) if not sensors.axes[index].any()}
        present = {pair: [triads[number] for number in pair if number in triads] for pair in pairs}
        self._others = [index for number, index in triads.items() if not any(number in p for p in pairs)]
        self.undecided = {pair: indices for pair, indices in present.items() if indices and self._others}
        self.swapped: list[tuple[int, int]] = []

    def judge(self, table: np.ndarray, accelerations: Callable[[np.ndarray], np.ndarray]) -> None:
        """Settle what one packet can, and mend `table`. `accelerations(table)` is that packet's (3, N)."""
        plain = accelerations(table)
        others = plain[:, self._others][:, np.isfinite(plain[0, self._others])]
        if not others.size:
            return
        reference = np.median(others, axis=1, keepdims=True)
        for pair, indices in list(self.undecided.items()):
            exchanged = _exchanged(table, indices)
            as_sent, as_swapped = (
                _distances(values[:, indices], reference) for values in (plain, accelerations(exchanged))
            )
            if not len(as_sent) or (as_sent.min() < _AGREES and as_swapped.min() > _DISAGREES):
                del self.undecided[pair]
            elif as_swapped.min() < _AGREES and as_sent.min() > _DISAGREES:
                del self.undecided[pair]
                self.swapped.append(pair)
                table[:] = exchanged


def _distances(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(values - reference, axis=0)
    return distances[np.isfinite(distances)]


def _exchanged(table: np.ndarray, indices: list[int]) -> np.ndarray:
    other = table.copy()
    if len(indices) == 2:
        other[indices, SLOT] = table[indices[::-1], SLOT]
    else:
        # Only its partner is in the packet, 2 mm away, and stands in for it.
        matrices = table[indices, MATRICES:LIMITS].reshape(6, 3)
        other[indices, MATRICES:LIMITS] = (matrices @ _UNDERSIDE).ravel()
    return other


def packet_kinds(data: bytes) -> list[tuple[int, bool]]:
    """The (IMUs, temperature) of the packets in these bytes: none, one, or two that cannot be told apart."""
    kinds = survey(data)
    if len(kinds) < 2:
        return kinds
    first = next((packet for packet in Parser(kinds[0][0]).feed(data) if isinstance(packet, Raw)), None)
    warm = _ends_in_temperatures(first.data) if first else None
    return [kind for kind in kinds if warm in (None, kind[1])]


def _ends_in_temperatures(packet: bytes) -> bool | None:
    """For a packet that may hold 7k IMUs, or 6k with temperatures: which? None if it does not show."""
    words = np.frombuffer(packet[8:-2], ">i2").astype(float).reshape(-1, 6)
    head, tail = np.split(words, [len(words) * 6 // 7])
    head = head[np.abs(head).max(axis=1) > 1]
    if not len(head) or np.abs(tail).max() <= 1:
        return None
    sizes = np.linalg.norm(words.reshape(-1, 2, 3), axis=2)[-len(tail) :]
    usual = np.median(np.linalg.norm(head.reshape(-1, 2, 3), axis=2), axis=0)
    if (np.abs(sizes - usual) < 400).all(axis=1).any():
        return False
    mounted = tail[np.abs(tail) > 1]
    # Chips on one board are within 10 degrees of each other, and between -40 and 85 degrees.
    return True if np.ptp(mounted) < 3400 and -25500 < mounted.mean() < 17000 else None
