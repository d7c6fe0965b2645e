"""Each sensor's drift with temperature, from a recording of the board at rest while it warms up."""

import numpy as np

from arraynav.calibration.model import Estimate, Sensors
from arraynav.calibration.rests import find_rests, ignoring_absent, rough_gravity, summarise
from arraynav.calibration.series import FrameSeries
from arraynav.errors import InputError

# Over less, a drift cannot be told from the wander of the bias.
SMALLEST_RANGE_K = 2.0
# The rests are cut into this many points for the line: enough to judge its misfit by.
_PIECES = 30
_SAME_POSE = 0.5  # m/s2; more than a bias drifts between two pieces
_ADVICE = "record the board lying still from a cold start until it is warm, for ten minutes or so"
# Times the usual change between pieces, above which a knock has tilted the board.
_JUMP = 3
# Over the number of pieces: about what the misfits of a fitted line understate their correlation by.
_CORRELATION_BIAS = 4
# A correlation of 1 would make the deviation infinite.
_MOST_ALIKE = 0.95


def fit_drift(recording: FrameSeries, sensors: Sensors) -> tuple[dict[str, Estimate], np.ndarray]:
    """`accel_drift` and `gyro_drift` in chip axes, and each sensor's last temperature."""
    if np.isnan(recording.temperature).all():
        raise InputError("the warm-up recording has no temperatures: record it with `temperature = true`")
    rests = find_rests(recording, sensors)
    size = max(1, sum(rest.stop - rest.start for rest in rests) // _PIECES)
    pieces = [
        (p, slice(start, min(start + size, rest.stop)))
        for p, rest in enumerate(rests)
        for start in range(rest.start, rest.stop - size // 2, size)
    ]
    if len(pieces) < _PIECES // 2:
        raise InputError(f"the board is hardly ever at rest in the warm-up recording: {_ADVICE}")
    summary = summarise(recording, [span for _, span in pieces], sensors)
    # A knock may have tilted the board, so each rest has its own level, unless the pose plainly stayed.
    rest_of = np.array([p for p, _ in pieces])
    jumps = np.linalg.norm(np.diff(rough_gravity(summary.mean, sensors), axis=0), axis=1)
    moved = (np.diff(rest_of) > 0) & (jumps > min(_SAME_POSE, _JUMP * np.median(jumps)))
    pose = np.concatenate([[0], np.cumsum(moved)])

    chip = np.einsum("kij,pqik->pqkj", sensors.body_from_chip, summary.mean.reshape(len(pose), 2, 3, -1))
    warmth = summary.temperature.copy()
    with ignoring_absent():
        for p in range(pose[-1] + 1):
            chip[pose == p] -= np.nanmean(chip[pose == p], axis=0)
            warmth[pose == p] -= np.nanmean(warmth[pose == p], axis=0)
        span = np.nanmax(warmth, axis=0) - np.nanmin(warmth, axis=0)
        if not np.nanmax(span) >= SMALLEST_RANGE_K:
            raise InputError(
                f"the temperature changes by only {np.nan_to_num(np.nanmax(span)):.1f} K while the board "
                f"rests in the warm-up recording, and {SMALLEST_RANGE_K:g} K are needed: {_ADVICE}"
            )
        x = np.where(
            np.isfinite(chip), np.where(span >= SMALLEST_RANGE_K, warmth, np.nan)[:, None, :, None], np.nan
        )
        square = np.nansum(x**2, axis=0)
        slope = np.nansum(x * chip, axis=0) / square
        misfit = chip - slope * x
        variance = np.nansum(misfit**2, axis=0) / max(1, len(pose) - pose[-1] - 2)
        # A wandering bias makes neighbouring pieces alike, which leaves fewer independent ones.
        alike = np.nan_to_num(np.nansum(misfit[1:] * misfit[:-1], axis=0) / np.nansum(misfit**2, axis=0))
        alike = np.clip(alike + _CORRELATION_BIAS / len(pose), 0.0, _MOST_ALIKE)
        std = np.sqrt(variance / square * (1 + alike) / (1 - alike))
    estimates = {
        f"{kind}_drift": Estimate(np.nan_to_num(slope[i]), std[i]) for i, kind in enumerate(("accel", "gyro"))
    }
    return estimates, summary.temperature[-1]
