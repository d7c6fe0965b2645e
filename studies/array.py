"""What an array gains on its owner's recording: coasting with all its IMUs, their mean, and each alone.

Fixes are withheld for a while, and the estimate at the end of each such outage is held against the fix there.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.errors import InputError
from arraynav.fusion import Array, Flag, Navigator
from arraynav.fusion.measurement import Measurement
from arraynav.logs import log
from arraynav.pipeline.navigation import make_navigator, settings_of
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from arraynav.replay.shared_clock import Clock
from arraynav.studies.outcome import Outcome

OUTAGE_S = 5.0
SETTLE_S = 15.0
"""Seconds of fixes before the first outage."""

# Each run has an outage in every so many slots, so that it recovers between them. The runs fill all slots.
_RUNS = 3
_SLOT = 0.8  # outages' lengths
_SHORTEST = 0.8  # of an outage's length: one whose last fix comes sooner is not judged
_GAP = 0.5  # of an outage's length: after such a gap in the fixes themselves, the next outage waits
_COARSE = 0.5  # of the array's error: fixes that are worse than this hide the differences


@dataclass
class Contender:
    """One way to use the IMUs, in one run."""

    name: str
    navigator: Navigator
    columns: slice | None
    """The IMUs to average; None for the array."""
    lever_arm: np.ndarray
    last: np.ndarray | None = None
    """The latest pose."""

    def run(self, time_ns: np.ndarray, readings: np.ndarray, clipped: np.ndarray) -> None:
        if self.columns is not None:
            chosen = np.ma.masked_invalid(readings[..., self.columns])
            readings = chosen.mean(axis=2, keepdims=True).filled(np.nan)
            clipped = clipped[..., self.columns].max(axis=2, keepdims=True)
            whole = np.isfinite(readings).all(axis=(1, 2))
            time_ns, readings, clipped = time_ns[whole], readings[whole], clipped[whole]
        if len(time_ns):
            self.last = self.navigator.run(time_ns, readings, clipped)[-1].copy()

    def miss(self, fix: Measurement) -> np.ndarray:
        """East and north of the fix, and the deviations stated for them."""
        if (pose := self.last) is None:
            return np.full(4, np.nan)
        ahead = (fix.time_ns - pose["time_ns"]) * 1e-9
        turned = Rotation.from_quat(pose["orientation"]) * Rotation.from_rotvec(
            ahead * pose["angular_velocity"]
        )
        place = pose["position"] + ahead * pose["velocity"] + turned.apply(self.lever_arm)
        return np.r_[(place - fix.value)[:2], np.hypot(pose["position_std"], fix.std)[:2]]


def _contenders(capture: Capture) -> Iterator[Contender]:
    config, sensors = capture.config, capture.sensors
    arm = np.array(config.aiding.lever_arm)
    yield Contender("array", make_navigator(config, sensors, capture.calibrated), None, arm)
    # Each of the others is told its own place, and is otherwise set up as a lone IMU would be.
    settings = replace(settings_of(config, sensors, capture.calibrated, alone=True), model="array")
    gyros = np.isfinite(sensors.gyro_noise)
    choices = {"mean": slice(None)} | {
        f"IMU {sensors.numbers[k]}": slice(k, k + 1) for k in np.flatnonzero(gyros)
    }
    for name, columns in choices.items():
        one = Array(
            sensors.positions[columns].mean(axis=0),
            accel_noise=sensors.accel_noise[columns].mean(),
            gyro_noise=sensors.gyro_noise[columns][gyros[columns]].mean(),
            accel_bias=sensors.accel_bias[columns].mean(),
            gyro_bias=sensors.gyro_bias[columns].mean(),
        )
        yield Contender(name, Navigator(one, settings), columns, arm)


class Trial:
    """One run of every contender, through the same outages."""

    def __init__(self, capture: Capture, first_s: float, outage_s: float) -> None:
        self._contenders = list(_contenders(capture))
        self._first_s, self._outage_s = first_s, outage_s
        self._zero_ns: int | None = None
        self._latest_s = self._ready_s = 0.0
        self._withheld: tuple[float, list[np.ndarray]] | None = None
        self.names = [contender.name for contender in self._contenders]
        self.ends: list[tuple[float, list[np.ndarray]]] = []
        """Of each outage: the seconds since the first fix, and every contender's `miss`."""

    def run(self, *frames: np.ndarray) -> None:
        for contender in self._contenders:
            contender.run(*frames)

    def add(self, fix: Measurement) -> None:
        if fix.kind != "position" or not np.isfinite([*fix.value, *fix.std]).all():
            self._give(fix)
            return
        self._zero_ns = fix.time_ns if self._zero_ns is None else self._zero_ns
        seconds = (fix.time_ns - self._zero_ns) * 1e-9
        if seconds - self._latest_s > _GAP * self._outage_s:
            self._ready_s = seconds + self._outage_s
        self._latest_s = seconds
        cycle = _RUNS * _SLOT * self._outage_s
        into = (seconds - self._first_s) % cycle
        inside = seconds > self._first_s and seconds - into >= self._ready_s and 0.0 < into <= self._outage_s
        if self._withheld and (not inside or seconds - self._withheld[0] > self._outage_s):
            self.ends.append(self._withheld)
            self._withheld = None
        if not inside:
            self._give(fix)
        elif into >= _SHORTEST * self._outage_s:
            self._withheld = seconds, [contender.miss(fix) for contender in self._contenders]

    def _give(self, measurement: Measurement) -> None:
        for contender in self._contenders:
            contender.navigator.add(measurement)


def run(
    capture: Capture,
    fixes: Path | None = None,
    clock: Clock | None = None,
    outage_s: float = OUTAGE_S,
    settle_s: float = SETTLE_S,
) -> Outcome:
    sensors = capture.sensors
    if len(sensors.numbers) < 2 or sensors.axes.any() or not np.isfinite(sensors.gyro_noise).any():
        raise InputError(f"{capture.path}: this study compares two or more IMUs, and needs gyros among them")
    replay = Replay(capture, fixes, clock)
    trials = [Trial(capture, settle_s + n * _SLOT * outage_s, outage_s) for n in range(_RUNS)]
    frames, excluded, stds = 0, 0, []
    for block in replay.blocks():
        poses = replay.run(block)
        frames, excluded = (
            frames + len(poses),
            excluded + int(np.count_nonzero(poses["flags"] & Flag.IMU_EXCLUDED)),
        )
        stds += [max(fix.std[:2]) for fix in block[3][:1] if fix.kind == "position"]
        for trial in trials:
            for fix in block[3]:
                trial.add(fix)
            trial.run(*block[:3])
    if not replay.fix_counts()["accepted"]:
        raise InputError(f"{capture.path} has no usable position fixes: name a file of them with --fixes")
    ends = sorted((end for trial in trials for end in trial.ends), key=lambda end: end[0])
    if not ends:
        raise InputError(
            f"no outage of {outage_s:g} s fits among the fixes of these {capture.seconds:.0f} s, after "
            f"{settle_s:g} s to settle: record for longer, or shorten --outage or --settle"
        )
    times, misses = np.array([end[0] for end in ends]), np.array([end[1] for end in ends])
    errors = dict(zip(trials[0].names, np.hypot(misses[..., 0], misses[..., 1]).T, strict=True))
    sigmas = dict(zip(errors, (misses[..., :2] / misses[..., 2:]).transpose(1, 0, 2), strict=True))
    rms = {name: _rms(each) for name, each in errors.items()}
    if (fix_std := float(np.nanmedian(stds))) > _COARSE * rms["array"]:
        log.warning(
            "the fixes are good to only %.2g m, which hides the differences: give a longer --outage", fix_std
        )
    figures = {
        "outages": len(ends),
        "outage_s": outage_s,
        "outage_m": rms,
        "outage_sigmas": {name: _rms(each) for name, each in sigmas.items()},
        "excluded_share": excluded / frames,
    }
    rows: list[list[object]] = [
        [name, rms[name], rms[name] / rms["array"], _rms(sigmas[name])] for name in rms
    ]
    title = f"Horizontal RMS error at the end of {len(ends)} outages of {outage_s:g} s"
    table: list[list[object]] = [["", "error, m", "times the array's", "over the stated deviation"], *rows]
    return Outcome(figures, {title: table}, {"array": partial(_draw, title, times, errors)})


def _rms(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else math.nan


def _draw(title: str, times: np.ndarray, errors: dict[str, np.ndarray], figure: Any) -> None:
    bars, each = figure.subplots(1, 2, width_ratios=(2, 3))
    colours = [{"array": "C0", "mean": "C1"}.get(name, "0.7") for name in errors]
    bars.barh(list(errors), [_rms(values) for values in errors.values()], color=colours)
    bars.invert_yaxis()
    bars.set(xlabel="RMS error, m")
    for place, ((name, values), colour) in enumerate(zip(errors.items(), colours, strict=True)):
        label = name if place < 2 else "each IMU" if place == 2 else None
        each.plot(times, values, "o-", color=colour, label=label, zorder=len(errors) - place + 2)
    each.set(xlabel="seconds from the first fix to the outage's end", ylabel="error, m", ylim=(0, None))
    each.legend()
    figure.suptitle(title)
