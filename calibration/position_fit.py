"""Where the accelerometers really are, from frames of brisk rotation.

Accelerometer k reads s + ([w x]^2 + [wdot x]) r_k, less its lag times the rate of change of that. Each
frame's s, wdot and their rates of change are unknown, and so is w where there are no gyros. Gauss-Newton
steps eliminate them frame by frame. The array's centre cannot be seen, and stays where it is; without gyros
that is also true of its size.
"""

import numpy as np
from scipy import linalg

from arraynav.calibration.model import PARAMETERS, Estimate, Sensors
from arraynav.calibration.static_fit import Channels

# With fewer, the stretches below have too few frames each.
FEWEST_FRAMES = 50
# Their scatter bounds the deviation, since errors last longer than a frame.
_STRETCHES = 20
# Of Gauss-Newton. The offsets are small, so the problem is nearly linear.
_STEPS = 4
# The share of an array's radius to which it is taken to have been measured out.
_MEASURING_ERROR = 0.05
# The share of the largest singular value below which a flat layout does not see a gradient.
_UNSEEN = 1e-6
# (rad/s)^2, since noise can make a squared rate negative.
_LEAST_SQUARE = 1e-6
# Lags give each frame up to this many unknowns, and there must be more readings.
_FEWEST_AXES_FOR_LAGS = 15
# A share of the normal matrix's diagonal, which keeps an unseen unknown solvable...
_RIDGE = 1e-9
# ...even where the diagonal is zero.
_LEAST_RIDGE = 1e-12
# Times the median frame's squared misfit, from which a frame counts for less.
_BAD_FRAME = 2
# rad/s. Without gyros, a frame's rate moves by at most this in one step, to stay near linear.
_LARGEST_RATE_STEP = 1.0


def prior(sensors: Sensors) -> float:
    """A large array is measured out less exactly than a circuit board is."""
    radius = np.linalg.norm(sensors.positions - sensors.positions.mean(axis=0), axis=1).max()
    return max(PARAMETERS["position_offset"].prior, _MEASURING_ERROR * radius)


def can_show_positions(channels: Channels, has_gyro: bool) -> bool:
    """Whether a frame has more readings than unknowns of its own."""
    return len(channels.sensor) > (6 if has_gyro else 9)


def _skew(v: np.ndarray) -> np.ndarray:
    return np.cross(np.eye(3), v[..., None, :])


def _rates_without_gyros(values: np.ndarray, d: np.ndarray, r: np.ndarray) -> np.ndarray:
    """(M, 3) up to sign, from the symmetric part of the field's gradient, which is w w' - |w|^2 I."""
    design = np.hstack([d, (d[:, :, None] * r[:, None, :]).reshape(-1, 9)])
    gradient = np.linalg.lstsq(design, values.T, rcond=_UNSEEN)[0][3:].T.reshape(-1, 3, 3)
    symmetric = (gradient + gradient.transpose(0, 2, 1)) / 2
    squares, axes = np.linalg.eigh(symmetric - np.einsum("mii->m", symmetric)[:, None, None] / 2 * np.eye(3))
    return axes[:, :, 2] * np.sqrt(np.maximum(squares[:, 2:], _LEAST_SQUARE))


def fit_positions(
    accel: np.ndarray, rates: np.ndarray | None, lags: np.ndarray | None, sensors: Sensors, usable: np.ndarray
) -> tuple[Estimate, float]:
    """Offsets in chip axes, and the RMS of the field's gradient, 1/s2.

    `accel` (M, 3, N) has its static errors removed. `rates` is (M, 3), and `lags` (M, N) in chip periods.
    `sensors` holds the nominal positions, and the calibrated axes and noise.
    """
    channels, count = Channels.of(sensors, usable), int(usable.sum())
    nominal = sensors.positions[usable] - sensors.positions[usable].mean(axis=0)
    index, d = np.cumsum(usable)[channels.sensor] - 1, channels.direction
    values, noise = channels.read(accel), sensors.accel_noise[channels.sensor]
    w = _rates_without_gyros(values, d, nominal[index]) if rates is None else rates
    unknowns = 6 + 3 * (rates is None) + 6 * (lags is not None and len(d) > _FEWEST_AXES_FOR_LAGS)
    result = Estimate.nominal("position_offset", len(usable))
    if len(values) < FEWEST_FRAMES or not nominal.any():
        return result, 1.0

    gauges = np.tile(np.eye(3), count)
    if rates is None:
        gauges = np.vstack([gauges, nominal.ravel()])
    free = linalg.null_space(gauges)
    offsets, stiffness = np.zeros(3 * count), prior(sensors) ** -2 * np.eye(free.shape[1])
    spread = np.eye(count)[index]
    for _ in range(_STEPS):
        r = (nominal + offsets.reshape(-1, 3))[index]
        rigid = np.broadcast_to(np.hstack([d, np.cross(r, d)]), (len(w), len(d), 6))
        parts = [rigid]
        if rates is None:
            along, out = (w @ d.T)[:, :, None], (w @ r.T)[:, :, None]
            parts.append(along * r + out * d - 2 * (d * r).sum(axis=1)[:, None] * w[:, None])
        if lags is not None and len(d) > _FEWEST_AXES_FOR_LAGS:
            parts.append(rigid * lags[:, channels.sensor, None])
        design = np.concatenate(parts, axis=2) / noise[:, None]
        spin = _skew(w) @ _skew(w)
        target = (values - ((d @ spin) * r).sum(axis=2)) / noise
        normal = design.transpose(0, 2, 1) @ design
        ridge = _RIDGE * np.einsum("mii->mi", normal).mean(axis=0) + _LEAST_RIDGE
        inverse = np.linalg.inv(normal + np.diag(ridge))
        x = inverse @ (design.transpose(0, 2, 1) @ target[:, :, None])
        misfit = target - (design @ x)[:, :, 0]
        # A frame with a knock or a flexing board fits badly, and counts for less.
        excess = (misfit**2).sum(axis=1) / (len(d) - unknowns)
        weight = 1 / np.maximum(excess, max(1.0, _BAD_FRAME * np.median(excess)))
        gradient = spin + _skew(x[:, 3:6, 0])
        slopes = d @ gradient / noise[:, None]
        information, pulls = _eliminate(slopes, spread, design, inverse, misfit, weight)
        covariance = free @ linalg.inv(free.T @ information @ free + stiffness) @ free.T
        offsets += covariance @ (pulls.sum(axis=0) - offsets / prior(sensors) ** 2)
        if rates is None:
            w = w + np.clip(x[:, 6:9, 0], -_LARGEST_RATE_STEP, _LARGEST_RATE_STEP)

    scatter = covariance @ (pulls - pulls.mean(axis=0)).T
    blocks = np.stack([covariance, scatter @ scatter.T]).reshape(2, count, 3, count, 3)
    turn = sensors.body_from_chip[usable]
    variance = np.einsum("kia,vkikj,kja->vka", turn, blocks, turn).max(axis=0)
    result.value[usable] = np.einsum("kia,ki->ka", turn, offsets.reshape(-1, 3))
    result.std[usable] = np.sqrt(variance)
    return result, float(np.sqrt((gradient**2).sum(axis=1).mean(axis=0).min()))


def _eliminate(
    slopes: np.ndarray,
    spread: np.ndarray,
    design: np.ndarray,
    inverse: np.ndarray,
    misfit: np.ndarray,
    weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets' normal matrix without each frame's own unknowns, and each stretch's right-hand side."""
    size = 3 * spread.shape[1]
    information, pulls = np.zeros((size, size)), []
    for rows in np.array_split(np.arange(len(weight)), _STRETCHES):
        root = np.sqrt(weight[rows])[:, None]
        weighted = slopes[rows] * root[:, :, None]
        own = np.einsum("ck,cij->kij", spread, np.einsum("mci,mcj->cij", weighted, weighted))
        # (M, unknowns, 3 N): how each offset would pass for each of the frame's unknowns.
        mixed = np.stack(
            [(design[rows].transpose(0, 2, 1) * weighted[:, None, :, i]) @ spread for i in range(3)], 3
        )
        mixed = mixed.reshape(len(rows), -1, size)
        information += linalg.block_diag(*own) - mixed.reshape(-1, size).T @ (inverse[rows] @ mixed).reshape(
            -1, size
        )
        pulls.append((spread.T @ np.einsum("mci,mc->ci", weighted, misfit[rows] * root)).ravel())
    return information, np.array(pulls)
