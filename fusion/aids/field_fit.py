"""Fits a field that is fixed in the world, and an offset that is fixed in the body, to a compass's readings.

A reading is R' field + offset. That is linear in both, so the fit finds any offset, and needs no heading.
It uses the delay buffer's axes, which corrections do not turn, and the latest stretch that fits at all.
"""

from typing import NamedTuple

from arraynav.fusion.maths.algebra import (
    IDENTITY,
    Mat,
    Vec,
    add,
    apply,
    apply_transposed,
    dot,
    inverse,
    mat_at,
    mat_mix,
    matmul,
    mix,
    put_mat,
    put_vec,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import Matrix, Vector

_MEMORY = 20.0  # seconds: the gyros' drift blurs older readings
_RIDGE = 1e-4  # as much as a turn of half a degree shows: an offset that less has shown stays as it was


class FieldFit:
    """Means over the stretch."""

    seconds: float
    attitude: Matrix
    reading: Vector
    turned: Vector  # the reading, in the buffer's axes
    square: float


class Fitted(NamedTuple):
    offset: Vec
    misfit: float  # the mean square on one axis
    gained: float  # how much larger that is with the offset that was believed
    turning: Mat  # how well the offset is shown, from 0 to 1


@compiled
def add_reading(fit: FieldFit, attitude: Mat, reading: Vec, seconds: float) -> None:
    fit.seconds += seconds
    share = min(1.0, seconds / min(fit.seconds, _MEMORY))
    put_mat(fit.attitude, 0, 0, mat_mix(1.0 - share, mat_at(fit.attitude, 0, 0), share, attitude))
    put_vec(fit.reading, 0, mix(1.0 - share, vec_at(fit.reading, 0), share, reading))
    put_vec(fit.turned, 0, mix(1.0 - share, vec_at(fit.turned, 0), share, apply(attitude, reading)))
    fit.square += share * (dot(reading, reading) - fit.square)


@compiled
def _misfit(fit: FieldFit, offset: Vec) -> float:
    field = sub(vec_at(fit.turned, 0), apply(mat_at(fit.attitude, 0, 0), offset))
    square = fit.square - 2.0 * dot(offset, vec_at(fit.reading, 0)) + dot(offset, offset)
    return max(0.0, square - dot(field, field)) / 3.0


@compiled
def fitted(fit: FieldFit, believed: Vec) -> Fitted:
    attitude = mat_at(fit.attitude, 0, 0)
    turning = mat_mix(1.0, IDENTITY, -1.0, matmul(transpose(attitude), attitude))
    shown = sub(vec_at(fit.reading, 0), apply_transposed(attitude, vec_at(fit.turned, 0)))
    change = apply(inverse(mat_mix(1.0, turning, _RIDGE, IDENTITY)), sub(shown, apply(turning, believed)))
    offset = add(believed, change)
    misfit = _misfit(fit, offset)
    return Fitted(offset, misfit, _misfit(fit, believed) - misfit, turning)
