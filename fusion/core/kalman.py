"""The covariance algebra that every model shares, on blocks of three states.

A transition matrix is a product of shears, each of which adds a 3 x 3 multiple of one block to another,
and a measurement matrix is a short list of 3 x 3 terms. Neither is ever formed, and zeros cost nothing.
"""

import math

import numpy as np

from arraynav.fusion.maths.algebra import (
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    diagonal,
    dot,
    mat_at,
    mat_mix,
    matmul,
    put_mat,
    put_vec,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.lanes import WIDTH, load, store

SIZE = 60
"""Room for every state, and for the white noises that follow the last of them during a step."""
MOVING = 12
"""Only these first rows differ from the identity in a transition."""
NOISES = 6

_WORK = SIZE  # three spare rows under the covariance
_BLOCK = np.dtype([("target", "i8"), ("source", "i8"), ("matrix", "f8", (3, 3))])

FIELDS = [
    ("dx", "f8", (1, SIZE)),  # the error's mean, until it is moved into the estimate
    ("shears", _BLOCK, 48),
    ("shear_count", "i8"),
    ("terms", _BLOCK, 8),
    ("term_count", "i8"),
    ("predicted_cov", "f8", (3, 3)),  # H P H' of the measurement in hand
    ("residual", "f8", 3),  # its innovation
]


@compiled
def _add_rows(rows: np.ndarray, target: int, source: int, m: Mat, width: int) -> None:
    for j in range(0, width, WIDTH):
        x, y, z = load(rows, source, j), load(rows, source + 1, j), load(rows, source + 2, j)
        store(rows, target, j, load(rows, target, j) + m[0][0] * x + m[0][1] * y + m[0][2] * z)
        store(rows, target + 1, j, load(rows, target + 1, j) + m[1][0] * x + m[1][1] * y + m[1][2] * z)
        store(rows, target + 2, j, load(rows, target + 2, j) + m[2][0] * x + m[2][1] * y + m[2][2] * z)


@compiled
def _clear_rows(f: Record, first: int, count: int, width: int) -> None:
    for j in range(0, width, WIDTH):
        for i in range(first, first + count):
            store(f.cov, i, j, 0.0)


@compiled
def shear(f: Record, target: int, source: int, m: Mat) -> None:
    """Append `error[target] += m error[source]` to the coming transition."""
    block = f.shears[f.shear_count]
    block.target, block.source = target, source
    put_mat(block.matrix, 0, 0, m)
    f.shear_count += 1


@compiled
def apply_shears(f: Record, rows: np.ndarray, width: int) -> None:
    """rows = F rows."""
    for k in range(f.shear_count):
        block = f.shears[k]
        _add_rows(rows, block.target, block.source, mat_at(block.matrix, 0, 0), width)


@compiled
def shear_mean(f: Record) -> None:
    """dx = F dx."""
    for k in range(f.shear_count):
        block = f.shears[k]
        step = apply(mat_at(block.matrix, 0, 0), vec_at(f.dx[0], block.source))
        put_vec(f.dx[0], block.target, add(vec_at(f.dx[0], block.target), step))


@compiled
def clear_noises(f: Record) -> None:
    """Make the white noises, which stand at `f.size`, independent of the state."""
    _clear_rows(f, f.size, NOISES, f.size + NOISES)
    for i in range(f.size):
        store(f.cov, i, f.size, 0.0)
        store(f.cov, i, f.size + NOISES - WIDTH, 0.0)


@compiled
def predict(f: Record) -> None:
    """P = F P F' + G Q G', with the noises' covariance Q standing after the states."""
    width = f.size + NOISES
    apply_shears(f, f.cov, width)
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
def widen(f: Record, block: int, variance: Vec) -> None:
    for i in range(3):
        f.cov[block + i, block + i] += variance[i]
        if f.tracing:
            f.predicted[block + i, block + i] += variance[i]


@compiled
def forget(f: Record, first: int, count: int, variance: float) -> None:
    """Make states independent of all others, with this variance."""
    for i in range(first, first + count):
        for j in range(f.size):
            f.cov[i, j] = f.cov[j, i] = 0.0
        f.cov[i, i] = variance
        f.dx[0, i] = 0.0
    f.broken = True


@compiled
def variances(f: Record, block: int) -> Vec:
    return f.cov[block, block], f.cov[block + 1, block + 1], f.cov[block + 2, block + 2]


@compiled
def term(f: Record, source: int, m: Mat) -> None:
    """Append `m error[source]` to the measurement in hand."""
    block = f.terms[f.term_count]
    block.source = source
    put_mat(block.matrix, 0, 0, m)
    f.term_count += 1


@compiled
def innovate(f: Record, residual: Vec) -> None:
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
    f.term_count = 0


@compiled
def _whitener(f: Record, noise: Vec) -> Mat:
    """The inverse of the Cholesky factor of S = H P H' + diag(noise)."""
    s = mat_at(f.predicted_cov, 0, 0)
    a = 1.0 / math.sqrt(s[0][0] + noise[0])
    l10, l20 = s[1][0] * a, s[2][0] * a
    b = 1.0 / math.sqrt(s[1][1] + noise[1] - l10 * l10)
    l21 = (s[2][1] - l20 * l10) * b
    c = 1.0 / math.sqrt(s[2][2] + noise[2] - l20 * l20 - l21 * l21)
    return (a, 0.0, 0.0), (-l10 * a * b, b, 0.0), ((l10 * l21 * b - l20) * a * c, -l21 * b * c, c)


@compiled
def surprise(f: Record, noise: Vec) -> float:
    """The squared Mahalanobis length of the innovation in hand, given the measurement's variances."""
    white = apply(_whitener(f, noise), vec_at(f.residual, 0))
    return dot(white, white)


@compiled
def correct(f: Record, noise: Vec) -> None:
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
    size = f.size
    for j in range(0, size, WIDTH):
        x, y, z = load(f.cov, _WORK, j), load(f.cov, _WORK + 1, j), load(f.cov, _WORK + 2, j)
        for i in range(size):
            a, b, c = f.cov[_WORK, i], f.cov[_WORK + 1, i], f.cov[_WORK + 2, i]
            store(f.cov, i, j, load(f.cov, i, j) - a * x - b * y - c * z)
