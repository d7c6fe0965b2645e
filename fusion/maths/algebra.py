"""Three-vectors and 3 x 3 matrices as tuples, which compiled code keeps in registers."""

import math

import numpy as np

from arraynav.fusion.maths.jit import compiled

Vec = tuple[float, float, float]
Mat = tuple[Vec, Vec, Vec]
"""Three rows."""

ZERO: Vec = (0.0, 0.0, 0.0)
IDENTITY: Mat = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@compiled
def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@compiled
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def scale(k: float, a: Vec) -> Vec:
    return k * a[0], k * a[1], k * a[2]


@compiled
def mix(j: float, a: Vec, k: float, b: Vec) -> Vec:
    """j a + k b."""
    return j * a[0] + k * b[0], j * a[1] + k * b[1], j * a[2] + k * b[2]


@compiled
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def norm(a: Vec) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@compiled
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def skew(a: Vec) -> Mat:
    """The matrix of the cross product with `a`."""
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@compiled
def diagonal(a: Vec) -> Mat:
    return (a[0], 0.0, 0.0), (0.0, a[1], 0.0), (0.0, 0.0, a[2])


@compiled
def outer(a: Vec, b: Vec) -> Mat:
    return scale(a[0], b), scale(a[1], b), scale(a[2], b)


@compiled
def transpose(m: Mat) -> Mat:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@compiled
def trace(m: Mat) -> float:
    return m[0][0] + m[1][1] + m[2][2]


@compiled
def apply(m: Mat, a: Vec) -> Vec:
    """m a."""
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@compiled
def apply_transposed(m: Mat, a: Vec) -> Vec:
    """m' a."""
    return (
        m[0][0] * a[0] + m[1][0] * a[1] + m[2][0] * a[2],
        m[0][1] * a[0] + m[1][1] * a[1] + m[2][1] * a[2],
        m[0][2] * a[0] + m[1][2] * a[1] + m[2][2] * a[2],
    )


@compiled
def matmul(m: Mat, n: Mat) -> Mat:
    return apply_transposed(n, m[0]), apply_transposed(n, m[1]), apply_transposed(n, m[2])


@compiled
def mat_scale(k: float, m: Mat) -> Mat:
    return scale(k, m[0]), scale(k, m[1]), scale(k, m[2])


@compiled
def mat_mix(j: float, m: Mat, k: float, n: Mat) -> Mat:
    """j m + k n."""
    return mix(j, m[0], k, n[0]), mix(j, m[1], k, n[1]), mix(j, m[2], k, n[2])


@compiled
def inverse(m: Mat) -> Mat:
    cofactors = cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])
    return mat_scale(1.0 / dot(m[0], cofactors[0]), transpose(cofactors))


@compiled
def determinant(m: Mat) -> float:
    return dot(m[0], cross(m[1], m[2]))


@compiled
def squares(a: Vec) -> Vec:
    return a[0] * a[0], a[1] * a[1], a[2] * a[2]


@compiled
def even(k: float) -> Vec:
    """The same on every axis."""
    return k, k, k


@compiled
def vec_at(array: np.ndarray, i: int) -> Vec:
    return array[i], array[i + 1], array[i + 2]


@compiled
def put_vec(array: np.ndarray, i: int, a: Vec) -> None:
    array[i], array[i + 1], array[i + 2] = a


@compiled
def column(rows: np.ndarray, first: int, k: int) -> Vec:
    return rows[first, k], rows[first + 1, k], rows[first + 2, k]


@compiled
def put_column(rows: np.ndarray, first: int, k: int, value: Vec) -> None:
    rows[first, k], rows[first + 1, k], rows[first + 2, k] = value


@compiled
def mat_at(array: np.ndarray, i: int, j: int) -> Mat:
    return (
        (array[i, j], array[i, j + 1], array[i, j + 2]),
        (array[i + 1, j], array[i + 1, j + 1], array[i + 1, j + 2]),
        (array[i + 2, j], array[i + 2, j + 1], array[i + 2, j + 2]),
    )


@compiled
def put_mat(array: np.ndarray, i: int, j: int, m: Mat) -> None:
    array[i, j], array[i, j + 1], array[i, j + 2] = m[0]
    array[i + 1, j], array[i + 1, j + 1], array[i + 1, j + 2] = m[1]
    array[i + 2, j], array[i + 2, j + 1], array[i + 2, j + 2] = m[2]
