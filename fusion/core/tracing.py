"""The plug-ins that keep, of each step, what a smoother needs."""

from typing import Annotated

import numpy as np

from arraynav.fusion.core.kalman import Kalman, apply_shears
from arraynav.fusion.core.layout import MOVING, NOISES, SIZE
from arraynav.fusion.maths.jit import entry
from arraynav.fusion.maths.records import floats


class Traced(Kalman):
    identity: Annotated[np.ndarray, floats(SIZE, SIZE)]


@entry
def trace_transition(f: Traced) -> None:
    """Before `predict`, which uses the shears up."""
    width = f.size + NOISES
    for i in range(width):
        for j in range(width):
            f.identity[i, j] = 1.0 if i == j else 0.0
    apply_shears(f, f.identity, width)
    for i in range(MOVING):
        for j in range(width):
            f.transition[i, j] = f.identity[i, j]


@entry
def trace_prediction(f: Traced) -> None:
    for i in range(f.size):
        f.step[i] = -f.dx[0, i]
        for j in range(f.size):
            f.predicted[i, j] = f.cov[i, j]
