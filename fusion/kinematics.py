"""The kinematics of one IMU on SE2(3), after Cohen, "IMU Modelling and Kinematics".

A pose is the 5 x 5 matrix [[R, v, p], [0, 1, 0], [0, 0, 1]], with R world-from-body. A tangent vector is
(rotation, velocity, position), and the 15 error states go on with the gyro's and the accelerometer's bias.
An error on the "left" is exp(e) @ pose, and on the "right" pose @ exp(e).
`rate` and `force` are the readings less their biases. Gravity pulls along -z.
"""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from arraynav.fusion.maths import so3
from arraynav.fusion.maths.algebra import ZERO, Vec, scale, skew
from arraynav.fusion.maths.increments import exact_increment, exact_increment_jacobians

__all__ = [
    "adjoint",
    "continuous_jacobians",
    "exp",
    "inverse",
    "left_jacobian",
    "log",
    "make_pose",
    "propagate",
    "right_jacobian",
    "transition",
]

Side = Literal["left", "right"]
Method = Literal["exact", "constant_acceleration"]

_R, _V, _P, _GYRO, _ACCEL = (slice(i, i + 3) for i in range(0, 15, 3))


def make_pose(rotation: ArrayLike, velocity: ArrayLike = ZERO, position: ArrayLike = ZERO) -> np.ndarray:
    pose = np.eye(5)
    pose[:3, :3] = _shaped(rotation, 3, 3)
    pose[:3, 3], pose[:3, 4] = _vec(velocity), _vec(position)
    return pose


def inverse(pose: ArrayLike) -> np.ndarray:
    r, v, p = _parts(pose)
    return make_pose(r.T, -r.T @ v, -r.T @ p)


def exp(tangent: ArrayLike) -> np.ndarray:
    phi, v, p = _shaped(tangent, 9).reshape(3, 3)
    jacobian = np.array(so3.left_jacobian(_vec(phi)))
    return make_pose(so3.exp_so3(_vec(phi)), jacobian @ v, jacobian @ p)


def log(pose: ArrayLike) -> np.ndarray:
    """The inverse of `exp`, with a rotation of at most pi."""
    r, v, p = _parts(pose)
    phi = so3.log_so3((_vec(r[0]), _vec(r[1]), _vec(r[2])))
    return np.concatenate([phi, *np.linalg.solve(so3.left_jacobian(phi), np.column_stack([v, p])).T])


def adjoint(pose: ArrayLike) -> np.ndarray:
    """9 x 9. It turns a right error into a left one: pose @ exp(e) = exp(adjoint(pose) @ e) @ pose."""
    r, v, p = _parts(pose)
    matrix = np.kron(np.eye(3), r)
    matrix[_V, _R], matrix[_P, _R] = _cross(v) @ r, _cross(p) @ r
    return matrix


def left_jacobian(tangent: ArrayLike) -> np.ndarray:
    """9 x 9 J, with exp(tangent + d) = exp(J @ d) @ exp(tangent) to first order."""
    phi, v, p = _shaped(tangent, 9).reshape(3, 3)
    jacobian = np.array(so3.left_jacobian(_vec(phi)))
    matrix = np.kron(np.eye(3), jacobian)
    for rows, u in ((_V, v), (_P, p)):
        # `exp` maps u as one second of turning at phi maps a force to a velocity.
        matrix[rows, _R] = (
            exact_increment_jacobians(_vec(phi), _vec(u), 1.0)[0] + _cross(jacobian @ u) @ jacobian
        )
    return matrix


def right_jacobian(tangent: ArrayLike) -> np.ndarray:
    """9 x 9 J, with exp(tangent + d) = exp(tangent) @ exp(J @ d) to first order."""
    return left_jacobian(-_shaped(tangent, 9))


def propagate(
    pose: ArrayLike,
    rate: ArrayLike,
    force: ArrayLike,
    dt: float,
    *,
    gravity: float = 9.81,
    method: Method = "exact",
) -> np.ndarray:
    """The pose `dt` seconds later.

    "exact" holds the readings constant (equation 20); "constant_acceleration" holds the acceleration in the
    world constant (equations 16 to 18).
    """
    r, v, p = _parts(pose)
    dv, dp = exact_increment(_turning(rate, method), _vec(force), dt)
    g = np.array([0.0, 0.0, -gravity])
    turn = so3.exp_so3(scale(dt, _vec(rate)))
    return make_pose(r @ turn, v + g * dt + r @ dv, p + v * dt + g * dt**2 / 2 + r @ dp)


def continuous_jacobians(
    pose: ArrayLike, rate: ArrayLike, force: ArrayLike, *, side: Side, gravity: float = 9.81
) -> tuple[np.ndarray, np.ndarray]:
    """F (15 x 15) and L (15 x 12) of d error / dt = F error + L noise (equations 40 and 41).

    The noise is that on the gyro's readings, on the accelerometer's, and that which drives each one's bias.
    """
    f, noise = np.zeros((15, 15)), np.zeros((15, 12))
    if _choice(side, Side) == "left":
        f[_V, _R] = _cross((0.0, 0.0, -gravity))
        f[:9, 9:] = -adjoint(pose)[:, :6]
    else:
        f[:9, :9] = np.kron(np.eye(3), -_cross(rate))
        f[_V, _R] = -_cross(force)
        f[:6, 9:] = -np.eye(6)
    f[_P, _V] = np.eye(3)
    noise[:9, :6], noise[9:, 6:] = f[:9, 9:], np.eye(6)
    return f, noise


def transition(
    pose: ArrayLike,
    rate: ArrayLike,
    force: ArrayLike,
    dt: float,
    *,
    side: Side,
    gravity: float = 9.81,
    method: Method = "exact",
) -> np.ndarray:
    """15 x 15: how `propagate` carries the error, in closed form. The product over steps spans any time.

    On the left with "exact", this is equation 125 with its integrals solved for constant readings.
    """
    w, s, phi = _turning(rate, method), _vec(force), scale(dt, _vec(rate))
    back = inverse(make_pose(so3.exp_so3(phi), *exact_increment(w, s, dt)))
    dv_dw, dv_ds, dp_dw, dp_ds = -back[:3, :3] @ np.array(exact_increment_jacobians(w, s, dt))
    matrix = np.eye(15)
    matrix[_P, _V] = dt * np.eye(3)
    matrix[_R, _GYRO] = -dt * np.transpose(so3.left_jacobian(phi))
    matrix[_V, _ACCEL], matrix[_P, _ACCEL] = dv_ds, dp_ds
    if method == "exact":
        matrix[_V, _GYRO], matrix[_P, _GYRO] = dv_dw, dp_dw
    if _choice(side, Side) == "left":
        g = _cross((0.0, 0.0, -gravity))
        matrix[_V, _R], matrix[_P, _R] = g * dt, g * dt**2 / 2
        after = propagate(pose, rate, force, dt, gravity=gravity, method=method)
        matrix[:9, 9:] = adjoint(after) @ matrix[:9, 9:]
    else:
        matrix[:9, :9] = adjoint(back) @ matrix[:9, :9]
    return matrix


def _turning(rate: ArrayLike, method: Method) -> Vec:
    """The rate at which a method takes the force to turn within the interval."""
    return _vec(rate) if _choice(method, Method) == "exact" else ZERO


def _choice(value: str, kind: object) -> str:
    if value not in get_args(kind):
        raise ValueError(f"{value!r} is neither {' nor '.join(map(repr, get_args(kind)))}")
    return value


def _shaped(value: ArrayLike, *shape: int) -> np.ndarray:
    array = np.asarray(value, float)
    if array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")
    return array


def _vec(value: ArrayLike) -> Vec:
    x, y, z = _shaped(value, 3).tolist()
    return x, y, z


def _cross(value: ArrayLike) -> np.ndarray:
    return np.array(skew(_vec(value)))


def _parts(pose: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix = _shaped(pose, 5, 5)
    return matrix[:3, :3], matrix[:3, 3], matrix[:3, 4]
