"""Allan deviation of each sensor and of the array, and the noise model that fits it."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import allantools
import numpy as np
from scipy.optimize import nnls

from arraynav.calibration.model import Sensors
from arraynav.calibration.rests import find_rests, ignoring_absent, rough_gravity, summarise
from arraynav.calibration.series import ABSURD_READING, FrameSeries
from arraynav.errors import InputError

# With less, the longest averaging time is about a second, and the curve is too short to fit.
SHORTEST_S = 10.0
# Numbers held: 48 MB, which a small computer can spare.
_MAX_READINGS = 6_000_000
# At the longest averaging time. Eight fix a deviation to about 25%.
_FEWEST_CLUSTERS = 8
# Below this averaging time a chip's own low-pass filter hides its white noise.
_WHITE_FROM_S = 0.02
# The Allan deviation of flicker noise, over its bias instability: 0.664.
_FLICKER_FLOOR = math.sqrt(2 * math.log(2) / math.pi)
_SAME_POSE = 0.03  # m/s2, or a tilt of 0.2 degrees
# A knock or a passing step; a longer disturbance may have moved the board.
_BRIEF_S = 1.0
# The weights come from the fitted curve, and settle in a few passes.
_REWEIGHINGS = 3
# Times its lowest variance: a smaller rise is within the scatter of the last points.
_TURNED_UP = 1.5
# Frames in the longest cluster, so that the curve spans a decade.
_FEWEST_LENGTHS = 10
# Enough to draw a smooth curve; each costs a pass over the readings.
_POINTS_A_DECADE = 6
# m/s2 or rad/s. A triad that varies less is absent or stuck.
_FLAT = 1e-12


class Noise(NamedTuple):
    """Of one triad, averaged over its axes. The units are the reading's, here called u."""

    density: float
    """u / sqrt(Hz)."""
    instability: float
    """u: the curve's lowest point over 0.664."""
    walk: float
    """u / s / sqrt(Hz)."""
    turned_up: bool
    """Whether the curve rises again. If not, `instability` and `walk` are only upper bounds."""


class Allan(NamedTuple):
    rate_hz: float
    seconds: float
    """The length of the rest that was used."""
    taus: np.ndarray
    deviation: np.ndarray
    """(2, N + 1, taus): accelerometers and gyros, with the array's weighted mean last. NaN where absent."""
    noise: dict[str, list[Noise | None]]
    """For `accel` and `gyro`, N + 1 likewise."""


def _averaged(blocks: Iterable[Sequence[np.ndarray]]) -> tuple[FrameSeries, int]:
    """Means of ever more frames, so that any length fits; dropping frames would change the noise density."""
    times: list[np.ndarray] = []
    means: list[np.ndarray] = []
    waiting: list[tuple[np.ndarray, np.ndarray]] = []
    size, kept, held = 1, 0, 0
    for time_ns, readings, *_ in blocks:
        waiting.append((time_ns, np.where(np.abs(readings) < ABSURD_READING, readings, np.nan)))
        held += len(time_ns)
        if held < size:
            continue
        time_ns, readings = map(np.concatenate, zip(*waiting, strict=True))
        whole, held = held - held % size, held % size
        waiting = [(time_ns[whole:], readings[whole:])]
        times.append(time_ns[:whole:size])
        means.append(readings[:whole].reshape(-1, size, *readings.shape[1:]).mean(axis=1))
        kept += means[-1].size
        if kept > _MAX_READINGS:
            time_ns, readings = np.concatenate(times), np.concatenate(means)
            pairs = len(time_ns) // 2 * 2
            times, means = [time_ns[:pairs:2]], [(readings[:pairs:2] + readings[1:pairs:2]) / 2]
            size, kept = 2 * size, means[0].size
    if not times:
        raise InputError("the recording holds no frames")
    readings = np.concatenate(means)
    unknown = np.broadcast_to(np.nan, readings.shape[::2])
    return FrameSeries(np.concatenate(times), readings, np.broadcast_to(False, readings.shape), unknown), size


def _longest_rest(recording: FrameSeries, sensors: Sensors) -> slice:
    """A tremor that leaves the board as it lay does not end a rest."""
    spans = find_rests(recording, sensors)
    ups = rough_gravity(summarise(recording, spans, sensors).mean, sensors)
    joined: list[slice] = spans[:1]
    for span, change in zip(spans[1:], np.linalg.norm(np.diff(ups, axis=0), axis=1), strict=True):
        brief = (span.start - joined[-1].stop) * recording.step < _BRIEF_S
        joined += [slice(joined.pop().start, span.stop) if brief and change < _SAME_POSE else span]
    return max(joined, key=lambda span: span.stop - span.start, default=slice(0, 0))


def _fit(taus: np.ndarray, deviation: np.ndarray) -> Noise | None:
    """Allan variance = density^2 / tau + a floor + walk^2 tau / 3, each point weighed by its clusters."""
    if not (deviation > 0).all():
        return None
    used = taus >= min(_WHITE_FROM_S, taus[-1] / 10)
    tau, variance = taus[used], deviation[used] ** 2
    terms, expected = np.column_stack([1 / tau, np.ones_like(tau), tau / 3]), variance
    for _ in range(_REWEIGHINGS):
        weight = 1 / (expected * np.sqrt(tau))
        design = terms * weight[:, None]
        sizes = np.linalg.norm(design, axis=0)
        squares = nnls(design / sizes, variance * weight)[0] / sizes
        expected = terms @ squares
    turned_up = bool(squares[2] > 0 and expected[-1] > _TURNED_UP * expected.min())
    walk = squares[2] if turned_up else 3 * variance[-1] / tau[-1]
    density = squares[0] or variance[0] * tau[0]
    return Noise(math.sqrt(density), math.sqrt(expected.min()) / _FLICKER_FLOOR, math.sqrt(walk), turned_up)


def analyse(
    blocks: Iterable[Sequence[np.ndarray]],
    sensors: Sensors,
    advance: Callable[[float], object] = lambda n: None,
) -> Allan:
    """Of the longest rest in blocks of frames. `advance` counts 2 (N + 1) curves."""
    recording, size = _averaged(blocks)
    rest = recording.readings[_longest_rest(recording, sensors)]
    step, count = recording.step, len(sensors.numbers)
    if len(rest) * step < SHORTEST_S or len(rest) < _FEWEST_LENGTHS * _FEWEST_CLUSTERS:
        raise InputError(
            f"the longest rest lasts {len(rest) * step:.1f} s: record the board lying still for at least "
            f"{max(SHORTEST_S, _FEWEST_LENGTHS * _FEWEST_CLUSTERS * step):.0f} s, "
            "and for hours to see its bias wander"
        )
    longest = len(rest) // _FEWEST_CLUSTERS
    lengths = np.unique(
        np.geomspace(1, longest, round(_POINTS_A_DECADE * math.log10(longest)) + 2).astype(int)
    )
    with ignoring_absent():
        rest = np.nan_to_num(rest - np.nanmean(rest, axis=0))

    def curve(triad: np.ndarray, axes: float) -> np.ndarray:
        advance(1)
        if np.abs(triad).max() < _FLAT:
            return np.full(len(lengths), np.nan)
        each = [allantools.oadev(axis, 1.0, "freq", lengths.astype(float))[1] for axis in triad.T]
        return np.sqrt(np.sum(np.square(each), axis=0) / axes)

    taus, deviation = lengths * step, np.empty((2, count + 1, len(lengths)))
    noise: dict[str, list[Noise | None]] = {}
    for i, kind in enumerate(("accel", "gyro")):
        triads = rest[:, 3 * i : 3 * i + 3]
        axes = np.where(sensors.axes.any(axis=1), 1.0, 3.0)
        deviation[i, :count] = [curve(triads[:, :, k], axes[k]) for k in range(count)]
        noise[kind] = [_fit(taus, one) for one in deviation[i, :count]]
        weights = np.array([one.density**-2 if one else 0.0 for one in noise[kind]])
        deviation[i, count] = curve(triads @ (weights / (weights @ axes / 3 or 1.0)), 3.0)
        noise[kind].append(_fit(taus, deviation[i, count]))
    return Allan(size / step, len(rest) * step, taus, deviation, noise)


def noise_values(allan: Allan) -> dict[str, np.ndarray]:
    """For the calibration file. A sample's deviation is that of white noise with the measured density."""
    values = {}
    for kind, found in allan.noise.items():
        if any(found[:-1]):
            for name in ("density", "instability", "walk"):
                seen = [one and (one.turned_up or name == "density") for one in found[:-1]]
                values[f"{kind}_{name}"] = np.array(
                    [getattr(found[k], name) if s else np.nan for k, s in enumerate(seen)]
                )
            values[f"{kind}_noise"] = values[f"{kind}_density"] * math.sqrt(allan.rate_hz)
    return values


def kalibr_yaml(allan: Allan, index: int) -> str:
    """Kalibr's `imu.yaml` for one sensor, or with index -1 for the array."""
    lines = []
    for kind, name, unit in (("accel", "accelerometer", "m/s^2"), ("gyro", "gyroscope", "rad/s")):
        noise = allan.noise[kind][index]
        if noise is None:
            raise InputError(f"Kalibr's imu.yaml needs a working {name}, and there is none to describe")
        bound = "" if noise.turned_up else f"; an upper bound, from only {allan.seconds:.0f} s at rest"
        lines.append(f"{name}_noise_density: {noise.density:.4e}  # {unit}/sqrt(Hz)")
        lines.append(f"{name}_random_walk: {noise.walk:.4e}  # {unit}/s/sqrt(Hz){bound}")
    return "\n".join([*lines, "rostopic: /imu0", f"update_rate: {allan.rate_hz:.2f}", ""])
