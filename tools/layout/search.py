"""The best places for N accelerometers in a box."""

import itertools

import numpy as np

from arraynav.errors import InputError
from arraynav.fusion.sensors.array import MAX_SENSORS, Array, LayoutError
from arraynav.fusion.tan import Axes, cube, require_feasible

# Candidates along an edge of the box. An odd number includes its middle.
_POINTS_PER_EDGE = 65
# Metres. A longer side is a mistake of units.
_LONGEST_SIDE = 1000.0
_DIRECTIONS = np.array([d for d in itertools.product((0, 1, -1), repeat=3) if d > (0, 0, 0)], float)
# Sensors placed over all the starts, so that small layouts get more starts in the same time.
_PLACINGS = 96
# Beside about 1 for each sensor. It makes the matrix invertible before there are enough.
_LEAST_INFORMATION = 1e-6
# A share of the spacing, so that places exactly that far apart are allowed.
_ROUNDING = 1e-6
# Bounds the time. Sweeps end sooner once no sensor moves.
_MOST_SWEEPS = 20
# The share by which a move must gain, so that equal places do not swap for ever.
_LEAST_GAIN = 1e-4


def suggest(count: int, box: tuple[float, float, float], spacing: float, single_axis: bool = False) -> Array:
    """Triads or single axes, at least `spacing` metres apart, in a box centred on the origin.

    It minimises the summed variance of the angular acceleration and of the specific force over the box's
    radius (an A-optimal design), by moving one sensor at a time, from several seeded starts.
    Six single axes get Tan's cube, stretched to the box.
    """
    least, kind = (6, "single-axis accelerometers") if single_axis else (3, "triads")
    if not least <= count <= MAX_SENSORS:
        raise InputError(f"a layout takes {least} to {MAX_SENSORS} {kind}, not {count}")
    if not all(0 <= side <= _LONGEST_SIDE for side in box):
        raise InputError(f"each side of --box must be from 0 to {_LONGEST_SIDE:g} metres")
    if sorted(box)[1] <= 0:
        raise InputError("the box needs two sides above zero: sensors on a line cannot see rotation about it")
    if single_axis and count == 6 and min(box) >= 2 * spacing:
        # Six axes cannot measure the rate, so any trace of it in their angular acceleration feeds back.
        unit = cube(0.5)
        return Array(unit.positions * box, axes=unit.axes * box, gyro_noise=np.inf)
    places = _places(np.array(box), spacing)
    radius = np.linalg.norm(box) / 2
    turns = _DIRECTIONS if single_axis else np.zeros((1, 3))
    turns = turns / np.maximum(np.linalg.norm(turns, axis=1, keepdims=True), 1.0)
    positions, axes = np.repeat(places, len(turns), axis=0), np.tile(turns, (len(places), 1))
    directions = axes if single_axis else np.tile(np.eye(3), (len(places), 1))
    each = len(directions) // len(positions)
    owner = np.repeat(np.arange(len(positions)), each)
    rows = Axes(owner, positions[owner] / radius, directions).configuration.reshape(-1, each, 6)

    random = np.random.default_rng(0)
    tries = [_exchange(rows, positions, count, spacing, random) for _ in range(max(1, _PLACINGS // count))]
    _, chosen = min(tries, key=lambda found: (-len(found[1]), found[0]))
    if len(chosen) < count:
        raise InputError(
            f"found room for only {len(chosen)} sensors {spacing:g} m apart on the box's edges: "
            "ask for fewer, or for a smaller spacing"
        )
    array = Array(positions[sorted(chosen)], axes=axes[sorted(chosen)], gyro_noise=np.inf)
    try:
        require_feasible(array)
    except LayoutError as error:
        raise InputError(f"the box is too thin: {error}") from error
    return array


def _places(box: np.ndarray, spacing: float) -> np.ndarray:
    """Points on the box's edges. Information is convex in a sensor's place, so the inside is never better."""
    points = []
    for corner, axis in itertools.product(itertools.product((-0.5, 0.5), repeat=3), range(3)):
        edge = np.tile(corner, (int(min(box[axis] / spacing + 1e-9, _POINTS_PER_EDGE - 1)) + 1, 1))
        edge[:, axis] = np.linspace(-0.5, 0.5, len(edge))
        points.append(edge * box)
    return np.unique(np.concatenate(points).round(9) + 0.0, axis=0)


def _exchange(
    rows: np.ndarray, positions: np.ndarray, count: int, spacing: float, random: np.random.Generator
) -> tuple[float, list[int]]:
    """Fill, then move each sensor in turn to its best free candidate until none gains. Returns the cost."""
    information = _LEAST_INFORMATION * np.eye(6)
    blocked = np.zeros(len(rows), int)

    def place(candidate: int, sign: int) -> None:
        information[:] += sign * rows[candidate].T @ rows[candidate]
        blocked[:] += sign * (
            np.linalg.norm(positions - positions[candidate], axis=1) < spacing * (1 - _ROUNDING)
        )

    def gains() -> np.ndarray:
        """By how much each candidate would lower the covariance's trace (Woodbury's identity)."""
        spread = rows @ np.linalg.inv(information)
        inner = np.eye(rows.shape[1]) + spread @ rows.swapaxes(1, 2)
        return np.where(blocked, -np.inf, (spread * np.linalg.solve(inner, spread)).sum(axis=(1, 2)))

    chosen: list[int] = []
    while len(chosen) < count:
        if blocked.all():
            return np.inf, chosen
        # The first few fall at random, so that the starts differ.
        chosen.append(
            int(random.choice(np.flatnonzero(blocked == 0)) if len(chosen) < 6 else gains().argmax())
        )
        place(chosen[-1], 1)
    for _ in range(_MOST_SWEEPS):
        before = list(chosen)
        for i, candidate in enumerate(before):
            place(candidate, -1)
            gain = gains()
            chosen[i] = int(gain.argmax()) if gain.max() > gain[candidate] * (1 + _LEAST_GAIN) else candidate
            place(chosen[i], 1)
        if chosen == before:
            break
    return float(np.trace(np.linalg.inv(information))), chosen


def as_toml(array: Array) -> str:
    """`[[board.sensor]]` entries, to paste under a `[[board]]`."""
    entries = []
    for number, (position, axis) in enumerate(zip(array.positions, array.axes, strict=True), 1):
        entry = f"[[board.sensor]]\nnumber = {number}\nposition = {position.round(6).tolist()}\n"
        entries.append(entry + (f"axis = {axis.round(6).tolist()}\n" if axis.any() else ""))
    return "\n".join(entries)
