"""The filter, as Python sees it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arraynav.fusion.aids import position as fixes
from arraynav.fusion.core.layout import ATTITUDE, HEADING, OPTIONAL, POSITION, RATE, VELOCITY
from arraynav.fusion.core.levelling import ANY_HEADING
from arraynav.fusion.maths.algebra import skew
from arraynav.fusion.measurement import Measurement
from arraynav.fusion.pose import POSE
from arraynav.fusion.sensors.array import Array
from arraynav.fusion.sensors.fault_diagnosis import FAULTS
from arraynav.fusion.set_up import new_state
from arraynav.fusion.settings import Settings, Start
from arraynav.fusion.tick import run_frames

_FARTHEST = 1e8  # metres
_SUREST = 1e-4  # metres: no fix is believed more than this
_STOCK = 128
# Looked up once: `run` is called for every frame, and its own overhead is a third of a tick.
_contiguous, _INT, _FLOAT, _BOOL = np.ascontiguousarray, np.dtype(np.int64), np.dtype(float), np.dtype(bool)
_REMEMBERED = 64  # fixes, for telling a duplicate from one out of order


def position_fix(time_ns: int, position: ArrayLike, std: ArrayLike) -> Measurement:
    """What the arguments of `Navigator.add_fix` stand for."""
    return Measurement(
        "position", "position", time_ns, *(tuple(np.ravel(x).tolist()) for x in (position, std))
    )


class Navigator:
    """Turns frames of an array's readings into poses.

    Raises `LayoutError` if the array cannot serve the model in `settings`.
    """

    def __init__(self, array: Array, settings: Settings | None = None, start: Start | None = None) -> None:
        self._state = new_state(array, settings or Settings(), start)
        self._f = self._state.view(np.recarray)[0]
        self._count = len(array)
        self._name_states()
        self._stock, self._used = np.empty(_STOCK, POSE), 0
        # Views, because looking a field up in a record costs more than a tick.
        q = self._state["fixes"]
        self._queue, self._taken, self._queued, self._counts = (
            q["queue"][0],
            q["taken"],
            q["queued"],
            q["counts"][0],
        )

    def prepare(self) -> None:
        """Compile the tick now, or load it from the cache, instead of at the first frame."""
        self.run(np.empty(0, np.int64), np.empty((0, 6, self._count)))

    def run(self, time_ns: ArrayLike, readings: ArrayLike, clipped: ArrayLike | None = None) -> np.ndarray:
        """Take M frames, and return their M poses as rows of `POSE`.

        time_ns: (M,) integers, increasing.
        readings: (M, 6, N): ax ay az gx gy gz of each sensor in body axes, m/s2 and rad/s, NaN if missing.
        clipped: (M, 6, N), true where a reading is saturated. Default: gyros at or past their limit.
        """
        times = _contiguous(time_ns, _INT)
        if times is not time_ns and not np.array_equal(times, np.ravel(time_ns)):
            raise ValueError("time_ns must be one row of whole nanoseconds")
        values = _contiguous(readings, _FLOAT)
        marks = self._past_limit(values) if clipped is None else _contiguous(clipped, _BOOL)
        # numpy is slow to allocate one record, so the rows are cut from a stock.
        first = self._used
        last = self._used = first + len(times)
        if last > _STOCK:
            self._stock, first, last = np.empty(max(len(times), _STOCK), POSE), 0, len(times)
            self._used = last
        poses = self._stock[first:last]
        if not (
            times.ndim == 1
            and values.ndim == marks.ndim == 3
            and _kernel(self._state, times, values, marks, poses)
        ):
            raise ValueError(
                f"for {len(times)} times, readings need the shape {(len(times), 6, self._count)}"
            )
        return poses

    def _past_limit(self, readings: np.ndarray) -> np.ndarray:
        clipped = np.zeros(readings.shape, np.bool_)
        if readings.shape[1:] == (6, self._count):
            clipped[:, 3:] = np.abs(readings[:, 3:]) >= self._f.sensors.limit[: self._count]
        return clipped

    def add(self, measurement: Measurement) -> None:
        self.add_fix(measurement.time_ns, measurement.value, measurement.std)

    def add_fix(self, time_ns: int, position: ArrayLike, std: ArrayLike) -> None:
        """Queue a position fix, with one deviation or three, on the frames' clock.

        It counts at its own time, if that is at most half a second past. At most 256 fixes can wait for
        their frames. A fix that cannot be used is only counted: see `fix_counts`.
        """
        point, spread = np.ravel(position).tolist(), np.ravel(std).tolist()
        if len(spread) == 1:
            spread *= 3
        sound = len(point) == len(spread) == 3 and all(abs(value) < _FARTHEST for value in point)
        if not (sound and all(0 <= value < _FARTHEST for value in spread) and abs(time_ns) < 2**62):
            self._counts[fixes.INVALID] += 1
            return
        self._enqueue(int(time_ns), point, [max(value, _SUREST) for value in spread])

    def add_fixes(self, time_ns: ArrayLike, position: ArrayLike, std: ArrayLike) -> None:
        """`add_fix` for K fixes: times (K,), positions (K, 3), and deviations (), (K,) or (K, 3)."""
        times, points = np.asarray(time_ns, np.int64), np.asarray(position, float)
        spreads = np.asarray(std, float)
        spreads = np.broadcast_to(spreads[:, None] if spreads.ndim == 1 else spreads, points.shape)
        queued = int(self._queued[0])
        newest = [self._queue["time_ns"][(queued - 1) % fixes.QUEUE]] if queued else []
        plain = (
            points.shape == (len(times), 3)
            and queued + len(times) - self._taken[0] <= fixes.QUEUE
            and (np.diff(np.concatenate([np.array(newest, np.int64), times])) > 0).all()
            and ((np.abs(points) < _FARTHEST) & (spreads >= _SUREST) & (spreads < _FARTHEST)).all()
        )
        if not plain:
            for fix in zip(times.tolist(), points, spreads, strict=True):
                self.add_fix(*fix)
            return
        places = np.arange(queued, queued + len(times)) % fixes.QUEUE
        for field, values in (("time_ns", times), ("position", points), ("std", spreads)):
            self._queue[field][places] = values
        self._queued[0] += len(times)

    def _enqueue(self, time_ns: int, position: list[float], std: list[float]) -> None:
        taken, queued, times = int(self._taken[0]), int(self._queued[0]), self._queue["time_ns"]
        place = queued
        while place > taken and times[(place - 1) % fixes.QUEUE] > time_ns:
            place -= 1
        if place and times[(place - 1) % fixes.QUEUE] >= time_ns:
            recent = times[np.arange(max(0, place - _REMEMBERED), place) % fixes.QUEUE]
            self._counts[fixes.DUPLICATE if time_ns in recent else fixes.OUT_OF_ORDER] += 1
            return
        if queued - taken == fixes.QUEUE:
            # The one farthest ahead makes room, so that wrong times cannot block the queue.
            self._counts[fixes.EARLY] += 1
            if place == queued:
                return
            queued -= 1
        for k in range(queued, place, -1):
            self._queue[k % fixes.QUEUE] = self._queue[(k - 1) % fixes.QUEUE]
        self._queue[place % fixes.QUEUE] = time_ns, position, std
        self._queued[0] = queued + 1

    @property
    def fix_counts(self) -> dict[str, int]:
        """What became of the fixes; `resets` is how often the estimate gave way to them."""
        return dict(zip(fixes.COUNTS, self._counts.tolist(), strict=True))

    @property
    def innovation(self) -> tuple[int, np.ndarray, np.ndarray] | None:
        """The last fix's time, its distance from the prediction, and that distance's expected deviation."""
        last = self._state["fixes"]["last"][0]
        return (
            (int(last["time_ns"]), last["position"].copy(), last["std"].copy()) if last["std"].any() else None
        )

    @property
    def faults(self) -> dict[int, str]:
        """The sensors left out, by index, each with its fault."""
        codes = self._state["isolation"]["fault"][0, : self._count]
        return {int(k): FAULTS[codes[k]] for k in np.flatnonzero(codes)}

    def covariance(self) -> tuple[list[str], np.ndarray]:
        """The errors' names and covariance. Orientation errors are turns about the world's axes."""
        f, size = self._state[0], self._size
        matrix = f["cov"][:size, :size].copy()
        if f["fixes"]["anchored"] and not f["fixes"]["heading_known"]:
            matrix[HEADING, HEADING] = max(matrix[HEADING, HEADING], ANY_HEADING)
        if (origin := f["origin"]).any():
            shift, r = np.eye(size), f["world_from_body"]
            for block, arm in ((POSITION, origin), (VELOCITY, np.cross(f["rate"], origin))):
                shift[block : block + 3, ATTITUDE : ATTITUDE + 3] = skew(tuple(-r @ arm))
            if f["has_rate"]:
                shift[VELOCITY : VELOCITY + 3, RATE : RATE + 3] = r @ skew(tuple(-origin))
            matrix = shift @ matrix @ shift.T
        matrix = matrix[self._shown][:, self._shown]
        return list(self._names), 0.5 * (matrix + matrix.T)

    def biases(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each sensor error that the filter estimates, with its deviation. A reading is truth plus bias."""
        f = self._state[0]
        values, deviations = f["x"].copy(), np.sqrt(np.abs(f["cov"].diagonal()))
        motion = ("orientation", "velocity", "position", "angular_velocity")
        return {name: (values[at], deviations[at]) for name, at in self._blocks.items() if name not in motion}

    def _name_states(self) -> None:
        f = self._f
        self._size = int(f.base_size)
        places = {"orientation": ATTITUDE, "velocity": VELOCITY, "position": POSITION}
        places |= {name: int(f.at[name]) for name in OPTIONAL if f.at[name] < self._size}
        labels = {name: [label for label in OPTIONAL.get(name, "xyz") if label != "spare"] for name in places}
        self._blocks = {name: slice(first, first + len(labels[name])) for name, first in places.items()}
        self._names = [f"{name}_{label}" for name in places for label in labels[name]]
        self._shown = np.concatenate([np.arange(at.start, at.stop) for at in self._blocks.values()])


def _first_call(*arguments: np.ndarray) -> Any:
    """Compile, and from then on skip the dispatcher, whose look at the types costs a third of a tick."""
    global _kernel
    dispatcher: Any = run_frames
    # Typed afresh, since a caller's arrays may be read-only.
    _kernel = dispatcher.compile(
        tuple(dispatcher.typeof_pyval(np.empty((0,) * a.ndim, a.dtype)) for a in arguments)
    )
    return _kernel(*arguments)


_kernel: Callable[..., Any] = _first_call
