"""Where each block of three states stands, and how an error moves into the estimate.

The attitude error is a turn about the world's axes: true rotation = exp(error) estimate. The other
errors add. A reading is the truth plus its bias.
"""

import numpy as np

from arraynav.fusion.core.kalman import SIZE, shear
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    Mat,
    Vec,
    add,
    mat_at,
    mat_mix,
    matmul,
    put_mat,
    put_vec,
    scale,
    skew,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.lanes import WIDTH, store
from arraynav.fusion.maths.so3 import exp_so3, left_jacobian

ATTITUDE, VELOCITY, POSITION, RATE = 0, 3, 6, 9
HEADING = ATTITUDE + 2

_XYZ = ("x", "y", "z")
_COLUMNS = tuple(row + column for column in _XYZ for row in _XYZ)

OPTIONAL = {
    "angular_velocity": _XYZ,
    "gyro_bias": _XYZ,
    "accel_bias": _XYZ,
    "angular_acceleration_bias": _XYZ,
    "gyro_scale": _COLUMNS,
    "accel_scale": _COLUMNS,
    "delay": ("accel", "fix", "spare"),
    "lever_arm": _XYZ,
    "centripetal_bias": ("1", "2", "3", "4", "5", "6"),
}
"""The blocks that follow the position, in order, with the names of their states. `f.at` has their places."""

ABSENT = SIZE
"""The place of a block that a model lacks. The estimate is always zero there."""

PLACES = np.dtype([(name, "i8") for name in OPTIONAL])


@compiled
def estimate(f: Record, block: int) -> Vec:
    return vec_at(f.x, block)


@compiled
def rotation_of(f: Record) -> Mat:
    return mat_at(f.world_from_body, 0, 0)


@compiled
def gain(f: Record, block: int) -> Mat:
    """I + M, for a block of nine states that holds the columns of M."""
    columns = estimate(f, block), estimate(f, block + 3), estimate(f, block + 6)
    return mat_mix(1.0, IDENTITY, 1.0, transpose(columns))


@compiled
def turn_world(f: Record, turn: Mat) -> None:
    """Correct the attitude by a turn about the world's axes, and with it the motion's history."""
    put_mat(f.world_from_body, 0, 0, matmul(turn, rotation_of(f)))
    put_mat(f.world_from_history, 0, 0, matmul(turn, mat_at(f.world_from_history, 0, 0)))


@compiled
def inject(f: Record) -> None:
    """Move the error's mean into the estimate. The attitude reset opens the next transition."""
    angle = vec_at(f.dx[0], ATTITUDE)
    turn_world(f, exp_so3(angle))
    put_vec(f.corrections, 0, add(vec_at(f.corrections, 0), angle))
    if f.has_reset and not f.alignment.active:  # while levelling, no transition comes to take it
        shear(f, ATTITUDE, ATTITUDE, mat_mix(1.0, left_jacobian(angle), -1.0, IDENTITY))
    if f.self_aided:
        # A turn of the whole world about the vertical cannot be seen from the body. It stays unseen only
        # if the velocity's error keeps its meaning across the correction, as in an invariant filter.
        shear(f, VELOCITY, ATTITUDE, skew(scale(-1.0, vec_at(f.dx[0], VELOCITY))))
        f.self_aided = False
    for i in range(VELOCITY, f.size):
        f.x[i] += f.dx[0, i]
    if f.tracing:
        for i in range(f.size):
            f.step[i] += f.dx[0, i]
    for j in range(0, SIZE, WIDTH):
        store(f.dx, 0, j, 0.0)
