"""What constant readings add to velocity and position over one interval, exactly.

From Cohen, "IMU Modelling and Kinematics", equation 22. With phi = w T, and c_k the series
1 / k! - |phi|^2 / (k + 2)! + ..., the two integrals of exp(t [w x]) s are

    dv = T (s + c2 phi x s + c3 phi x phi x s)        dp = T^2 (s / 2 + c3 phi x s + c4 phi x phi x s)
"""

import math

from arraynav.fusion.maths.algebra import (
    IDENTITY,
    Mat,
    Vec,
    add,
    cross,
    dot,
    mat_mix,
    mat_scale,
    mix,
    outer,
    scale,
    skew,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.so3 import rodrigues


@compiled
def _coefficients(x: float) -> tuple[float, float, float, float, float]:
    """c2 to c6 for the squared angle x, by c_k = 1 / k! - x c_(k+2) in the direction that is stable."""
    if x < 1.0:
        c5 = c6 = 1.0
        for k in range(19, 5, -2):
            c5 = 1.0 - x * c5 * (1.0 / (k * (k - 1)))
            c6 = 1.0 - x * c6 * (1.0 / (k * (k + 1)))
        c5, c6 = c5 / 120, c6 / 720
        c4 = 1 / 24 - x * c6
        return 1 / 2 - x * c4, 1 / 6 - x * c5, c4, c5, c6
    angle = math.sqrt(x)
    c2, c3 = (1.0 - math.cos(angle)) / x, (1.0 - math.sin(angle) / angle) / x
    c4 = (1 / 2 - c2) / x
    return c2, c3, c4, (1 / 6 - c3) / x, (1 / 24 - c4) / x


@compiled
def exact_increment(w: Vec, s: Vec, T: float) -> tuple[Vec, Vec]:
    """dv and dp for the rate w and the specific force s, in the body's axes at the start of the interval."""
    phi = scale(T, w)
    c2, c3, c4, _, _ = _coefficients(dot(phi, phi))
    once = cross(phi, s)
    twice = cross(phi, once)
    return scale(T, add(s, mix(c2, once, c3, twice))), scale(
        T * T, add(scale(0.5, s), mix(c3, once, c4, twice))
    )


@compiled
def exact_increment_jacobians(w: Vec, s: Vec, T: float) -> tuple[Mat, Mat, Mat, Mat]:
    """The derivatives of dv by w and by s, then of dp by w and by s."""
    phi = scale(T, w)
    c2, c3, c4, c5, c6 = _coefficients(dot(phi, phi))
    # The gradient of c_k is (k c_(k+2) - c_(k+1)) phi.
    g2, g3, g4 = 2.0 * c4 - c3, 3.0 * c5 - c4, 4.0 * c6 - c5
    once = cross(phi, s)
    twice = cross(phi, once)
    d_once = skew(scale(-1.0, s))
    d_twice = mat_mix(dot(phi, s), IDENTITY, 1.0, mat_mix(1.0, outer(phi, s), -2.0, outer(s, phi)))
    T2, T3 = T * T, T * T * T
    return (
        mat_mix(T2, mat_mix(c2, d_once, c3, d_twice), T2, outer(mix(g2, once, g3, twice), phi)),
        mat_scale(T, rodrigues(phi, c2, c3)),
        mat_mix(T3, mat_mix(c3, d_once, c4, d_twice), T3, outer(mix(g3, once, g4, twice), phi)),
        mat_scale(0.5 * T2, rodrigues(phi, 2.0 * c3, 2.0 * c4)),
    )
