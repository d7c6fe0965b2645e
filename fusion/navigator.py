"""The filter, as Python sees it."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from arraynav.fusion.aids.sources import COUNTS, INVALID, LEFT_OUT, UNUSED, OwnState
from arraynav.fusion.aids.wheels import MOUNTING
from arraynav.fusion.core.layout import (
    ABSENT,
    ANY_HEADING,
    ATTITUDE,
    HEADING,
    OPTIONAL,
    POSITION,
    RATE,
    VELOCITY,
)
from arraynav.fusion.core.modes.reasons import REASONS
from arraynav.fusion.core.modes.state import LOG
from arraynav.fusion.maths.algebra import Vec, skew
from arraynav.fusion.maths.borrowing import ANYTHING
from arraynav.fusion.measurement import ORDERS, Measurement
from arraynav.fusion.pose import POSE
from arraynav.fusion.queue import Queue, as_numbers
from arraynav.fusion.sensors.alignment import Alignment
from arraynav.fusion.sensors.alignment_set_up import learnt_alignment
from arraynav.fusion.sensors.array import Array
from arraynav.fusion.sensors.fault_diagnosis import FAULTS
from arraynav.fusion.set_up import link, link_orders, new_state
from arraynav.fusion.set_up_aids import give_order, origin_of, own_states
from arraynav.fusion.settings import Settings, Start
from arraynav.fusion.state import STATE
from arraynav.fusion.tick import OVERFLOWED, UNFIT, run_frames

_STOCK = 512
_REASONS = tuple(REASONS)


def position_fix(time_ns: int, position: ArrayLike, std: ArrayLike) -> Measurement:
    """What the arguments of `Navigator.add_fix` stand for."""
    return Measurement("position", "position", time_ns, as_numbers(position), as_numbers(std))


class Navigator:
    """Turns frames of an array's readings into poses.

    Raises `LayoutError` if the array cannot serve the model in `settings`.
    """

    def __init__(self, array: Array, settings: Settings | None = None, start: Start | None = None) -> None:
        self._settings = settings = settings or Settings()
        self._state = new_state(array, settings, start)
        self._f = self._state.view(np.recarray)[0]
        self._count = len(array)
        self._name_states()
        self._stock, self._used = np.empty(_STOCK, POSE), 0
        self._queue = Queue(self._state, settings)
        self._findings = self._state["findings"][0]
        self._logged = self._state["findings"]["logged"]
        self._kernel: Callable[..., int] = self._link_and_run
        self._measuring = False

    def prepare(self) -> None:
        """Compile the tick now, or load it from the cache, instead of at the first frame."""
        self._expect_measurements()
        self._queue.addresses("position")
        link_orders(self._state, ahead=True)
        self.run(np.empty(0, np.int64), np.empty((0, 6, self._count)))

    def _link_and_run(self, *arguments: object) -> int:
        self._link()
        return self._kernel(*arguments)

    def _link(self) -> None:
        link(self._state, self._settings.motion, self._measuring)
        self._queue.link()
        self._kernel = _compiled_tick()

    def _expect_measurements(self) -> None:
        if not self._measuring:
            self._measuring, self._kernel = True, self._link_and_run

    def run(self, time_ns: ArrayLike, readings: ArrayLike, clipped: ArrayLike | None = None) -> np.ndarray:
        """Take M frames, and return their M poses as rows of `POSE`.

        time_ns: (M,) integers, increasing.
        readings: (M, 6, N): ax ay az gx gy gz of each sensor in body axes, m/s2 and rad/s, NaN if missing.
        clipped: (M, 6, N), true where a reading is saturated. Default: gyros at or past their limit.
        """
        # numpy is slow to allocate one record, so the rows are cut from a stock.
        first = self._used
        last = self._kernel(self._state, time_ns, readings, clipped, self._stock, first)
        if last < 0:
            if last == UNFIT:
                first, last = self._run_converted(time_ns, readings, clipped)
            if last == OVERFLOWED:
                raise RuntimeError("the filter's list of shears or of terms is too short for this model")
        self._used = last
        return self._stock[first:last]

    def _run_converted(
        self, time_ns: ArrayLike, readings: ArrayLike, clipped: ArrayLike | None
    ) -> tuple[int, int]:
        """For frames that are not yet plain arrays, or a stock that has run out."""
        times = np.ascontiguousarray(time_ns, np.int64)
        if times is not time_ns and not np.array_equal(times, np.ravel(time_ns)):
            raise ValueError("time_ns must be one row of whole nanoseconds")
        values = np.ascontiguousarray(readings, float)
        marks = self._past_limit(values) if clipped is None else np.ascontiguousarray(clipped, bool)
        if self._used + len(times) > len(self._stock):
            self._stock, self._used = np.empty(max(len(times), _STOCK), POSE), 0
        # To numpy a C long long equals an int64, and is left as it is. To the tick it is another type.
        last = self._kernel(self._state, times.view(np.int64), values, marks, self._stock, self._used)
        if last == UNFIT:
            raise ValueError(
                f"for {len(times)} times, readings need the shape {(len(times), 6, self._count)}"
            )
        return self._used, last

    def _past_limit(self, readings: np.ndarray) -> np.ndarray:
        clipped = np.zeros(readings.shape, np.bool_)
        if readings.shape[1:] == (6, self._count):
            clipped[:, 3:] = np.abs(readings[:, 3:]) >= self._f.sensors.limit[: self._count]
        return clipped

    def add(self, measurement: Measurement) -> None:
        """Queue a measurement of any kind, as `add_fix` does a fix, or give an order."""
        if measurement.kind in ORDERS:
            compass = self._queue.places.get(("magnetic", measurement.source))
            self._queue.strays += not give_order(self._f, measurement, compass)
            link_orders(self._state)
        else:
            self._expect_measurements()
            self._queue.add(measurement)

    @property
    def origin(self) -> Vec | None:
        """The world's, as in `Settings`."""
        return origin_of(self._f)

    def add_fix(self, time_ns: int, position: ArrayLike, std: ArrayLike) -> None:
        """Queue a position fix, with one deviation or three, on the frames' clock.

        It counts at its own time, if that is at most half a second past. At most 256 fixes can wait for
        their frames. A fix that cannot be used is only counted: see `fix_counts`.
        """
        self.add(position_fix(time_ns, position, std))

    def add_fixes(self, time_ns: ArrayLike, position: ArrayLike, std: ArrayLike) -> None:
        """`add_fix` for K fixes: times (K,), positions (K, 3), and deviations (), (K,) or (K, 3)."""
        times, points = np.asarray(time_ns, np.int64), np.asarray(position, float)
        spreads = np.asarray(std, float)
        spreads = np.broadcast_to(spreads[:, None] if spreads.ndim == 1 else spreads, points.shape)
        self._expect_measurements()
        self._queue.add_many("position", "position", times, points, spreads)

    @property
    def fix_counts(self) -> dict[str, int]:
        """What became of the fixes; `resets` is how often the estimate gave way to them."""
        counts = self._queue.records["counts"][self._position_sources()].sum(axis=0)
        counts[INVALID] += self._queue.strays
        return dict(zip(COUNTS[:UNUSED], counts[:UNUSED].tolist(), strict=True))

    @property
    def innovation(self) -> tuple[int, np.ndarray, np.ndarray] | None:
        """The last fix's time, its distance from the prediction, and that distance's expected deviation."""
        each = self._queue.records["innovation"][self._position_sources()]
        each = each[each["std"].any(axis=1)]
        if not len(each):
            return None
        last = each[each["time_ns"].argmax()]
        return int(last["time_ns"]), last["value"].copy(), last["std"].copy()

    def _position_sources(self) -> list[int]:
        return [place for (kind, _), place in self._queue.places.items() if kind == "position"]

    @property
    def sources(self) -> list[dict[str, Any]]:
        """Each source's kind, name and counts, its last innovation, and what has been found of its errors.

        `disagreeing_s` is the seconds of the last minute or so in which it disagreed with the estimate.
        """
        return [self._describe(kind, name, place) for (kind, name), place in self._queue.places.items()]

    def _describe(self, kind: str, name: str, place: int) -> dict[str, Any]:
        record, innovation, estimates = self._queue.records[place], None, {}
        if (last := record["innovation"])["std"].any():
            axes = list(zip(last["value"].tolist(), last["std"].tolist(), strict=True))[
                : self._queue.sizes[kind]
            ]
            innovation = {
                "time_ns": int(last["time_ns"]),
                "value": [value if std < LEFT_OUT else None for value, std in axes],
                "std": [std if std < LEFT_OUT else None for _, std in axes],
            }
        if place < len(self._settings.sources):
            source = self._settings.sources[place]
            estimates = self._estimates(int(record["first"]), own_states(source))
            if "delay" in estimates:
                estimates["delay"]["value"] += source.delay
        return {
            "kind": kind,
            "name": name,
            **dict(zip(COUNTS, record["counts"].tolist(), strict=True)),
            "disagreeing_s": float(record["trouble"]),
            "innovation": innovation,
            "estimates": estimates,
        }

    @property
    def mounting(self) -> dict[str, dict[str, float]] | None:
        """Of a wheeled body: the IMU's pitch and yaw in it, and what else has been found of it."""
        return None if self._f.at.mounting == ABSENT else self._estimates(int(self._f.at.mounting), MOUNTING)

    def _estimates(self, first: int, states: Sequence[OwnState]) -> dict[str, dict[str, float]]:
        x, cov = self._state["x"][0], self._state["cov"][0]
        return {
            state.name: {"value": float(x[place]), "std": math.sqrt(abs(cov[place, place]))}
            for place, state in enumerate(states, first)
        }

    @property
    def resets(self) -> dict[str, int]:
        """How often the filter has started some part of its estimate afresh, by reason."""
        return dict(zip(REASONS, self._findings["resets"].tolist(), strict=True))

    def resets_since(self, count: int) -> tuple[int, list[tuple[int, str]]]:
        """How many resets there have been, and the time and reason of the newest after the first `count`."""
        logged = self._logged.item()
        rows = [self._findings["log"][k % LOG] for k in range(max(count, logged - LOG), logged)]
        return logged, [(int(time_ns), _REASONS[reason]) for time_ns, reason in rows]

    @property
    def faults(self) -> dict[int, str]:
        """The sensors left out, by index, each with its fault."""
        codes = self._state["isolation"]["fault"][0, : self._count]
        return {int(k): FAULTS[codes[k]] for k in np.flatnonzero(codes)}

    @property
    def alignment(self) -> Alignment | None:
        """What the IMUs have learnt of each other so far; None if they do not align themselves."""
        f = self._state[0]
        return learnt_alignment(f["aligner"], self._count) if f["sensors"]["aligned"] else None

    @property
    def noise(self) -> np.ndarray:
        """(2, N): the deviation of one sample of each accelerometer and gyro; infinite for one not used.

        IMUs that align themselves measure it, as the white noise that would drift as fast.
        """
        f, n = self._state[0], self._count
        weight = f["sensors"]["full_weight"][:, :n]
        variance = np.divide(1.0, weight, out=np.full(weight.shape, np.inf), where=weight > 0)
        if f["sensors"]["aligned"]:
            measured = f["aligner"]["noise"][:, :n].reshape(2, 3, n).mean(axis=1)
            variance = np.where((weight > 0) & (f["aligner"]["lessons"][:, :n] > 0), measured, variance)
        return np.sqrt(variance)

    @property
    def rate_walk(self) -> tuple[float, np.ndarray] | None:
        """Without gyros: the rad/s that recent noise adds to the rate in a second, and the worst axis."""
        f = self._state[0]
        if f["has_gyro"] or not f["sensors"]["geometry"]["sees_rotation"]:
            return None
        variances, axes = np.linalg.eigh(f["sensors"]["geometry"]["noise"][3:, 3:])
        variance = variances[-1] * max(1.0, f["stillness"]["noise_met"]) * f["period"]
        return float(np.sqrt(variance)), axes[:, -1]

    def covariance(self) -> tuple[list[str], np.ndarray]:
        """The errors' names and covariance. Orientation errors are turns about the world's axes."""
        f, size = self._state[0], self._size
        matrix = f["cov"][:size, :size].copy()
        stated = np.maximum(matrix.diagonal()[:RATE] + f["spread"], f["floor"])
        matrix[range(RATE), range(RATE)] = stated
        if f["findings"]["oriented"] and not f["findings"]["heading_known"]:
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
        places |= {name: int(f.at[name]) for name in OPTIONAL if f.at[name] < f.at.sources}
        labels = {name: [label for label in OPTIONAL.get(name, "xyz") if label != "spare"] for name in places}
        self._blocks = {name: slice(first, first + len(labels[name])) for name, first in places.items()}
        self._names = [f"{name}_{label}" for name in places for label in labels[name]]
        self._shown = np.concatenate([np.arange(at.start, at.stop) for at in self._blocks.values()])


@cache
def _compiled_tick() -> Callable[..., int]:
    """The tick without its dispatcher, whose look at the types costs a third of a tick."""
    dispatcher: Any = run_frames
    state, poses, first = map(dispatcher.typeof_pyval, (np.empty(0, STATE), np.empty(0, POSE), 0))
    return cast(Callable[..., int], dispatcher.compile((state, *[ANYTHING] * 3, poses, first)))
