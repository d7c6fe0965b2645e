"""Least squares for an accelerometer array, from Carlsson, Skog and Jalden's equations 2 to 5.

An accelerometer at r reads s + [wdot x] r + [w x]^2 r, which is linear in twelve numbers: s, wdot and the
six products of w's components. One Cholesky factor L of their normal matrix gives everything. Its first
six columns give the paper's s and wdot. The other six give what the paper discards: the centripetal
measurement, with unit noise, and with rows of zeros where the layout is blind.
"""

import math
from typing import Annotated

import numpy as np

from arraynav.fusion.maths.algebra import (
    Mat,
    Vec,
    determinant,
    inverse,
    mat_at,
    matmul,
    put_vec,
    trace,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import floats

UNKNOWNS = 12
FORCE, ANGULAR_ACCELERATION, PRODUCTS = 0, 3, 6
"""Places among the unknowns: specific force, angular acceleration, and the products."""

Products = tuple[float, float, float, float, float, float]

_UNSEEN_VARIANCE = 1e4  # (rad/s2)^2, of an angular acceleration that the sensors in use cannot see
_SHORTEST_ARM = 1e-5  # metres; offsets below this are rounding
_ROUNDING = 1e-9  # a share of a pivot, or metres of coupling, that is only rounding

THINNEST = 0.1
"""Sensors that are narrower than this share of their length are in a line. About it, their errors are
magnified over ten times more than about the other axes, and a millimetre of misplacement is a large error."""


class Geometry:
    normal: Annotated[np.ndarray, floats(UNKNOWNS, UNKNOWNS)]
    factor: Annotated[np.ndarray, floats(UNKNOWNS, UNKNOWNS)]  # L
    whitener: Annotated[np.ndarray, floats(UNKNOWNS, UNKNOWNS)]  # L^-1
    whitener_columns: Annotated[np.ndarray, floats(UNKNOWNS, UNKNOWNS)]  # its transpose
    noise: Annotated[np.ndarray, floats(6, 6)]  # covariance of the fitted s and wdot
    coupling: Annotated[np.ndarray, floats(6, 6)]  # what the products add to the fitted s and wdot
    centripetal: Annotated[np.ndarray, floats(6, 6)]  # U: the measurement is U products(w)
    unseen: Annotated[np.ndarray, floats(3, 3)]  # what the axes of wdot that go unseen add to the fitted s
    design: Annotated[np.ndarray, floats(3, UNKNOWNS)]
    thinnest: float  # `THINNEST` where gyros can stand in, and otherwise zero
    rank: int
    sees_force: bool
    sees_rotation: bool
    off_centre: bool


@compiled
def products(w: Vec) -> Products:
    x, y, z = w
    return x * x, y * y, z * z, x * y, x * z, y * z


@compiled
def of_products(matrix: np.ndarray, row: int, w: Vec) -> Vec:
    """matrix[row : row + 3] products(w)."""
    p = products(w)
    x = y = z = 0.0
    for j in range(6):
        x += matrix[row, j] * p[j]
        y += matrix[row + 1, j] * p[j]
        z += matrix[row + 2, j] * p[j]
    return x, y, z


@compiled
def _gradient(m: np.ndarray, i: int, w: Vec) -> Vec:
    x, y, z = w
    return (
        2.0 * m[i, 0] * x + m[i, 3] * y + m[i, 4] * z,
        2.0 * m[i, 1] * y + m[i, 3] * x + m[i, 5] * z,
        2.0 * m[i, 2] * z + m[i, 4] * x + m[i, 5] * y,
    )


@compiled
def of_products_jacobian(matrix: np.ndarray, row: int, w: Vec) -> Mat:
    """The derivative of `of_products` by w."""
    return _gradient(matrix, row, w), _gradient(matrix, row + 1, w), _gradient(matrix, row + 2, w)


@compiled
def design_row(row: np.ndarray, r: Vec, d: Vec) -> None:
    """What an axis at `r` along `d` reads for each unknown."""
    xx, yy, zz = d[0] * r[0], d[1] * r[1], d[2] * r[2]
    xy, yx, xz, zx, yz, zy = d[0] * r[1], d[1] * r[0], d[0] * r[2], d[2] * r[0], d[1] * r[2], d[2] * r[1]
    put_vec(row, FORCE, d)
    put_vec(row, ANGULAR_ACCELERATION, (zy - yz, xz - zx, yx - xy))
    put_vec(row, PRODUCTS, (-yy - zz, -xx - zz, -xx - yy))
    put_vec(row, PRODUCTS + 3, (xy + yx, xz + zx, yz + zy))


@compiled
def force_gradient(unknowns: np.ndarray) -> Mat:
    """[wdot x] + [w x]^2: how the specific force changes with position."""
    a, b, c = vec_at(unknowns, ANGULAR_ACCELERATION)
    xx, yy, zz = vec_at(unknowns, PRODUCTS)
    xy, xz, yz = vec_at(unknowns, PRODUCTS + 3)
    return (-yy - zz, xy - c, xz + b), (xy + c, -xx - zz, yz - a), (xz - b, yz + a, -xx - yy)


@compiled
def add_sensor(g: Geometry, r: Vec, sensed: Mat, weight: float) -> None:
    """Add a sensor to the normal matrix, or with a negative weight take it out. `sensed` is its projector."""
    for axis in range(3):
        design_row(g.design[axis], r, sensed[axis])
    for i in range(UNKNOWNS):
        a, b, c = weight * g.design[0, i], weight * g.design[1, i], weight * g.design[2, i]
        for j in range(UNKNOWNS):
            g.normal[i, j] += a * g.design[0, j] + b * g.design[1, j] + c * g.design[2, j]


@compiled
def factorise(g: Geometry, total_weight: float) -> None:
    """Everything that follows from the normal matrix."""
    _cholesky(g, total_weight * _SHORTEST_ARM**2, 0.0)
    if g.thinnest:
        least, most = _inertias(g)
        if least < g.thinnest**2 * most:
            _cholesky(g, total_weight * _SHORTEST_ARM**2, g.thinnest**2 * most)
    g.sees_force = g.factor[0, 0] * g.factor[1, 1] * g.factor[2, 2] > 0.0
    g.sees_rotation = g.factor[3, 3] * g.factor[4, 4] * g.factor[5, 5] > 0.0
    g.off_centre = False
    for i in range(6):
        for j in range(6):
            noise = coupling = 0.0
            for k in range(6):
                noise += g.whitener[k, i] * g.whitener[k, j]
                coupling += g.whitener[k, i] * g.factor[PRODUCTS + j, k]
            g.noise[i, j], g.coupling[i, j] = noise, coupling
            g.centripetal[i, j] = g.factor[PRODUCTS + j, PRODUCTS + i]
            if i < ANGULAR_ACCELERATION and abs(coupling) > _ROUNDING:
                g.off_centre = True
        if i >= ANGULAR_ACCELERATION and not g.sees_rotation:
            g.noise[i, i] += _UNSEEN_VARIANCE
    for i in range(3):
        for j in range(3):
            g.unseen[i, j] = 0.0
            for k in range(6):
                g.unseen[i, j] += g.noise[FORCE + i, k] * g.normal[k, ANGULAR_ACCELERATION + j]


@compiled
def _inertias(g: Geometry) -> tuple[float, float]:
    """Of the sensors about their centre: nearly the least moment, and the one that a line has across it."""
    factor = mat_at(g.factor, ANGULAR_ACCELERATION, ANGULAR_ACCELERATION)
    inertia = matmul(factor, transpose(factor))
    return 1.0 / trace(inverse(inertia)) if determinant(factor) else math.inf, 0.5 * trace(inertia)


@compiled
def _cholesky(g: Geometry, floor: float, line_floor: float) -> None:
    """L and its inverse, with zeros for each unknown that the ones before it explain.

    A `line_floor` is for sensors in a line: all that depends on their width goes, with one axis of wdot.
    """
    g.rank = 0
    for j in range(UNKNOWNS):
        pivot = g.normal[j, j]
        for k in range(j):
            pivot -= g.factor[j, k] ** 2
        seen = pivot > floor + _ROUNDING * g.normal[j, j]
        if line_floor and j >= ANGULAR_ACCELERATION:
            seen = seen and pivot > line_floor and not (j == PRODUCTS - 1 and g.rank == j)
        g.rank += seen
        reciprocal = 1.0 / math.sqrt(pivot) if seen else 0.0
        for i in range(j, UNKNOWNS):
            value = g.normal[i, j]
            for k in range(j):
                value -= g.factor[i, k] * g.factor[j, k]
            g.factor[i, j] = value * reciprocal
        for i in range(j + 1):
            value = 1.0 if i == j else 0.0
            for k in range(i, j):
                value -= g.factor[j, k] * g.whitener[k, i]
            g.whitener[j, i] = g.whitener_columns[i, j] = value * reciprocal
