"""The unit of a gyro, from how gravity turns.

Turned by the integrated rates, the force points up and has gravity's length, on average over a few seconds.
In too large a unit it is flung about, and its mean shrinks. In too small a one it turns with the body.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from arraynav.drivers.logs.source import ACCEL, GYRO, READINGS, marked
from arraynav.drivers.units import GYRO_UNITS, STANDARD_GRAVITY

CANDIDATES = ("rad/s", "deg/s", "mdeg/s")
FASTEST = 100.0
"""rad/s, beyond the range of common gyros."""

_WINDOW_NS = 4 * 10**9
"""Long enough for accelerations to average out. A bias of 25 degrees/s costs 12% of gravity in it."""
_LONGEST_STEP_NS = 25 * 10**7
_LEAST_ROWS = 24
_BLOCKS = 8
"""A window's force is averaged in so many parts, which takes the vibration out."""
_TURNED = 0.1
"""In g: by how much the force must move in the body, for a unit to get credit for following it."""
_FOLLOWED = 0.4
"""The share of that movement which the right unit may leave unexplained."""
_LOST = 0.8
"""In g. With so small a mean force, a body would gain 8 m/s downward in one window."""
_KEPT = 0.07
"""In g: an accelerometer's own error, and a change of climb."""
_SWING_G, _SWING_S, _SWING_RATE = 0.3, 0.1, 0.5
"""A force that swings by over 0.3 g, in means of 0.1 s, comes with at least 0.5 rad/s for each g."""
_NOISIEST = 0.03
"""rad/s. No gyro that is not shaken scatters by as much from sample to sample: it is 1.7 degrees/s."""
_SHAKEN = 3.0
"""m/s2 of scatter for each rad/s. Real vibration gives ten times as much, or more."""
_CALM = 6.0
"""The same. A gyro that scatters less than this against its accelerometer is hardly in degrees/s."""
_DRIFTING = 0.45
"""In g: what a bias of 23 degrees/s does to a steady force in one window."""
_STEADY = 0.02
_DECISIVE = 3
"""Windows in which gravity turned. It takes three times as many of any others."""
_JUDGED_SENSORS = 3


class Verdict(NamedTuple):
    unit: str | None = None
    """None if the readings do not tell."""
    why: str = ""
    followed: bool = False
    """Whether gravity turned, and the gyros followed it in this unit."""
    fits_none: bool = False


def judge(blocks: Iterable[tuple[np.ndarray, np.ndarray]], read_as: str, longest_s: float) -> Verdict:
    """`blocks` are as `resampled` gives them. It reads on until it is sure, or for `longest_s`."""
    votes: dict[int, Counter[str]] = {}
    sizes = {name: GYRO_UNITS[name] / GYRO_UNITS[read_as] for name in dict.fromkeys([*CANDIDATES, read_as])}
    for count, (time_ns, values) in enumerate(_windows(blocks), 1):
        usable = np.isfinite(values[:, READINGS]).all(axis=1)
        # Several sensors must agree, or one that is faulty would decide.
        for sensor in np.flatnonzero(usable.sum(axis=0) >= _LEAST_ROWS)[:_JUDGED_SENSORS].tolist():
            rows = usable[:, sensor]
            own = values[rows, :, sensor]
            if not marked(own[..., None]).any() and np.diff(time_ns[rows]).max() <= _LONGEST_STEP_NS:
                seconds = (time_ns[rows] - time_ns[0]) / 1e9
                votes.setdefault(sensor, Counter()).update(
                    _votes(seconds, own[:, ACCEL], own[:, GYRO], sizes)
                )
        sure = votes and all(
            max(own[name] + 2 * own[f"followed {name}"] for name in sizes) >= 3 * _DECISIVE
            for own in votes.values()
        )
        if (sure and _common(votes, sizes).unit) or count * _WINDOW_NS / 1e9 >= longest_s:
            break
    return _common(votes, sizes)


def _common(votes: Mapping[int, Counter[str]], units: Iterable[str]) -> Verdict:
    verdicts = [_verdict(own, list(units)) for own in votes.values()]
    if not verdicts:
        return Verdict()
    if len({verdict.unit for verdict in verdicts}) == 1:
        return min(verdicts, key=lambda verdict: verdict.fits_none)
    return Verdict(fits_none=len({verdict.unit for verdict in verdicts if verdict.followed}) > 1)


def _verdict(votes: Counter[str], units: list[str]) -> Verdict:
    best = max(units, key=votes.__getitem__)
    if (
        votes[best] > 2 * sum(votes[unit] for unit in units if unit != best)
        and votes[best] >= votes["none"] / 2
    ):
        followed = votes[f"followed {best}"] > 0
        if not followed and votes["calm"] > 2 * votes[best]:
            return Verdict()  # A gyro that fails for a while turns gravity over too.
        why = "gravity turns as they say" if followed else "in a larger unit they would turn gravity over"
        return Verdict(best, why, followed)
    if not votes["rad/s"] and 2 * votes["restless"] >= votes["windows"] > 0:
        return Verdict("deg/s", "as rad/s they would turn while gravity stands still")
    return Verdict(fits_none=votes["none"] >= _DECISIVE and votes["none"] > 2 * votes[best])


def _windows(blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    held: tuple[np.ndarray, np.ndarray] | None = None
    for time_ns, values in blocks:
        if held:
            time_ns, values = np.concatenate([held[0], time_ns]), np.concatenate([held[1], values])
        while (end := time_ns.searchsorted(time_ns[0] + _WINDOW_NS)) < len(time_ns):
            yield time_ns[:end], values[:end]
            time_ns, values = time_ns[end:], values[end:]
        held = time_ns, values
    if held:
        yield held


def _votes(seconds: np.ndarray, force: np.ndarray, rate: np.ndarray, sizes: Mapping[str, float]) -> list[str]:
    """What one window shows. `sizes` turn `rate` into rad/s, for each unit that it may be in."""
    gravity = np.linalg.norm(force, axis=1).mean() / STANDARD_GRAVITY
    if gravity < 1 - _KEPT:  # It falls.
        return []
    turns = (rate[1:] + rate[:-1]) / 2 * np.diff(seconds)[:, None]
    turned = _turned(force / STANDARD_GRAVITY, np.array([0.0, *sizes.values()])[:, None, None] * turns)
    parts = np.stack([part.mean(axis=1) for part in np.array_split(turned, _BLOCKS, axis=1)], axis=1)
    mean = turned.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(mean, axis=2, keepdims=True)
    up = mean / lengths.clip(1e-9) * min(gravity, 1 + _KEPT)
    unturned, *misfits = np.sqrt(np.mean(np.sum((parts - up) ** 2, axis=2), axis=1))
    misfit, length = (dict(zip(sizes, each, strict=True)) for each in (misfits, lengths[1:, 0, 0]))
    for name, size in sizes.items():
        if size * np.percentile(np.abs(rate).max(axis=1), 90) > FASTEST:
            misfit[name], length[name] = np.inf, 0.0
    best = min(misfit, key=misfit.__getitem__)
    votes = ["windows"]
    if unturned > _TURNED and misfit[best] < _FOLLOWED * unturned:
        return [*votes, best, f"followed {best}"]
    if length["rad/s"] < _LOST and not _is_pinned(rate):
        kept = abs(1 - length["deg/s"]) < min(_KEPT, (1 - length["rad/s"]) / 6)
        return [*votes, "deg/s" if kept and not _is_thrown(seconds, force, rate * sizes["deg/s"]) else "none"]
    drifts = unturned < _STEADY and misfit["rad/s"] > _DRIFTING and np.ptp(rate, axis=0).all()
    return votes + (["restless"] if drifts else _noise_votes(force, rate * sizes["rad/s"]))


def _is_thrown(seconds: np.ndarray, force: np.ndarray, rate: np.ndarray) -> bool:
    """Whether the force swings far more than it does in a body that turns so slowly."""
    parts = np.array_split(force, int(np.clip((seconds[-1] - seconds[0]) / _SWING_S, 1, len(force))))
    swing = np.linalg.norm(np.std([part.mean(axis=0) for part in parts], axis=0)) / STANDARD_GRAVITY
    return bool(swing > _SWING_G and np.sqrt(np.mean(np.sum(rate**2, axis=1))) < swing * _SWING_RATE)


def _is_pinned(rate: np.ndarray) -> bool:
    """Whether an axis stays at its largest value, as a saturated one does."""
    size = np.abs(rate)
    return bool(np.mean(size == size.max(), axis=0).max() > 0.1)


def _noise_votes(force: np.ndarray, rate: np.ndarray) -> list[str]:
    """What the scatter from sample to sample shows, with `rate` taken as rad/s."""

    def scatter(values: np.ndarray, order: int) -> np.ndarray:
        return np.sqrt(np.percentile(np.diff(values, order, axis=0) ** 2, 68, axis=0) / 2)

    noise, shaking = scatter(rate, 1), scatter(force, 1).max()
    if (scatter(rate, 2) > noise).all() and noise.min() > max(_NOISIEST, shaking / _SHAKEN):
        return ["restless"]
    return ["calm"] if 0 < noise.max() < shaking / _CALM else []


def _turned(force: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """The force (M, 3) in the first row's axes, for each of several series of turns (K, M - 1, 3)."""
    angle = np.linalg.norm(turns, axis=2)
    x, y, z = np.moveaxis(turns * (np.sinc(angle / (2 * np.pi)) / 2)[..., None], 2, 0)
    # Each quaternion is a pair of complex numbers, a + b j. Doubling gives all their running products.
    a = np.pad(np.cos(angle / 2) + 1j * x, ((0, 0), (1, 0)), constant_values=1)
    b = np.pad(y + 1j * z, ((0, 0), (1, 0)))
    lag = 1
    while lag < len(force):
        first, second = (a[:, :-lag], b[:, :-lag]), (a[:, lag:], b[:, lag:])
        a[:, lag:], b[:, lag:] = (
            first[0] * second[0] - first[1] * second[1].conj(),
            first[0] * second[1] + first[1] * second[0].conj(),
        )
        lag *= 2
    vector = np.stack([a.imag, b.real, b.imag], axis=2)
    return force + 2 * np.cross(vector, np.cross(vector, force) + a.real[..., None] * force)
