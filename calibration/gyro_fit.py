"""Scale and misalignment of the gyros.

Each gyro is regressed on the array's mean. What all share shows only against gravity: the mean must carry the
upward direction from each rest to the next (Tedaldi, Pretto and Menegatti's method).
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from arraynav.calibration.model import PARAMETERS, Estimate
from arraynav.calibration.rests import ignoring_absent
from arraynav.calibration.series import FrameSeries

SHARED_PRIOR = 0.01
"""The deviation of the scale error that a board's gyros share."""
# In a longer turn the wander of the bias outweighs the scale error.
_LONGEST_TURN_S = 20.0
# The bias is taken from this much of each rest beside a turn, which is what users are asked to hold.
_BIAS_WINDOW_S = 3.0
# Radians. No upward direction is believed better.
_TILT_FLOOR = 1e-4
# Stretches whose scatter bounds a deviation: enough to measure it, and each longer than the errors last.
_BLOCKS = 40
# The weights come from the misfit, and settle in a few passes.
_REWEIGHINGS = 3
# rad/s, to divide by when readings have no noise.
_LEAST_MISFIT = 1e-6
# Times the median misfit, at which a frame has half its weight.
_OUTLIER = 3
# Times the quietest rest's variance. A rest with more is in a hand.
_LYING = 3
# A turn may lack one frame at a time...
_GAP_STEPS = 2.5
# ...or as many as fit in this, across which a hand's rate is smooth.
_GAP_S = 0.02
# Radians. A smaller turn shows nothing of the scale.
_LEAST_TURN = 0.1
# The variance of white noise grows 70 times in its fourth difference, on each of three axes.
_FOURTH_DIFFERENCE_GAIN = 210
# Deviations, from which a turn's misfit counts linearly, since one may hold a knock.
_SOFT_FROM = 2.0
# The fit is nearly linear, so this and the share of the cost at which it stops only save time.
_MOST_EVALUATIONS = 20
# That share.
_COST_TOLERANCE = 1e-4
# Variances: one bad turn counts as at most five deviations in the misfit.
_LARGEST_SQUARE = 25.0
# Degrees of freedom, below which the misfit says too little of the noise to rescale it.
_LEAST_FREEDOM = 10
# Deviations. Between these two, the assumed noise is right enough.
_LOW_MISFIT = 0.8
# Nearer to 1, since too small a noise overstates what is known.
_HIGH_MISFIT = 1.1


def fit_relative(rates: np.ndarray, reference: np.ndarray, body_from_chip: np.ndarray) -> Estimate:
    """E (N, 3, 3), in chip axes, with `rates` (M, 3, N) = (I + E) `reference` (M, 3) + a constant."""
    count, prior = rates.shape[2], PARAMETERS["gyro_scale"].prior
    result = Estimate.nominal("gyro_scale", count)
    for k in range(count):
        present = np.isfinite(rates[:, :, k] + reference).all(axis=1)
        if present.sum() < _BLOCKS:
            continue
        x = reference[present] @ body_from_chip[k]
        y = rates[present, :, k] @ body_from_chip[k] - x
        x, y = x - x.mean(axis=0), y - y.mean(axis=0)
        weight = np.ones((len(x), 1))
        misfit = y
        for _ in range(_REWEIGHINGS):
            size = np.linalg.norm(misfit, axis=1, keepdims=True)
            typical = max(float(np.median(size)), _LEAST_MISFIT)
            weight = 1 / (1 + (size / (_OUTLIER * typical)) ** 2)
            inverse = np.linalg.inv((weight * x).T @ x + (typical / prior) ** 2 / 3 * np.eye(3))
            solution = inverse @ (weight * x).T @ y
            misfit = y - x @ solution
        # Errors last longer than a frame, so the scatter of whole stretches also bounds the deviation.
        pulls = (weight * misfit)[:, :, None] * (x @ inverse)[:, None, :]
        stretches = np.add.reduceat(pulls, np.linspace(0, len(x), _BLOCKS, endpoint=False).astype(int))
        variance = np.maximum((stretches**2).sum(axis=0), typical**2 / 2 * np.diag(inverse))
        result.value[k], result.std[k] = solution.T, np.sqrt(variance)
    return result


class Turn(NamedTuple):
    """The way from one rest to the next."""

    seconds: np.ndarray
    rates: np.ndarray
    """(M, 3) less the bias that the two rests show."""
    before: np.ndarray
    after: np.ndarray
    """Unit vectors, upward."""


def turns(recording: FrameSeries, spans: list[slice], rates: np.ndarray, ups: np.ndarray) -> list[Turn]:
    """The turns that are short, whole and unclipped. `rates` is (M, 3), and `ups` has a row for each span."""
    found, seconds, step = [], recording.seconds, recording.step
    window = max(1, round(_BIAS_WINDOW_S / step))
    ups = ups / np.linalg.norm(ups, axis=1, keepdims=True)
    if len(spans) < 2:
        return []
    with ignoring_absent():
        # A rest in a hand shows no bias, and takes that of all the rests.
        scatter = np.array([np.nanvar(rates[span], axis=0).sum() for span in spans])
        lying = scatter <= _LYING * np.nanmin(scatter)
        usual = np.nanmedian([np.nanmean(rates[span], axis=0) for span in spans], axis=0)
    for p, (first, second) in enumerate(itertools.pairwise(spans)):
        way = slice(first.stop - 1, second.start + 1)
        beside = np.vstack([rates[first][-window:], rates[second][:window]])
        with ignoring_absent():
            bias = np.nanmean(beside, axis=0) if lying[p : p + 2].all() else usual
        turn = Turn(seconds[way], rates[way] - bias, ups[p], ups[p + 1])
        whole = np.diff(turn.seconds).max() < max(_GAP_STEPS * step, _GAP_S) and np.isfinite(turn.rates).all()
        short = np.ptp(turn.seconds) < _LONGEST_TURN_S
        moved = np.linalg.norm(turn.rates, axis=1).sum() * step > _LEAST_TURN
        if (
            whole
            and short
            and moved
            and np.isfinite(ups[p : p + 2]).all()
            and not recording.clipped[way, 3:].any()
        ):
            found.append(turn)
    return found


def tilt_error(turn: Turn, gain: np.ndarray | None = None) -> np.ndarray:
    """(3,) the upward direction that the gyros carry to the second rest, less the one measured there."""
    w = np.pad(turn.rates if gain is None else turn.rates @ gain.T, ((1, 1), (0, 0)), "edge")
    dt = np.diff(turn.seconds)[:, None]
    # The integral of the cubic through four samples, and the coning term.
    angles = dt * (13 * (w[1:-2] + w[2:-1]) - w[:-3] - w[3:]) / 24 + dt**2 * np.cross(w[1:-2], w[2:-1]) / 12
    steps = Rotation.from_rotvec(angles).as_matrix()
    while len(steps) > 1:
        paired = len(steps) // 2 * 2
        steps = np.concatenate([steps[:paired:2] @ steps[1:paired:2], steps[paired:]])
    return turn.before @ steps[0] - turn.after


def fit_shared(ways: list[Turn], noise: float, tilt_std: float) -> tuple[np.ndarray, np.ndarray]:
    """E (3, 3) in the body with mean rate = (I + E) truth, and its deviation.

    `noise` is that of one sample of the mean, and `tilt_std` that of an upward direction.
    """
    if not ways:
        return np.zeros((3, 3)), np.full((3, 3), SHARED_PRIOR)
    # A knock that the frames sample too coarsely shows in the rates' fourth differences, as noise does.
    rough = [
        np.sum(np.diff(way.rates, 4, axis=0) ** 2) / _FOURTH_DIFFERENCE_GAIN / len(way.rates) for way in ways
    ]
    walk = [
        np.sum(np.diff(way.seconds) ** 2) * 2 * max(r, noise**2) for way, r in zip(ways, rough, strict=True)
    ]
    std = np.sqrt(np.array(walk) + 2 * max(tilt_std, _TILT_FLOOR) ** 2)[:, None]

    def residuals(x: np.ndarray) -> np.ndarray:
        gain = np.linalg.inv(np.eye(3) + SHARED_PRIOR * x.reshape(3, 3))
        return np.concatenate([(np.array([tilt_error(way, gain) for way in ways]) / std).ravel(), x])

    x = np.zeros(9)
    for _ in range(_REWEIGHINGS):
        fit = least_squares(
            residuals, x, loss="soft_l1", f_scale=_SOFT_FROM, max_nfev=_MOST_EVALUATIONS, ftol=_COST_TOLERANCE
        )
        x, freedom = fit.x, 2 * len(ways) - 9
        misfit = (
            np.sqrt(np.sum(np.minimum(fit.fun[:-9] ** 2, _LARGEST_SQUARE)) / freedom)
            if freedom > _LEAST_FREEDOM
            else 1.0
        )
        if _LOW_MISFIT < misfit < _HIGH_MISFIT:
            break
        std = np.maximum(std * misfit, _TILT_FLOOR)
    deviation = np.sqrt(np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)))
    return SHARED_PRIOR * x.reshape(3, 3), SHARED_PRIOR * deviation.reshape(3, 3)
