"""Rotations, as matrices and as quaternions `x y z w`."""

import math

from arraynav.fusion.maths.algebra import Mat, Vec, cross, dot, mat_mix, matmul, norm, scale, transpose
from arraynav.fusion.maths.jit import compiled

Quat = tuple[float, float, float, float]

# Below this squared angle the series are exact to rounding, and the closed forms are not.
_SMALL = 1e-2


@compiled
def _coefficients(angle2: float) -> Vec:
    """sin t / t, (1 - cos t) / t^2 and (t - sin t) / t^3, for t^2 = angle2."""
    if angle2 < _SMALL:
        b = 1 / 2 - angle2 * (1 / 24 - angle2 * (1 / 720 - angle2 * (1 / 40320 - angle2 / 3628800)))
        c = 1 / 6 - angle2 * (1 / 120 - angle2 * (1 / 5040 - angle2 * (1 / 362880 - angle2 / 39916800)))
        return 1.0 - angle2 * c, b, c
    angle = math.sqrt(angle2)
    a = math.sin(angle) / angle
    return a, (1.0 - math.cos(angle)) / angle2, (1.0 - a) / angle2


@compiled
def rodrigues(phi: Vec, a: float, b: float) -> Mat:
    """I + a [phi x] + b [phi x]^2."""
    x, y, z = phi
    return (
        (1.0 - b * (y * y + z * z), b * x * y - a * z, b * x * z + a * y),
        (b * x * y + a * z, 1.0 - b * (x * x + z * z), b * y * z - a * x),
        (b * x * z - a * y, b * y * z + a * x, 1.0 - b * (x * x + y * y)),
    )


@compiled
def exp_so3(phi: Vec) -> Mat:
    """The rotation by the vector `phi`."""
    a, b, _ = _coefficients(dot(phi, phi))
    return rodrigues(phi, a, b)


@compiled
def left_jacobian(phi: Vec) -> Mat:
    """J with exp(phi + d) = exp(J d) exp(phi) to first order. Its transpose is the right Jacobian."""
    _, b, c = _coefficients(dot(phi, phi))
    return rodrigues(phi, b, c)


@compiled
def quaternion(r: Mat) -> Quat:
    """The unit quaternion of a rotation matrix, built on its largest component (Shepperd's method)."""
    trace = r[0][0] + r[1][1] + r[2][2]
    if trace >= max(r[0][0], r[1][1], r[2][2]):
        q = r[2][1] - r[1][2], r[0][2] - r[2][0], r[1][0] - r[0][1], 1.0 + trace
    elif r[0][0] >= max(r[1][1], r[2][2]):
        q = 1.0 + 2.0 * r[0][0] - trace, r[0][1] + r[1][0], r[0][2] + r[2][0], r[2][1] - r[1][2]
    elif r[1][1] >= r[2][2]:
        q = r[0][1] + r[1][0], 1.0 + 2.0 * r[1][1] - trace, r[1][2] + r[2][1], r[0][2] - r[2][0]
    else:
        q = r[0][2] + r[2][0], r[1][2] + r[2][1], 1.0 + 2.0 * r[2][2] - trace, r[1][0] - r[0][1]
    k = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return k * q[0], k * q[1], k * q[2], k * q[3]


@compiled
def rotation(q: Quat) -> Mat:
    """The rotation matrix of a unit quaternion."""
    return rodrigues((q[0], q[1], q[2]), 2.0 * q[3], 2.0)


@compiled
def log_so3(r: Mat) -> Vec:
    """The rotation vector of a rotation matrix, at most pi long."""
    x, y, z, w = quaternion(r)
    sine = norm((x, y, z))
    k = 2.0 * math.atan2(sine, abs(w)) / sine if sine > 0.0 else 2.0
    return scale(math.copysign(k, w), (x, y, z))


@compiled
def levelling(up: Vec) -> Vec:
    """The least rotation vector that turns `up` onto the z axis."""
    axis = cross(up, (0.0, 0.0, 1.0))
    sine = norm(axis)
    if sine == 0.0:
        return (math.pi if up[2] < 0.0 else 0.0), 0.0, 0.0
    return scale(math.atan2(sine, up[2]) / sine, axis)


@compiled
def orthonormal(r: Mat) -> Mat:
    """A nearly orthonormal matrix, brought back to a rotation by one Newton step."""
    return mat_mix(1.5, r, -0.5, matmul(r, matmul(transpose(r), r)))
