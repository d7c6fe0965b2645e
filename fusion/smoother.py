"""A Rauch-Tung-Striebel smoother over the live filter, in bounded memory.

A forward pass stores the filter's state at the start of each stretch of frames. The stretches are then run
again from last to first, keeping each frame's covariance only for as long as its stretch is smoothed.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple, Protocol

import numpy as np

from arraynav.fusion.core.error_state import Estimate, inject
from arraynav.fusion.core.layout import HEADING, MOVING, POSITION, RATE, SIZE, VELOCITY
from arraynav.fusion.maths.algebra import mat_at, put_mat
from arraynav.fusion.maths.jit import entry
from arraynav.fusion.maths.records import dtype_of, laid_out
from arraynav.fusion.maths.so3 import exp_so3
from arraynav.fusion.measurement import Measurement
from arraynav.fusion.navigator import Navigator, position_fix
from arraynav.fusion.pose import POSE, Flag
from arraynav.fusion.pose_output import write_pose
from arraynav.fusion.sensors.array import Array
from arraynav.fusion.settings import Settings, Start
from arraynav.fusion.state import blank_state
from arraynav.spool import Spool

Block = tuple[np.ndarray, np.ndarray, np.ndarray, Sequence[Measurement]]
"""The times, readings and clipping of some frames, and the measurements to add before them."""

_STRETCH = 256  # frames
_ESTIMATE = dtype_of(Estimate)
_TRACE = laid_out((name, _ESTIMATE[name]) for name in _ESTIMATE.names or () if name != "tracing")
_ALIGNING, _HEADING_UNKNOWN = int(Flag.ALIGNING), int(Flag.HEADING_UNKNOWN)
_JITTER = 1e-13  # on the diagonal of a correlation matrix, for states that rounding has made dependent


class _Later(NamedTuple):
    """What the frame after this one passes back."""

    trace: np.ndarray
    error: np.ndarray
    cov: np.ndarray
    aligning: bool
    time_ns: int


class Store(Protocol):
    """Holds the recording between the passes."""

    def put(self, value: Any) -> int: ...

    def get(self, place: int) -> Any: ...


class _Memory(list[Any]):
    def put(self, value: Any) -> int:
        self.append(value)
        return len(self) - 1

    def get(self, place: int) -> Any:
        return self[place]


def smooth(
    array: Array,
    settings: Settings,
    blocks: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray, Sequence[tuple[int, Any, Any]]]],
    start: Start | None = None,
    scratch: IO[bytes] | None = None,
    advance: Callable[[int], object] = lambda frames: None,
) -> Iterator[np.ndarray]:
    """Yield blocks of `POSE` rows in which every frame draws on the whole recording.

    Each block is the three arguments of `Navigator.run`, and the arguments of the `add_fix` calls that come
    before it. `scratch` is a private, empty file that holds the recording meanwhile; the default is memory.
    `advance` is told of the frames done in the backward pass, which takes most of the time.
    """
    smoother = Smoother(array, settings, start, Spool(scratch) if scratch else _Memory())
    smoother.forward((*block[:3], [position_fix(*fix) for fix in block[3]]) for block in blocks)
    yield from smoother.backward(advance)


class Smoother:
    """Call `forward`, then iterate `backward`."""

    def __init__(self, array: Array, settings: Settings, start: Start | None, store: Store) -> None:
        self._set_up, self._store = (array, settings, start), store
        self.navigator = Navigator(array, settings, start)
        """The live filter. After `forward` it has the counts and faults of the whole recording."""
        self._stretches: list[int] = []
        self._states: list[int] = []

    def forward(self, blocks: Iterable[Block]) -> None:
        for stretch in _stretches(blocks):
            self._stretches.append(self._store.put(stretch))
            self._states.append(self._pass(self.navigator, stretch))

    def backward(self, advance: Callable[[int], object]) -> Iterator[np.ndarray]:
        store, states, navigator = self._store, self._states, Navigator(*self._set_up)
        found = self.navigator._f.findings
        if self._set_up[2] is None and found.anchored:
            # What the fixes revealed of the start must hold before they came, too.
            _start_from(navigator, found)
            states = [self._pass(navigator, store.get(place)) for place in self._stretches]
        else:
            navigator._measuring = self.navigator._measuring
            navigator._queue.places = self.navigator._queue.places  # as in the stored states
        results, later = [], None
        for state, stretch in zip(reversed(states), reversed(self._stretches), strict=True):
            navigator._state.view(np.uint8)[:] = np.frombuffer(zlib.decompress(store.get(state)), np.uint8)
            navigator._f.tracing = True
            navigator._link()  # a source may have come later than this state
            trace, poses = _traced(navigator, store.get(stretch))
            later = _backward(navigator, trace, poses, later)
            results.append(store.put(poses))
            advance(len(poses))
        last = np.array([0.0, 0.0, 0.0, 1.0])
        for place in reversed(results):
            poses = store.get(place)
            poses["orientation"] *= math.copysign(1.0, poses["orientation"][0] @ last)
            last = poses["orientation"][-1].copy()
            yield poses

    def _pass(self, navigator: Navigator, stretch: list[Block]) -> int:
        """Run one stretch. Returns the place of the state that it started from."""
        place = self._store.put(zlib.compress(navigator._state.tobytes(), 1))
        for time_ns, readings, clipped, measurements in stretch:
            for measurement in measurements:
                navigator.add(measurement)
            navigator.run(time_ns, readings, clipped)
        return place


def _stretches(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    """Regroup blocks into lists of `_STRETCH` frames."""
    stretch: list[Block] = []
    waiting: list[Measurement] = []
    room = _STRETCH
    for time_ns, readings, clipped, measurements in blocks:
        waiting += measurements
        first = 0
        while first < len(time_ns):
            part = slice(first, first + room)
            stretch.append((time_ns[part].copy(), readings[part].copy(), clipped[part].copy(), waiting))
            waiting, first, room = [], first + room, room - len(time_ns[part])
            if room == 0:
                yield stretch
                stretch, room = [], _STRETCH
    if stretch:
        yield stretch


def _start_from(navigator: Navigator, found: Any) -> None:
    """Start near what a first pass found, but loosely, so that no fix counts twice."""
    f = navigator._f
    f.x[POSITION : POSITION + 3] = found.first_shift
    for i in range(3):
        f.cov[POSITION + i, POSITION + i] = f.cov[VELOCITY + i, VELOCITY + i] = 30.0**2
    f.findings.anchored = f.findings.oriented = f.findings.velocity_measured = True
    if found.first_heading_found:
        f.world_from_body = np.array(exp_so3((0.0, 0.0, found.first_turn))) @ f.world_from_body
        f.cov[HEADING, HEADING] = 0.3**2
        f.findings.heading_known = True


def _traced(navigator: Navigator, stretch: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """Run a stretch frame by frame, keeping the head of the state after each."""
    count = sum(len(block[0]) for block in stretch)
    heads = np.empty((count, _TRACE.itemsize), np.uint8)
    poses: list[bytes] = []
    head = navigator._state.view(np.uint8)[: _TRACE.itemsize]
    for time_ns, readings, clipped, measurements in stretch:
        for measurement in measurements:
            navigator.add(measurement)
        for m in range(len(time_ns)):
            pose = navigator.run(time_ns[m : m + 1], readings[m : m + 1], clipped[m : m + 1])
            heads[len(poses)] = head
            poses.append(pose.tobytes())
    return heads.view(_TRACE)[:, 0], np.frombuffer(b"".join(poses), POSE).copy()


def _gain(cov: np.ndarray, transition: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """P F' (predicted P)^-1, solved on correlations, since the variances span twenty decades."""
    moved = cov.copy()
    moved[:MOVING] = transition @ cov
    scale = predicted.diagonal() ** -0.5
    correlation = predicted * scale * scale[:, None]
    correlation.flat[:: len(scale) + 1] += _JITTER
    return np.linalg.solve(correlation, moved * scale[:, None]).T * scale


def _backward(navigator: Navigator, trace: np.ndarray, poses: np.ndarray, later: _Later | None) -> _Later:
    """Smooth one stretch in place."""
    errors = np.zeros((len(trace), SIZE))
    aligning = poses["flags"] & _ALIGNING
    covs, sizes = trace["cov"], trace["size"].tolist()
    for k in reversed(range(len(trace))):
        n = sizes[k]
        cov = covs[k, :n, :n]
        if later is not None:
            after, n = later.trace, min(n, len(later.cov))
            if aligning[k]:  # the estimate was only being held
                errors[k, :n] = later.error[:n] + after["x"][:n] - trace["x"][k, :n]
                errors[k, :VELOCITY] += 0.0 if later.aligning else after["step"][:VELOCITY]
                velocity = (after["x"][:RATE] + later.error[:RATE])[VELOCITY:POSITION]
                errors[k, POSITION:RATE] -= velocity * (later.time_ns - poses["time_ns"][k]) * 1e-9
                cov[:n, :n] = later.cov[:n, :n]
            elif not (after["broken"] or later.aligning):
                predicted = after["predicted"][:n, :n]
                gain = _gain(cov[:n, :n], after["transition"][:, :n], predicted)
                errors[k, :n] = gain @ (later.error[:n] + after["step"][:n])
                cov[:n, :n] += gain @ (later.cov[:n, :n] - predicted) @ gain.T
        later = _Later(trace[k], errors[k], cov, bool(aligning[k]), int(poses["time_ns"][k]))
    state = blank_state()
    state[:] = navigator._state
    _report_all(state, trace, errors, poses)
    assert later is not None
    return later


@entry
def _report_all(state: np.ndarray, trace: np.ndarray, errors: np.ndarray, poses: np.ndarray) -> None:
    f = state[0]
    for k in range(len(trace)):
        kept = trace[k]
        f.size, f.shear_count = kept.size, 0
        f.modes.aligning = poses[k].flags & _ALIGNING
        f.findings.heading_known = not poses[k].flags & _HEADING_UNKNOWN
        for i in range(SIZE):
            f.x[i], f.dx[0, i] = kept.x[i], errors[k, i]
        for i in range(RATE):
            f.spread[i], f.floor[i] = kept.spread[i], kept.floor[i]
        for i in range(MOVING):
            for j in range(MOVING):
                f.cov[i, j] = kept.cov[i, j]
        put_mat(f.world_from_body, 0, 0, mat_at(kept.world_from_body, 0, 0))
        f.ground = kept.ground
        for i in range(3):
            f.rate[i], f.angular_acceleration[i], f.force[i] = (
                kept.rate[i],
                kept.angular_acceleration[i],
                kept.force[i],
            )
        inject(f)
        write_pose(f, poses[k])
