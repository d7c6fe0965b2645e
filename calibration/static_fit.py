"""Bias, scale and misalignment of the accelerometers, and the gyros' bias, from rests.

In rest p, a sensing axis d reads (d + e) . g_p + b + c dT, where only the length of g_p is known. Given the
directions of gravity, that is a small linear problem for each axis, so the solver searches the directions
alone (variable projection). The body's axes are by definition the mean of the accelerometers' axes.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from arraynav.calibration.model import PARAMETERS, Estimate, Sensors, turned
from arraynav.calibration.rests import Rests, ignoring_absent, rough_gravity, variance_of_mean

# A fraction. A sensor that is further from the others is faulty or turned, and is left out.
LARGEST_SCALE_ERROR = 0.25
# What is assumed of the wander of a bias between rests, m/s2, where there are too few to measure it.
_WANDER = 0.005
# Radians, to which the mean of the accelerometers' axes is held on the body's.
_GAUGE_STD = 1e-6
# m/s2 that may pass for bias. More would let a dead axis pass too.
_LARGEST_BIAS = 4.0
# m/s2; it only scales a loose limit.
_USUAL_GRAVITY = 9.81
# The variance of the rise of a line through a random walk, over that of the walk about the line.
_RISE_OVER_WANDER = 18
# To divide by when the temperature does not change.
_LEAST_SPAN_K = 1.0
# The wander comes from the misfit, and settles in a few passes.
_REWEIGHINGS = 3
# Radians: the size of the corrections to gravity's directions.
_TILT_SCALE = 1e-3
# The fit is nearly linear, so this and the share of the cost at which it stops only save time.
_MOST_EVALUATIONS = 30
# That share.
_COST_TOLERANCE = 1e-6
# Degrees of freedom, below which the misfit says too little of the wander.
_LEAST_FREEDOM = 10
# Radians, for a derivative by differences.
_NUDGE = 1e-6
# Times its prior, so that a gyro's bias follows the rests alone.
_LOOSE = 10
# Two for the bias and the drift, and one to show the misfit.
_FEWEST_RESTS = 3


class Channels(NamedTuple):
    """C sensing axes: three for a triad, and one for a single-axis accelerometer."""

    sensor: np.ndarray
    """(C,) indices."""
    direction: np.ndarray
    """(C, 3) in the body."""

    @classmethod
    def of(cls, sensors: Sensors, usable: np.ndarray) -> "Channels":
        pairs = [
            (k, direction)
            for k in np.flatnonzero(usable)
            for direction in ([sensors.axes[k]] if sensors.axes[k].any() else sensors.body_from_chip[k].T)
        ]
        return cls(np.array([k for k, _ in pairs], int), np.reshape([d for _, d in pairs], (-1, 3)))

    def read(self, vectors: np.ndarray) -> np.ndarray:
        """(M, 3, N) in the body to (M, C)."""
        return np.einsum("mic,ci->mc", vectors[:, :, self.sensor], self.direction)


def follows_gravity(rests: Rests, sensors: Sensors) -> np.ndarray:
    """(N,) whether each accelerometer's readings are, roughly, the gravity that the others see."""
    channels = Channels.of(sensors, np.ones(len(sensors.numbers), bool))
    error = channels.read(rests.mean[:, :3] - rough_gravity(rests.mean, sensors)[:, :, None])
    with ignoring_absent():
        error -= np.clip(np.nanmean(error, axis=0), -_LARGEST_BIAS, _LARGEST_BIAS)
        bad = ~(np.nanmax(np.abs(error), axis=0) < _USUAL_GRAVITY * LARGEST_SCALE_ERROR)
    return np.bincount(channels.sensor, bad, len(sensors.numbers)) == 0


class _Problem:
    """Each channel's unknowns are e (three, in chip axes), b and c, in units of their priors."""

    def __init__(
        self, rests: Rests, sensors: Sensors, channels: Channels, warmth: np.ndarray, g: float
    ) -> None:
        self.direction, self.gravity = channels.direction, g
        self.body_from_chip = sensors.body_from_chip[channels.sensor]
        values = channels.read(rests.mean[:, :3]).T
        self.present, self.values = np.isfinite(values), np.nan_to_num(values)
        self.warmth = warmth[:, channels.sensor].T
        self.prior = np.array(
            [PARAMETERS[f"accel_{name}"].prior for name in ["scale"] * 3 + ["bias", "drift"]]
        )
        up = rough_gravity(rests.mean, sensors)
        self.up = up / np.linalg.norm(up, axis=1, keepdims=True)
        self.tangents = np.linalg.svd(self.up[:, None])[2][:, 1:]
        self.weight = self.present * 1.0

    def solve(self, tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The unknowns (C, 5), their normal matrices, and the weighted residuals (C, P)."""
        up = self.up + np.einsum("pt,pti->pi", tilts.reshape(-1, 2), self.tangents)
        g = self.gravity * up / np.linalg.norm(up, axis=1, keepdims=True)
        design = np.dstack([g @ self.body_from_chip, np.ones_like(self.warmth), self.warmth])
        design *= self.prior * self.weight[:, :, None]
        target = (self.values - self.direction @ g.T) * self.weight
        normal = design.transpose(0, 2, 1) @ design + np.eye(5)
        x = np.linalg.solve(normal, design.transpose(0, 2, 1) @ target[:, :, None])
        return x[:, :, 0], normal, target - (design @ x)[:, :, 0]

    def residuals(self, tilts: np.ndarray) -> np.ndarray:
        x, _, misfit = self.solve(tilts)
        turn = np.cross(self.direction, turned(self.body_from_chip, x[:, :3] * self.prior[:3])).mean(axis=0)
        return np.concatenate([misfit.ravel(), x.ravel(), turn / _GAUGE_STD])


def _wandering(wander: float | np.ndarray, warmth: np.ndarray) -> np.ndarray:
    """(C, 2) what a wandering bias adds to the variance of bias and drift: it does not average out."""
    span = np.maximum(np.ptp(warmth, axis=-1), _LEAST_SPAN_K)
    return np.stack(np.broadcast_arrays(wander, _RISE_OVER_WANDER * wander / span**2), axis=-1)


def fit_accelerometers(
    rests: Rests, sensors: Sensors, usable: np.ndarray, noise: np.ndarray, warmth: np.ndarray, gravity: float
) -> dict[str, Estimate]:
    """`accel_scale`, `accel_bias` and `accel_drift` in chip axes. `warmth` (P, N) is zero to fit no drift."""
    channels = Channels.of(sensors, usable)
    problem = _Problem(rests, sensors, channels, warmth, gravity)
    white = variance_of_mean(rests, slice(0, 3), noise)[:, channels.sensor].T
    tilts, wander = np.zeros(2 * len(rests.spans)), _WANDER**2
    freedom = problem.present.sum() - (4 + warmth.any()) * len(channels.sensor) - len(tilts) + 3
    for _ in range(_REWEIGHINGS):
        problem.weight = problem.present / np.sqrt(white + wander)
        fit = least_squares(
            problem.residuals, tilts, x_scale=_TILT_SCALE, max_nfev=_MOST_EVALUATIONS, ftol=_COST_TOLERANCE
        )
        tilts = fit.x
        x, normal, misfit = problem.solve(tilts)
        if freedom < _LEAST_FREEDOM:
            break
        wander = max(0.0, (misfit**2).sum() / freedom * (np.median(white) + wander) - np.median(white))

    # The unknowns' own variance, and what the directions' uncertainty adds through them.
    _, singular, modes = np.linalg.svd(fit.jac, full_matrices=False)
    variance = np.einsum("cii->ci", np.linalg.inv(normal)).copy()
    for mode, deviation in zip(modes, 1 / np.maximum(singular, 1.0), strict=True):
        variance += ((problem.solve(tilts + _NUDGE * mode)[0] - x) / _NUDGE * deviation) ** 2

    if freedom >= _LEAST_FREEDOM:
        variance[:, 3:] += _wandering(wander, problem.warmth) / problem.prior[3:] ** 2

    along = np.einsum("cij,ci->cj", problem.body_from_chip, channels.direction)
    value, spread = np.zeros((2, len(usable), 3, 5))
    np.add.at(value, channels.sensor, along[:, :, None] * (x * problem.prior)[:, None])
    np.add.at(spread, channels.sensor, along[:, :, None] ** 2 * (variance * problem.prior**2)[:, None])
    std = np.where(usable[:, None, None], np.sqrt(spread), np.nan)
    return {
        "accel_scale": Estimate(value[:, :, :3], std[:, :, :3]),
        "accel_bias": Estimate(value[:, :, 3], std[:, :, 3]),
        "accel_drift": Estimate(value[:, :, 4], std[:, :, 4]),
    }


def fit_gyro_biases(
    rests: Rests, sensors: Sensors, noise: np.ndarray, warmth: np.ndarray
) -> dict[str, Estimate]:
    """`gyro_bias` and `gyro_drift` in chip axes. The Earth's rate, 0.004 degrees/s, is neglected."""
    count = len(sensors.numbers)
    value, std = np.zeros((count, 3, 2)), np.full((count, 3, 2), np.nan)
    prior = np.array([_LOOSE * PARAMETERS["gyro_bias"].prior, PARAMETERS["gyro_drift"].prior])
    variance = variance_of_mean(rests, slice(3, 6), noise)
    for k in range(count):
        rates = rests.mean[:, 3:, k] @ sensors.body_from_chip[k]
        present = np.isfinite(rates).all(axis=1)
        if present.sum() < _FEWEST_RESTS or not np.isfinite(noise[k]):
            continue
        weight = variance[present, k, None] ** -0.5
        design = np.column_stack([np.ones(len(weight)), warmth[present, k]]) * weight
        covariance = np.linalg.inv(design.T @ design + np.diag(prior**-2))
        solution = covariance @ design.T @ (rates[present] * weight)
        excess = ((rates[present] * weight - design @ solution) ** 2).sum(axis=0) / (len(weight) - 2)
        wander = np.maximum(excess - 1.0, 0.0) / np.mean(weight**2)
        value[k], std[k] = solution.T, np.sqrt(np.diag(covariance) + _wandering(wander, warmth[present, k]))
    return {
        "gyro_bias": Estimate(value[:, :, 0], std[:, :, 0]),
        "gyro_drift": Estimate(value[:, :, 1], std[:, :, 1]),
    }
