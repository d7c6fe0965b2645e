"""Applies a calibration to frames as they arrive: bias, scale, misalignment, temperature and sample age."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np

from arraynav.calibration.age import STUCK_REPEATS, synchronise
from arraynav.calibration.clocks import UNIFORM
from arraynav.calibration.model import PARAMETERS, Calibration, Estimate, Sensors, gains
from arraynav.calibration.rigid import ACCEL, GYRO, column
from arraynav.calibration.state import STATE
from arraynav.fusion.maths.algebra import dot, mix, sub
from arraynav.fusion.maths.borrowing import ANYTHING, borrow_marks, borrow_times, borrower
from arraynav.fusion.maths.jit import Record, compiled, entry, inlined
from arraynav.fusion.maths.records import blank
from arraynav.fusion.sensors.reduction import any_clipped

# Long enough to average a thermometer's noise, and short beside any warm-up.
_THERMOMETER_SMOOTHING_S = 0.5
# How far the chips' clocks may have moved since they were calibrated: each alone, and all together.
_OWN_CLOCK_CHANGE = 1e-4
_SHARED_CLOCK_CHANGE = 3e-4
# From the reference. The chips work over no wider a range.
_ABSURD_WARMTH_K = 120.0
# In no simple ratio, so that changes on several axes do not cancel.
_CHECKSUM_WEIGHTS = (1.0, 0.7548776662, 0.5698402910)
# With fewer, their disagreement does not say whose sample is the older.
_FEWEST_GYROS = 3

_borrow_readings, _borrow_temperature = borrower(np.float64, 3, writes=True), borrower(np.float64, 2)


class Corrector:
    """Corrects one board's frames. The result does not depend on how they are cut into blocks.

    `sensors` are the board's nominal ones, and `calibration` is for the same IMUs in the same order.
    Ages are tracked where three or more IMUs have gyros and clocks of their own, unless `ages` is false.
    """

    def __init__(self, calibration: Calibration, sensors: Sensors, *, ages: bool = True) -> None:
        if calibration.numbers != tuple(sensors.numbers):
            raise ValueError("the calibration is for other sensors: see Calibration.matching")
        self._state = blank(STATE)
        self._direct: Callable[..., bool] = self._prepare_and_correct
        s, n = self._state[0], len(sensors.numbers)
        s["count"] = self._count = n
        s["reference"][:n], s["unmeasured"][:n] = calibration.reference, 1.0
        refined = calibration.refine(sensors)
        for i, kind, axes in ((0, "accel", sensors.axes), (3, "gyro", np.zeros((n, 3)))):
            gain = gains(axes, calibration.in_body(f"{kind}_scale", sensors))
            s["gain"][i : i + 3, :, :n] = gain.transpose(1, 2, 0)
            s["bias"][i : i + 3, :n] = calibration.in_body(f"{kind}_bias", sensors).T
            s["drift"][i : i + 3, :n] = calibration.in_body(f"{kind}_drift", sensors).T
            s["precision"][i // 3, :n] = getattr(refined, f"{kind}_noise") ** -2.0
        s["position"][:, :n] = (refined.positions - refined.positions.mean(axis=0)).T
        if ages and has_ages(sensors):
            self._start_clocks(calibration.estimate("clock_error"), float(sensors.chip_period[0]))

    def _start_clocks(self, error: Estimate, period: float) -> None:
        s, n = self._state[0], self._count
        std = np.nan_to_num(np.hypot(error.std, _OWN_CLOCK_CHANGE), nan=PARAMETERS["clock_error"].prior)
        s["period"] = period
        s["phase"][:n], s["phase_var"][:n] = 0.5, UNIFORM
        s["slip"][:n], s["slip_var"][:n] = error.value / period, (std / period) ** 2
        s["shared_phase_var"], s["variety"] = UNIFORM / n, UNIFORM
        s["shared_slip_var"] = (np.mean(std**2) / n + _SHARED_CLOCK_CHANGE**2) / period**2

    def prepare(self) -> None:
        """Compile now, or load from the cache, so that the first frame does not wait."""
        self._direct = cast(Any, _correct).compile((numba.typeof(self._state), *[ANYTHING] * 4))

    def _prepare_and_correct(self, *arguments: np.ndarray) -> bool:
        self.prepare()
        return self._direct(*arguments)

    def apply(
        self, time_ns: np.ndarray, readings: np.ndarray, clipped: np.ndarray, temperature: np.ndarray
    ) -> None:
        """Correct `readings` in place. The arguments are the arrays of `Frames`; a clipped value is kept."""
        if self._direct(self._state, time_ns, readings, clipped, temperature):
            return
        copy = np.array(readings, float, order="C")
        times, marks = (
            np.ascontiguousarray(time_ns, np.int64).view(np.int64),
            np.ascontiguousarray(clipped, bool),
        )
        if not self._direct(self._state, times, copy, marks, np.ascontiguousarray(temperature, float)):
            raise ValueError(f"the arrays are not frames of {self._count} sensors")
        readings[...] = copy

    @property
    def ages(self) -> np.ndarray:
        """(N,) seconds: the expected age of each reading in the last frame; zero if ages are not tracked."""
        s = self._state[0]
        return (s["lag"][: self._count] + 0.5) * s["period"]

    @property
    def clock_errors(self) -> Estimate:
        """By what share each chip's clock runs faster than the board's."""
        s, n = self._state[0], self._count
        std = np.sqrt(s["slip_var"][:n] + s["shared_slip_var"])
        return Estimate(s["slip"][:n] * s["period"], std * s["period"])


def has_ages(sensors: Sensors) -> bool:
    """Whether the sensors have sample ages that can be tracked."""
    period = sensors.chip_period
    alike = period[0] > 0 and (period == period[0]).all() and not sensors.axes.any()
    return bool(alike and np.isfinite(sensors.gyro_noise).sum() >= _FEWEST_GYROS)


@compiled
def _follow_temperature(s: Record, temperature: np.ndarray, m: int, dt: float) -> None:
    """Smooth each thermometer. An unknown or absurd reading, or a stuck chip's, changes nothing."""
    share = dt / (dt + _THERMOMETER_SMOOTHING_S)
    for k in range(s.count):
        s.misfit[k] = temperature[m, k]
    for k in range(s.count):
        warmth = s.misfit[k] - s.reference[k]
        usable = (abs(warmth) < _ABSURD_WARMTH_K) & (
            max(s.repeats[ACCEL, k], s.repeats[GYRO, k]) < STUCK_REPEATS
        )
        s.warmth[k] += max(share, s.unmeasured[k]) * (warmth - s.warmth[k]) if usable else 0.0
        s.unmeasured[k] = 0.0 if usable else s.unmeasured[k]


@inlined
def _undo_errors(s: Record, kind: int) -> None:
    """Apply the static model to one kind of triad, and count how often each has repeated itself."""
    i = 3 * kind
    for k in range(s.count):
        checksum = dot(column(s.reading, i, k), _CHECKSUM_WEIGHTS)
        s.repeats[kind, k] = (s.repeats[kind, k] + 1.0) * (checksum == s.checksum[kind, k])
        s.checksum[kind, k] = checksum
    # Apart and spelt out, or the loops get no vector instructions.
    for k in range(s.count):
        x = sub(column(s.reading, i, k), mix(1.0, column(s.bias, i, k), s.warmth[k], column(s.drift, i, k)))
        s.reading[i, k] = dot(column(s.gain[i], 0, k), x)
        s.reading[i + 1, k] = dot(column(s.gain[i + 1], 0, k), x)
        s.reading[i + 2, k] = dot(column(s.gain[i + 2], 0, k), x)


@compiled
def _note_clipped(s: Record, clipped: np.ndarray, m: int) -> None:
    before, s.saturated = s.saturated, any_clipped(clipped, m)
    for kind in range(2 if before or s.saturated else 0):
        i = 3 * kind
        for k in range(s.count):
            s.clipped[kind, k] = clipped[m, i, k] | clipped[m, i + 1, k] | clipped[m, i + 2, k]


@compiled
def _give_back(s: Record, readings: np.ndarray, clipped: np.ndarray, m: int) -> None:
    """A clipped value is kept. That is rare, and a loop that chooses gets no vector instructions."""
    if s.saturated:
        for i in range(6):
            for k in range(s.count):
                if clipped[m, i, k]:
                    s.reading[i, k] = readings[m, i, k]
    for i in range(6):
        for k in range(s.count):
            readings[m, i, k] = s.reading[i, k]


@entry
def _correct(state: np.ndarray, times: object, values: object, marks: object, degrees: object) -> bool:
    """Unless the frames are plain arrays whose shapes agree, it does nothing and returns false."""
    timed, time_ns = borrow_times(times, state)
    read, readings = _borrow_readings(values, state)
    marked, clipped = borrow_marks(marks, state)
    measured, temperature = _borrow_temperature(degrees, state)
    if not (timed and read and marked and measured):
        return False
    s = state[0]
    shape = len(time_ns), 6, s.count
    if readings.shape != shape or clipped.shape != shape or temperature.shape != (shape[0], shape[2]):
        return False
    for m in range(len(time_ns)):
        dt = max(0.0, (time_ns[m] - s.time_ns) * 1e-9) if s.started else 0.0
        s.time_ns, s.started = time_ns[m], 1
        for i in range(6):
            for k in range(s.count):
                s.reading[i, k] = readings[m, i, k]
        _follow_temperature(s, temperature, m, dt)
        _undo_errors(s, ACCEL)
        _undo_errors(s, GYRO)
        _note_clipped(s, clipped, m)
        if s.period > 0.0:
            synchronise(s, dt)
        _give_back(s, readings, clipped, m)
    return True
