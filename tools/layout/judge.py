"""How well a layout of accelerometers sees a rigid body's motion without gyros."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.drivers.frames import Sensors
from arraynav.drivers.merge import join
from arraynav.drivers.mounting import Chip, mount, select
from arraynav.errors import InputError
from arraynav.fusion.maths.algebra import skew
from arraynav.fusion.sensors.array import Array
from arraynav.fusion.tan import Axes, decoupled, require_feasible
from arraynav.pipeline.config import load_config
from arraynav.pipeline.front_end import FrontEnd
from arraynav.pipeline.navigation import array_of
from arraynav.tools.layout.observation import RATE, STATES, Observation

# m/s2. Its local value changes no judgement.
GRAVITY = 9.81
USUAL_RATE_HZ = 200.0
"""Where no board gives one."""
HORIZON = 10.0
"""Seconds of steady turning, from a known start, after which the rate's error is taken."""
FAULTS = {"bias": (0.01, "0.01 m/s2"), "position": (1e-3, "1 mm"), "alignment": (1e-3, "1 mrad")}
"""The deviation of each kind of error, independent between sensors and between directions."""

# The horizon is cut into 2 to this power steps, of 38 us, which is short beside any turn.
_DOUBLINGS = 18
_WEAK = 1e-3
_RUNAWAY = 1e3  # rad/s
# Axes of turning that are tried: about 18 degrees apart.
_DIRECTION_COUNT = 60
# The growth of an error, past which a few more doublings would overflow.
_DIVERGED = 1e8
# A smaller singular value is rounding, since sizes and rates are scaled to 1.
_RANK_TOLERANCE = 1e-6


def configured(path: Path) -> tuple[Array, tuple[int, ...], float]:
    """A configuration's array as the service would use it, its sensors' numbers, and its frame rate."""
    entries = load_config(path).board
    first = entries[0]
    if first.model != "csv":
        front_end = FrontEnd(entries)
        return array_of(front_end.sensors), front_end.sensors.numbers, front_end.boards[0].rate_hz
    if not all(entry.sensor or (entry.position and len(entries) > 1) for entry in entries):
        raise InputError(f'{path}: with model "csv", each sensor needs a [[board.sensor]] with its position')
    parts: list[Sensors] = []
    for entry in entries:
        chips = select(entry, [Chip(own.number) for own in entry.sensor] or [Chip(1)])
        start = entry.first_sensor or max((max(part.numbers) for part in parts), default=0) + 1
        parts.append(mount(entry.model_copy(update={"first_sensor": start}), chips))
    sensors = join(parts)
    return array_of(sensors), sensors.numbers, first.rate_hz or USUAL_RATE_HZ


def judge(array: Array, rate_hz: float, turn: float) -> dict[str, Any]:
    """The figures of `arraynav layout`, for a body turning steadily at `turn` rad/s. Raises LayoutError."""
    require_feasible(array)
    centred = Array(array.positions - array.centre, axes=array.axes, accel_noise=array.accel_noise)
    inverse, coupling = decoupled(centred)
    axes = Axes.of(centred)
    noise = array.accel_noise[axes.sensor]
    # What least squares leaves over, in deviations: it depends on the rate alone.
    leftover = (np.eye(len(noise)) - axes.configuration @ inverse) / noise[:, None]
    forms = np.einsum("lk,kij->lij", leftover, axes.quadratic)
    floor = _WEAK * np.linalg.norm(centred.positions / array.accel_noise[:, None])
    products = int(np.count_nonzero(np.linalg.svd(forms.reshape(-1, 9), compute_uv=False) > floor))
    solved = (inverse * noise**2) @ inverse.T

    rates = turn * _directions()
    drift = -2 * np.einsum("rij,dj->dri", coupling[:3], rates)
    seen = 2 * np.einsum("lij,dj->dli", forms, rates)
    covariance, gain, response = _tracking(drift, seen, solved[:3, :3], rate_hz)
    rate_std = np.sqrt(np.abs(np.trace(covariance, axis1=1, axis2=2)))
    to_rate = response @ (inverse[:3] + gain @ leftover)

    def effect(fault: str) -> dict[str, float]:
        by_axis = FAULTS[fault][0] * _output_errors(fault, axes, rates)
        return {
            "angular_acceleration_rad_s2": _spread(inverse[:3], by_axis, axes),
            "specific_force_m_s2": _spread(inverse[3:], by_axis, axes),
            "rate_dps": _in_degrees(_spread(to_rate, by_axis, axes)),
        }

    return {
        "feasible": True,
        "sensors": len(array),
        "sensitive_axes": len(noise),
        "centre_m": array.centre,
        "turn_dps": math.degrees(turn),
        "rate_hz": rate_hz,
        "observability": {
            "rate_products_seen": products,
            "rank_turning": _rank(centred, rates),
            "rank_at_rest": _rank(centred, np.zeros((1, 3))),
            "states": STATES,
            "summary": _summary(products),
        },
        "noise_gain": {
            "angular_acceleration_per_m": np.linalg.norm(inverse[:3], axis=1),
            "specific_force": np.linalg.norm(inverse[3:], axis=1),
        },
        "noise": {
            "angular_acceleration_rad_s2": np.sqrt(solved.diagonal()[:3]),
            "specific_force_m_s2": np.sqrt(solved.diagonal()[3:]),
            "rate_dps": {"median": _in_degrees(np.median(rate_std)), "worst": _in_degrees(rate_std.max())},
        },
        "sensitivity": {fault: {"error": label} | effect(fault) for fault, (_, label) in FAULTS.items()},
    }


def _directions(count: int = _DIRECTION_COUNT) -> np.ndarray:
    """Unit vectors spread over a hemisphere, and the body's axes, where flat layouts do worst."""
    height = (np.arange(count) + 0.5) / count
    angle = math.pi * (3 - math.sqrt(5)) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    return np.vstack([np.eye(3), np.stack([ring * np.cos(angle), ring * np.sin(angle), height], axis=1)])


def _tracking(
    drift: np.ndarray, seen: np.ndarray, noise: np.ndarray, rate_hz: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each turn, a Kalman filter on d(error)/dt = drift error + noise, which measures seen error.

    Returns its covariance and gain after HORIZON, and the error that a constant push builds in that time.
    The Riccati equation is solved by doubling: each pass joins two copies of the span so far.
    """
    step, identity = HORIZON / 2**_DOUBLINGS, np.eye(3)
    transition = _exponential(step * drift)
    information = seen.swapaxes(1, 2) @ seen * rate_hz * step
    covariance = np.broadcast_to(noise / rate_hz * step, drift.shape)
    for _ in range(_DOUBLINGS):
        kept = np.linalg.inv(identity + covariance @ information)
        covariance, information, transition = (
            covariance + transition @ kept @ covariance @ transition.swapaxes(1, 2),
            information + transition.swapaxes(1, 2) @ information @ kept @ transition,
            transition @ kept @ transition,
        )
        transition = _halted(transition)
    gain = covariance @ seen.swapaxes(1, 2) * rate_hz
    transition, response = _exponential(step * (drift - gain @ seen)), step * identity
    for _ in range(_DOUBLINGS):
        response = response + transition @ response
        transition = _halted(transition @ transition)
    return covariance, gain, response


def _halted(transition: np.ndarray) -> np.ndarray:
    """Stop an unstable layout's error from growing before it overflows."""
    return np.where(np.abs(transition).max(axis=(1, 2), keepdims=True) > _DIVERGED, 0.0, transition)


def _in_degrees(rate: float) -> float:
    """Infinite for an error that has run away."""
    return math.degrees(rate) if rate < _RUNAWAY else math.inf


def _exponential(small: np.ndarray) -> np.ndarray:
    """The bilinear approximation, which keeps a stable matrix stable."""
    return np.linalg.solve(np.eye(3) - small / 2, np.eye(3) + small / 2)


def _output_errors(fault: str, axes: Axes, rates: np.ndarray) -> np.ndarray:
    """(D, K, 3): at each rate, the gradient of each output by its sensor's error, with the body level."""
    if fault == "bias":
        return np.broadcast_to(axes.directions, (len(rates), *axes.directions.shape))
    squares = np.linalg.matrix_power(np.array([skew(rate) for rate in rates]), 2)
    if fault == "position":
        return axes.directions @ squares
    return np.cross(axes.directions, axes.positions @ squares + (0.0, 0.0, GRAVITY))


def _spread(estimator: np.ndarray, by_axis: np.ndarray, axes: Axes) -> float:
    """The RMS length of an estimate's error, as the median over the turns. A triad's axes share one error."""
    terms = estimator[..., None] * by_axis[:, None]
    by_sensor = np.add.reduceat(terms, np.flatnonzero(np.diff(axes.sensor, prepend=-1)), axis=2)
    return float(np.median(np.sqrt((by_sensor**2).sum(axis=(1, 2, 3)))))


def _rank(array: Array, rates: np.ndarray) -> int:
    """The least rank of Schopp's observability matrix over steady turns, with sizes scaled out."""
    size = np.linalg.norm(array.positions, axis=1).max()
    observe = Observation(Array(array.positions / size, axes=array.axes))
    states = np.zeros((len(rates), STATES))
    states[:, RATE] = rates / (np.linalg.norm(rates[0]) or 1.0)
    return min(int(np.linalg.matrix_rank(observe.observability(state), _RANK_TOLERANCE)) for state in states)


def _summary(products: int) -> str:
    if products == 0:
        return "no reading measures the rate: it is integrated from a known start, and drifts"
    if products < 3:
        return "the readings measure part of the rate; the rest is integrated from a known start, and drifts"
    if products < 6:
        return "each frame gives the rate up to a few mirror images, which the motion tells apart"
    return "each frame gives the rate up to its sign, which a change of rate reveals"


def tables(figures: dict[str, Any]) -> dict[str, list[list[object]]]:
    """`judge`'s figures for reading: title to rows, the first of which is the header."""
    seen, gain, noise = figures["observability"], figures["noise_gain"], figures["noise"]
    turning = f"{figures['turn_dps']:g} degrees/s"
    return {
        f"Feasible: {figures['sensors']} sensors with {figures['sensitive_axes']} sensitive axes": [
            ["observability", seen["summary"]],
            ["products of the rate that are seen", f"{seen['rate_products_seen']} of 6"],
            ["rank while turning, at worst", f"{seen['rank_turning']} of {seen['states']}"],
            ["rank at rest", f"{seen['rank_at_rest']} of {seen['states']}"],
        ],
        "Noise in one frame, at the sensors' centre": [
            ["", "x", "y", "z"],
            ["gain to angular acceleration, 1/m", *gain["angular_acceleration_per_m"]],
            ["gain to specific force", *gain["specific_force"]],
            ["angular acceleration, rad/s2", *noise["angular_acceleration_rad_s2"]],
            ["specific force, m/s2", *noise["specific_force_m_s2"]],
        ],
        f"Rate error from noise, after {HORIZON:g} s at {turning} and {figures['rate_hz']:g} Hz": [
            ["axis of the turn", "degrees/s"],
            *map(list, noise["rate_dps"].items()),
        ],
        f"RMS error from each sensor's uncorrected errors, level and turning at {turning}": [
            ["error", "deviation", "angular acceleration, rad/s2", "specific force, m/s2", "rate, degrees/s"],
            *([fault, *effect.values()] for fault, effect in figures["sensitivity"].items()),
        ],
    }
