"""Which parameters the data determined, and names for the rest."""

import numpy as np

from arraynav.calibration.model import PARAMETERS, Calibration, Estimate
from arraynav.number_lists import format_numbers

# The share of its prior deviation below which the data, and not the prior, has set a parameter.
DETERMINED = 0.25
# The limit is this share of what an unseen, shared error keeps.
_SHARED_MARGIN = 0.5


def determined(name: str, estimate: Estimate, prior: float | None = None) -> Estimate:
    """Put back to nominal what the data did not determine.

    An error that all N sensors share and no data shows keeps 1 / sqrt(N) of its prior, so the limit is lower.
    """
    share = min(DETERMINED, _SHARED_MARGIN / np.sqrt(len(estimate.value)))
    limit = (prior or PARAMETERS[name].prior) * share
    known = (estimate.std < limit) & (np.abs(estimate.value) < PARAMETERS[name].limit)
    return Estimate(np.where(known, estimate.value, 0.0), np.where(known, estimate.std, np.nan))


def elements(chosen: np.ndarray) -> str:
    return (
        "(all)"
        if chosen.all()
        else "(" + " ".join("".join("xyz"[i] for i in at) for at in np.argwhere(chosen)) + ")"
    )


def left_nominal(calibration: Calibration, has_gyro: np.ndarray) -> list[str]:
    """Names such as `accel_scale (xz zx) of IMU 3-6` for what was fitted but not determined."""
    names = []
    for name, estimate in calibration.estimates.items():
        groups: dict[str, list[int]] = {}
        for k, unknown in enumerate(np.isnan(estimate.std)):
            if unknown.any() and (has_gyro[k] or "gyro" not in name):
                groups.setdefault(elements(unknown), []).append(calibration.numbers[k])
        names += [f"{name} {which} of IMU {format_numbers(imus)}" for which, imus in groups.items()]
    return names
