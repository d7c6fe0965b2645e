"""The covariance algebra that every model shares, on blocks of three states.

A transition matrix is a product of shears, each of which adds a 3 x 3 multiple of one block to another,
and a measurement matrix is a short list of 3 x 3 terms. Neither is ever formed, and zeros cost nothing.

No other module writes the covariance.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from arraynav.fusion.core.layout import ABSENT, HEADING, MOVING, NOISES, POSITION, SIZE, VELOCITY
from arraynav.fusion.maths.algebra import (
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    column,
    diagonal,
    dot,
    mat_at,
    mat_mix,
    matmul,
    mix,
    outer,
    put_column,
    put_mat,
    put_vec,
    scale,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.lanes import WIDTH, load, store
from arraynav.fusion.maths.records import Matrix, Vector, floats, records

_WORK = SIZE  # three spare rows under the covariance
_TERMS = SIZE // 3  # one for each block
# Into velocity and position from each block. The rest turn the body and join the noises.
_SHEARS = 2 * _TERMS + 12


class Block:
    target: int
    source: int
    matrix: Matrix


class Kalman:
    cov: Annotated[np.ndarray, floats(SIZE + 3, SIZE)]  # the errors' covariance, and three rows of scratch
    dx: Annotated[np.ndarray, floats(1, SIZE)]  # the error's mean, until it is moved into the estimate
    size: int  # the states in use
    shears: Annotated[Sequence[Block], records(Block, _SHEARS)]
    shear_count: int
    terms: Annotated[Sequence[Block], records(Block, _TERMS)]
    term_count: int
    overflowed: bool  # whether a list above was too short; compiled code checks no index
    predicted_cov: Matrix  # H P H' of the measurement in hand
    residual: Vector  # its innovation
    # While `searching`, the filter also follows how all of this would differ with another heading.
    searching: bool
    sensitivity: Annotated[np.ndarray, floats(SIZE + 3, WIDTH)]  # of each state, to the two numbers of a turn
    residual_sensitivity: Annotated[np.ndarray, floats(2, 3)]
    misfit: Matrix  # the innovations' sum of squares, as a quadratic form of 1 and those two numbers
    # What a smoother needs, kept while `tracing`.
    tracing: bool
    step: Annotated[np.ndarray, floats(SIZE)]  # from the prediction to the estimate
    broken: bool  # whether this tick forgot something, which parts it from the one before
    transition: Annotated[np.ndarray, floats(MOVING, SIZE)]
    predicted: Annotated[np.ndarray, floats(SIZE, SIZE)]


@compiled
def _add_rows(rows: np.ndarray, target: int, source: int, m: Mat, width: int) -> None:
    for j in range(0, width, WIDTH):
        x, y, z = load(rows, source, j), load(rows, source + 1, j), load(rows, source + 2, j)
        store(rows, target, j, load(rows, target, j) + m[0][0] * x + m[0][1] * y + m[0][2] * z)
        store(rows, target + 1, j, load(rows, target + 1, j) + m[1][0] * x + m[1][1] * y + m[1][2] * z)
        store(rows, target + 2, j, load(rows, target + 2, j) + m[2][0] * x + m[2][1] * y + m[2][2] * z)


@compiled
def _clear_rows(f: Kalman, first: int, count: int, width: int) -> None:
    for j in range(0, width, WIDTH):
        for i in range(first, first + count):
            store(f.cov, i, j, 0.0)


@compiled
def shear(f: Kalman, target: int, source: int, m: Mat) -> None:
    """Append `error[target] += m error[source]` to the coming transition."""
    if f.shear_count == _SHEARS:
        f.overflowed = True
        return
    block = f.shears[f.shear_count]
    block.target, block.source = target, source
    put_mat(block.matrix, 0, 0, m)
    f.shear_count += 1


@compiled
def apply_shears(f: Kalman, rows: np.ndarray, width: int) -> None:
    """rows = F rows."""
    for k in range(f.shear_count):
        block = f.shears[k]
        _add_rows(rows, block.target, block.source, mat_at(block.matrix, 0, 0), width)


@compiled
def shear_mean(f: Kalman) -> None:
    """dx = F dx."""
    for k in range(f.shear_count):
        block = f.shears[k]
        step = apply(mat_at(block.matrix, 0, 0), vec_at(f.dx[0], block.source))
        put_vec(f.dx[0], block.target, add(vec_at(f.dx[0], block.target), step))


@compiled
def clear_noises(f: Kalman) -> None:
    """Make the white noises, which stand at `f.size`, independent of the state."""
    _clear_rows(f, f.size, NOISES, f.size + NOISES)
    for i in range(f.size):
        store(f.cov, i, f.size, 0.0)
        store(f.cov, i, f.size + NOISES - WIDTH, 0.0)


@compiled
def predict(f: Kalman) -> None:
    """P = F P F' + G Q G', with the noises' covariance Q standing after the states."""
    width = f.size + NOISES
    apply_shears(f, f.cov, width)
    if f.searching:
        for i in range(f.size, width):
            store(f.sensitivity, i, 0, 0.0)
        apply_shears(f, f.sensitivity, WIDTH)
    for i in range(MOVING):
        for j in range(i):
            f.cov[i, j], f.cov[j, i] = f.cov[j, i], f.cov[i, j]
    for j in range(MOVING, width):
        for i in range(MOVING):
            f.cov[j, i] = f.cov[i, j]
    apply_shears(f, f.cov, MOVING)
    for i in range(MOVING):
        for j in range(i):
            f.cov[j, i] = f.cov[i, j]
    f.shear_count = 0


@compiled
def set_noise(f: Kalman, row: int, column: int, m: Mat) -> None:
    """A block of the white noises' covariance, after `clear_noises`."""
    put_mat(f.cov, column, row, transpose(m))
    put_mat(f.cov, row, column, m)


@compiled
def widen_state(f: Kalman, state: int, variance: float) -> None:
    """Add an error that is independent of all others."""
    f.cov[state, state] += variance
    if f.tracing:
        f.predicted[state, state] += variance


@compiled
def widen(f: Kalman, block: int, variance: Vec) -> None:
    for i in range(3):
        widen_state(f, block + i, variance[i])


@compiled
def widen_along(f: Kalman, block: int, error: Vec) -> None:
    """Add an independent error of this direction and size."""
    put_mat(f.cov, block, block, mat_mix(1.0, covariance_of(f, block, block), 1.0, outer(error, error)))
    if f.tracing:
        put_mat(
            f.predicted,
            block,
            block,
            mat_mix(1.0, mat_at(f.predicted, block, block), 1.0, outer(error, error)),
        )


@compiled
def widen_travel(f: Kalman, variance: Vec, seconds: float) -> None:
    """Add an error of velocity that has been moving the position for so long."""
    widen(f, VELOCITY, variance)
    widen(f, POSITION, scale(seconds * seconds, variance))
    for i in range(3):
        f.cov[POSITION + i, VELOCITY + i] += seconds * variance[i]
        f.cov[VELOCITY + i, POSITION + i] += seconds * variance[i]
    f.broken = True


@compiled
def widen_by_sensitivity(f: Kalman, k: int, variance: float) -> None:
    """Add an error that moves all states as column `k` of their sensitivity does."""
    for i in range(f.size):
        for j in range(f.size):
            f.cov[i, j] += variance * f.sensitivity[i, k] * f.sensitivity[j, k]
    f.broken = True


@compiled
def turn_errors(f: Kalman, block: int, turn: Mat) -> None:
    """Express one block's errors in turned axes."""
    for j in range(f.size):
        put_column(f.cov, block, j, apply(turn, column(f.cov, block, j)))
    for i in range(f.size):
        put_vec(f.cov[i], block, apply(turn, vec_at(f.cov[i], block)))
    for k in range(2):
        put_column(f.sensitivity, block, k, apply(turn, column(f.sensitivity, block, k)))
    f.broken = True


@compiled
def wander(f: Kalman, first: int, last: int, walk: np.ndarray, dt: float) -> None:
    """Let states walk at random. `walk` has each one's variance per second."""
    for i in range(first, last):
        f.cov[i, i] += walk[i] * dt


@compiled
def limit_variance(f: Kalman, state: int, largest: float) -> None:
    """Scale an error down, keeping its correlations."""
    if f.cov[state, state] > largest:
        k = math.sqrt(largest / f.cov[state, state])
        for i in range(f.size):
            f.cov[state, i] *= k
            f.cov[i, state] *= k


@compiled
def forget(f: Kalman, first: int, count: int, variance: float) -> None:
    """Make states independent of all others, with this variance."""
    for i in range(first, first + count):
        for j in range(f.size):
            f.cov[i, j] = f.cov[j, i] = 0.0
        f.cov[i, i] = variance
        f.dx[0, i] = f.sensitivity[i, 0] = f.sensitivity[i, 1] = 0.0
    f.broken = True


@compiled
def restart(f: Kalman, block: int, covariance: Mat) -> None:
    """Make a block independent of all others, with this covariance."""
    forget(f, block, 3, 0.0)
    put_mat(f.cov, block, block, covariance)


@compiled
def variance_of(f: Kalman, state: int) -> float:
    return f.cov[state, state]


@compiled
def covariance_of(f: Kalman, row: int, column: int) -> Mat:
    """Between two blocks."""
    return mat_at(f.cov, row, column)


@compiled
def variances(f: Kalman, block: int) -> Vec:
    return f.cov[block, block], f.cov[block + 1, block + 1], f.cov[block + 2, block + 2]


@compiled
def expected_covariance(f: Kalman, noise: Vec) -> Mat:
    """Of the innovation in hand."""
    return mat_mix(1.0, mat_at(f.predicted_cov, 0, 0), 1.0, diagonal(noise))


@compiled
def term(f: Kalman, source: int, m: Mat) -> None:
    """Append `m error[source]` to the measurement in hand. An absent block adds nothing."""
    f.overflowed |= f.term_count == _TERMS
    if source == ABSENT or f.term_count == _TERMS:
        return
    block = f.terms[f.term_count]
    block.source = source
    put_mat(block.matrix, 0, 0, m)
    f.term_count += 1


@compiled
def innovate(f: Kalman, residual: Vec) -> None:
    """Close the list of terms. `residual` is the measurement less what the estimate predicts."""
    _clear_rows(f, _WORK, 3, f.size)
    for k in range(f.term_count):
        block = f.terms[k]
        _add_rows(f.cov, _WORK, block.source, mat_at(block.matrix, 0, 0), f.size)
    spread = diagonal(ZERO)
    for k in range(f.term_count):
        block = f.terms[k]
        h = mat_at(block.matrix, 0, 0)
        spread = mat_mix(1.0, spread, 1.0, matmul(mat_at(f.cov, _WORK, block.source), transpose(h)))
        residual = sub(residual, apply(h, vec_at(f.dx[0], block.source)))
    put_mat(f.predicted_cov, 0, 0, spread)
    put_vec(f.residual, 0, residual)
    for k in range(2 if f.searching else 0):
        change = ZERO
        for n in range(f.term_count):
            block = f.terms[n]
            change = sub(change, apply(mat_at(block.matrix, 0, 0), column(f.sensitivity, block.source, k)))
        put_vec(f.residual_sensitivity[k], 0, change)
    f.term_count = 0


@compiled
def _whitener(f: Kalman, noise: Vec) -> Mat:
    """The inverse of the Cholesky factor of S = H P H' + diag(noise)."""
    s = mat_at(f.predicted_cov, 0, 0)
    a = 1.0 / math.sqrt(s[0][0] + noise[0])
    l10, l20 = s[1][0] * a, s[2][0] * a
    b = 1.0 / math.sqrt(s[1][1] + noise[1] - l10 * l10)
    l21 = (s[2][1] - l20 * l10) * b
    c = 1.0 / math.sqrt(s[2][2] + noise[2] - l20 * l20 - l21 * l21)
    return (a, 0.0, 0.0), (-l10 * a * b, b, 0.0), ((l10 * l21 * b - l20) * a * c, -l21 * b * c, c)


@compiled
def surprise(f: Kalman, noise: Vec) -> float:
    """The squared Mahalanobis length of the innovation in hand, given the measurement's variances."""
    white = apply(_whitener(f, noise), vec_at(f.residual, 0))
    return dot(white, white)


@compiled
def _correct_sensitivity(f: Kalman, whitener: Mat, white: Vec) -> None:
    a = apply(whitener, vec_at(f.residual_sensitivity[0], 0))
    b = apply(whitener, vec_at(f.residual_sensitivity[1], 0))
    for i in range(f.size):
        gain = column(f.cov, _WORK, i)
        f.sensitivity[i, 0] += dot(gain, a)
        f.sensitivity[i, 1] += dot(gain, b)
    rows = white, a, b
    put_mat(f.misfit, 0, 0, mat_mix(1.0, mat_at(f.misfit, 0, 0), 1.0, matmul(rows, transpose(rows))))


@compiled
def correct(f: Kalman, noise: Vec) -> None:
    """Take the measurement in hand: dx += W' z and P -= W' W, with W = L^-1 H P and z = L^-1 innovation."""
    m = _whitener(f, noise)
    white = apply(m, vec_at(f.residual, 0))
    for j in range(0, f.size, WIDTH):
        x, y, z = load(f.cov, _WORK, j), load(f.cov, _WORK + 1, j), load(f.cov, _WORK + 2, j)
        x, y, z = m[0][0] * x, m[1][0] * x + m[1][1] * y, m[2][0] * x + m[2][1] * y + m[2][2] * z
        store(f.cov, _WORK, j, x)
        store(f.cov, _WORK + 1, j, y)
        store(f.cov, _WORK + 2, j, z)
        store(f.dx, 0, j, load(f.dx, 0, j) + white[0] * x + white[1] * y + white[2] * z)
    if f.searching:
        _correct_sensitivity(f, m, white)
    size = f.size
    for j in range(0, size, WIDTH):
        x, y, z = load(f.cov, _WORK, j), load(f.cov, _WORK + 1, j), load(f.cov, _WORK + 2, j)
        for i in range(size):
            a, b, c = f.cov[_WORK, i], f.cov[_WORK + 1, i], f.cov[_WORK + 2, i]
            store(f.cov, i, j, load(f.cov, i, j) - a * x - b * y - c * z)


@compiled
def _take_back(f: Kalman, noise: Vec) -> None:
    """Undo the part of the last correction whose W is still in the work rows.

    States that are spared so keep their estimate, and their errors still weigh in, as in Schmidt's filter.
    """
    m = _whitener(f, noise)
    white = apply(m, vec_at(f.residual, 0))
    for i in range(f.size):
        share = column(f.cov, _WORK, i)
        if share == ZERO:
            continue
        f.dx[0, i] -= dot(share, white)
        for k in range(2 if f.searching else 0):
            f.sensitivity[i, k] -= dot(share, apply(m, vec_at(f.residual_sensitivity[k], 0)))
        for j in range(f.size):
            f.cov[i, j] += dot(share, column(f.cov, _WORK, j))


@compiled
def correct_sparing(f: Kalman, noise: Vec, first: int, count: int) -> None:
    """`correct`, for all but `count` states from `first`."""
    correct(f, noise)
    if first != ABSENT:
        for i in range(f.size):
            if not first <= i < first + count:
                put_column(f.cov, _WORK, i, ZERO)
        _take_back(f, noise)


@compiled
def correct_heading(f: Kalman, noise: Vec, first: int, count: int, gyro_bias: int, up: Vec) -> None:
    """`correct`, for the heading, the gyros' bias about `up`, and `count` states from `first` alone."""
    misfit = mat_at(f.misfit, 0, 0)
    correct(f, noise)
    put_mat(f.misfit, 0, 0, misfit)
    put_column(f.cov, _WORK, HEADING, ZERO)
    for i in range(first, first + count):
        put_column(f.cov, _WORK, i, ZERO)
    for row in range(_WORK, _WORK + 3 * (gyro_bias != ABSENT)):
        share = vec_at(f.cov[row], gyro_bias)
        put_vec(f.cov[row], gyro_bias, mix(1.0, share, -dot(share, up), up))
    _take_back(f, noise)
