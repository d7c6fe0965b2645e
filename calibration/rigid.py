"""One frame's fit to a rigid body, which leaves out readings that no sample age could explain."""

import math

from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    cross,
    dot,
    inverse,
    mat_mix,
    mix,
    outer,
    scale,
    skew,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled

ACCEL, GYRO = 0, 1

# What calibration may leave between healthy sensors: rad/s, m/s2, and a share of the reading.
_GYRO_SLACK = 0.1
_ACCEL_SLACK = 1.5
_SCALE_SLACK = 0.05

Moments = tuple[float, Vec, Vec, Vec]
"""Weighted sums over the sensors of 1, of r, of xx yy zz, and of yz zx xy."""

NO_MOMENTS: Moments = (0.0, ZERO, ZERO, ZERO)
# Variances of one sample, in a triad's squared misfit: about seven deviations, which noise never reaches.
_NOISE_SLACK = 50.0
# Times the squared change of the rate in one period, which is the most that an age explains.
_AGE_SLACK = 2.0
# m2. The added micrometre of lever keeps sensors on one line solvable.
_LEAST_LEVER_SQUARED = 1e-12


@compiled
def column(rows: Record, i: int, k: int) -> Vec:
    return rows[i, k], rows[i + 1, k], rows[i + 2, k]


@compiled
def with_sensor(m: Moments, weight: float, r: Vec) -> Moments:
    x, y, z = scale(weight, r)
    squares, products = (x * r[0], y * r[1], z * r[2]), (y * r[2], z * r[0], x * r[1])
    return m[0] + weight, add(m[1], (x, y, z)), add(m[2], squares), add(m[3], products)


@compiled
def inertia(m: Moments) -> Mat:
    (xx, yy, zz), (yz, zx, xy) = m[2], m[3]
    return (yy + zz, -xy, -zx), (-xy, zz + xx, -yz), (-zx, -yz, xx + yy)


@compiled
def _drop_worst(s: Record, kind: int, limit: float) -> None:
    worst = 0
    for k in range(s.count):
        if s.misfit[k] > s.misfit[worst]:
            worst = k
    if s.misfit[worst] > limit:
        s.weight[kind, worst] = 0.0


@compiled
def fit_gyros(s: Record, dt: float) -> tuple[Vec, float]:
    """The weighted mean of the gyros, and its precision. Leaves each one's `residual`."""
    mean, total = ZERO, 0.0
    for _ in range(s.count // 2 + 1):
        mean, total = ZERO, 0.0
        for k in range(s.count):
            total += s.weight[GYRO, k]
            mean = mix(1.0, mean, s.weight[GYRO, k], column(s.finite, 3, k))
        if total == 0.0:
            break
        mean = scale(1.0 / total, mean)
        step = scale(s.period / max(dt, s.period), sub(mean, vec_at(s.last, 0)))
        limit = _AGE_SLACK * max(s.gyro_reach, dot(step, step) if s.known[0] > 0.0 else 0.0)
        limit += _GYRO_SLACK**2 + _SCALE_SLACK**2 * dot(mean, mean) + _NOISE_SLACK * s.count / total
        wild = 0.0
        for k in range(s.count):
            d = sub(column(s.finite, 3, k), mean)
            s.residual[3, k], s.residual[4, k], s.residual[5, k] = d
            misfit = dot(d, d) * (s.weight[GYRO, k] > 0.0)
            s.misfit[k] = misfit
            wild += 1.0 if misfit > limit else 0.0
        if wild == 0.0:
            break
        _drop_worst(s, GYRO, limit)
    return mean, total


@compiled
def fit_accelerometers(s: Record, w: Vec) -> tuple[Vec, Vec, Moments, Mat, float]:
    """Least squares for specific force and angular acceleration, as in Carlsson et al.

    Also returns the weights' moments, the angular acceleration's precision, and the misfit as a multiple
    of the noise variance. Leaves each accelerometer's `residual`.
    """
    spin = mat_mix(1.0, outer(w, w), -dot(w, w), IDENTITY)
    force, wdot, m, precision, excess = ZERO, ZERO, NO_MOMENTS, (ZERO, ZERO, ZERO), 1.0
    for _ in range(s.count // 2 + 1):
        m, force, torque = NO_MOMENTS, ZERO, ZERO
        for k in range(s.count):
            weight, r = s.weight[ACCEL, k], column(s.position, 0, k)
            y = scale(weight, sub(column(s.finite, 0, k), apply(spin, r)))
            m, force, torque = with_sensor(m, weight, r), add(force, y), add(torque, cross(r, y))
        if m[0] == 0.0:
            break
        centre = scale(1.0 / m[0], m[1])
        precision = mat_mix(1.0, inertia(m), 1.0, outer(centre, m[1]))
        precision = mat_mix(1.0, precision, _LEAST_LEVER_SQUARED * m[0] - dot(centre, m[1]), IDENTITY)
        wdot = apply(inverse(precision), sub(torque, cross(centre, force)))
        force = sub(scale(1.0 / m[0], force), cross(wdot, centre))
        field = mat_mix(1.0, spin, 1.0, skew(wdot))
        step = sub(force, vec_at(s.last, 3))
        limit = max(s.accel_reach, dot(step, step) if s.known[1] > 0.0 else 0.0)
        limit += _ACCEL_SLACK**2 + _SCALE_SLACK**2 * dot(force, force) + _NOISE_SLACK * s.count / m[0]
        wild = excess = 0.0
        for k in range(s.count):
            d = sub(sub(column(s.finite, 0, k), force), apply(field, column(s.position, 0, k)))
            s.residual[0, k], s.residual[1, k], s.residual[2, k] = d
            s.misfit[k] = dot(d, d) if s.weight[ACCEL, k] > 0.0 else 0.0
            excess += s.weight[ACCEL, k] * s.misfit[k]
            wild += 1.0 if s.misfit[k] > limit else 0.0
        if wild == 0.0:
            break
        _drop_worst(s, ACCEL, limit)
    return force, wdot, m, precision, max(1.0, excess / (3 * s.count - 6))


@compiled
def put_block(s: Record, i: int, j: int, m: Moments) -> None:
    """Write the 6 x 6 normal matrix of specific force and angular acceleration into `normal`."""
    lever, turn = skew(m[1]), inertia(m)
    for a in range(3):
        for b in range(3):
            s.normal[i + a, j + b] = m[0] if a == b else 0.0
            s.normal[i + a, j + 3 + b] = -lever[a][b]
            s.normal[i + 3 + a, j + b] = lever[a][b]
            s.normal[i + 3 + a, j + 3 + b] = turn[a][b]


@compiled
def solve_last_six(s: Record) -> bool:
    """Solve `normal`, a lower triangle above its right-hand side, for the last six unknowns, in place."""
    a = s.normal
    for j in range(12):
        for i in range(j, 13):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k]
            if i > j:
                a[i, j] = total * a[j, j]
            elif total > 0.0:
                a[j, j] = 1.0 / math.sqrt(total)
            else:
                return False
    for j in range(11, 5, -1):
        for k in range(j + 1, 12):
            a[12, j] -= a[k, j] * a[12, k]
        a[12, j] *= a[j, j]
    return True
