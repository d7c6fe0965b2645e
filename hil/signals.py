"""Closed-form functions of time that carry their first two derivatives exactly."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

Jet = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A value, its rate, and the rate of that."""


@dataclass(frozen=True)
class Signal:
    """Signals add to and multiply each other and numbers. `f.of(g)` is f(g(t))."""

    at: Callable[[np.ndarray], Jet]

    def __add__(self, other: "Signal | float") -> "Signal":
        def jet(t: np.ndarray) -> Jet:
            (f, f1, f2), (g, g1, g2) = self.at(t), _signal(other).at(t)
            return f + g, f1 + g1, f2 + g2

        return Signal(jet)

    def __mul__(self, other: "Signal | float") -> "Signal":
        def jet(t: np.ndarray) -> Jet:
            f, f1, f2 = self.at(t)
            if not isinstance(other, Signal):
                return f * other, f1 * other, f2 * other
            g, g1, g2 = other.at(t)
            return f * g, f1 * g + f * g1, f2 * g + 2 * f1 * g1 + f * g2

        return Signal(jet)

    def __sub__(self, other: "Signal | float") -> "Signal":
        return self + other * -1.0

    __radd__ = __add__
    __rmul__ = __mul__

    def of(self, inner: "Signal") -> "Signal":
        def jet(t: np.ndarray) -> Jet:
            g, g1, g2 = inner.at(t)
            f, f1, f2 = self.at(g)
            return f, f1 * g1, f2 * g1**2 + f1 * g2

        return Signal(jet)


TIME = Signal(lambda t: (t, np.ones_like(t), np.zeros_like(t)))


def constant(value: float) -> Signal:
    return Signal(lambda t: (np.full_like(t, value), np.zeros_like(t), np.zeros_like(t)))


def _signal(value: Signal | float) -> Signal:
    return value if isinstance(value, Signal) else constant(value)


def sine(amplitude: float, hz: float, phase: float = 0.0) -> Signal:
    def jet(t: np.ndarray) -> Jet:
        w = 2 * math.pi * hz
        value = amplitude * np.sin(w * t + phase)
        return value, amplitude * w * np.cos(w * t + phase), -w * w * value

    return Signal(jet)


def arctan2(y: Signal, x: Signal) -> Signal:
    def jet(t: np.ndarray) -> Jet:
        (b, b1, b2), (a, a1, a2) = y.at(t), x.at(t)
        square = a * a + b * b
        rate = (a * b1 - b * a1) / square
        return np.arctan2(b, a), rate, (a * b2 - b * a2 - 2 * rate * (a * a1 + b * b1)) / square

    return Signal(jet)


def _ease(u: np.ndarray) -> Jet:
    """From 0 to 1 as u goes from 0 to 1, with three derivatives that vanish at both ends."""
    u = np.clip(u, 0.0, 1.0)
    v = u * (1 - u)
    return (u * u) ** 2 * (35 - u * (84 - u * (70 - 20 * u))), 140 * v * v * v, 420 * v * v * (1 - 2 * u)


def keyframes(times: ArrayLike, values: ArrayLike) -> Signal:
    """Eases from each value to the next, and stands still at every key and beyond the ends."""
    keys, levels = np.asarray(times, float), np.asarray(values, float)
    if len(keys) < 2 or keys.shape != levels.shape or not (np.diff(keys) > 0).all():
        raise ValueError("keyframes needs two or more increasing times, and a value for each")

    def jet(t: np.ndarray) -> Jet:
        i = np.clip(np.searchsorted(keys, t) - 1, 0, len(keys) - 2)
        span, rise = keys[i + 1] - keys[i], levels[i + 1] - levels[i]
        f, f1, f2 = _ease((t - keys[i]) / span)
        return levels[i] + rise * f, rise * f1 / span, rise * f2 / span**2

    return Signal(jet)


def through(times: ArrayLike, values: ArrayLike, rates: ArrayLike) -> Signal:
    """`keyframes` that passes each key at its rate. The first and the last rate should be zero."""
    keys, slopes = np.asarray(times, float), np.asarray(rates, float)

    def jet(t: np.ndarray) -> Jet:
        i = np.clip(np.searchsorted(keys, t) - 1, 0, len(keys) - 2)
        span = keys[i + 1] - keys[i]
        u = np.clip((t - keys[i]) / span, 0.0, 1.0)
        e, e1, e2 = _ease(u)
        # The line that leaves one key fades into the line that meets the next.
        leaving, change = slopes[i] * u, slopes[i + 1] - slopes[i]
        gap = slopes[i + 1] * (u - 1) - leaving
        return (
            span * (leaving + e * gap),
            slopes[i] + e1 * gap + e * change,
            (e2 * gap + 2 * e1 * change) / span,
        )

    return keyframes(keys, values) + Signal(jet)


def step(start: float, seconds: float) -> Signal:
    """0 until `start`, and 1 from `seconds` later."""
    return keyframes([start, start + seconds], [0.0, 1.0])


def ramp(start: float, seconds: float) -> Signal:
    """The integral of `step`: a clock that stands still, then eases up to full speed."""

    def jet(t: np.ndarray) -> Jet:
        late = (t - start) / seconds
        u = np.clip(late, 0.0, 1.0)
        f, f1, _ = _ease(u)
        area = u * (u * u) ** 2 * (7 - u * (14 - u * (10 - 2.5 * u)))
        return seconds * (area + np.maximum(late - 1, 0.0)), f, f1 / seconds

    return Signal(jet)


def stop_and_go(stop: float, go: float, ease: float) -> Signal:
    """A clock that stands for `stop` seconds and runs for `go`, over and over. `go` includes both easings."""
    cycle = ramp(stop, ease) - ramp(stop + go - ease, ease)

    def jet(t: np.ndarray) -> Jet:
        cycles, within = np.divmod(np.maximum(t, 0.0), stop + go)
        f, f1, f2 = cycle.at(within)
        return cycles * (go - ease) + f, f1, f2

    return Signal(jet)
