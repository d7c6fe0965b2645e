"""The estimate, and how an error moves into it.

The attitude error is a turn about the world's axes: true rotation = exp(error) estimate. The other
errors add. A reading is the truth plus its bias.
"""

from typing import Annotated

import numpy as np

from arraynav.fusion.core.kalman import Kalman, shear
from arraynav.fusion.core.layout import ATTITUDE, LARGEST_BLOCK, SIZE, VELOCITY, Places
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
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.lanes import WIDTH, store
from arraynav.fusion.maths.records import Matrix, Vector, floats
from arraynav.fusion.maths.so3 import exp_so3, left_jacobian


class Estimate(Kalman):
    x: Annotated[
        np.ndarray, floats(SIZE + LARGEST_BLOCK)
    ]  # at the errors' places; then zeros, for absent blocks
    world_from_body: Matrix
    rate: Vector  # these three are in the body, at the array's centre
    angular_acceleration: Vector
    force: Vector
    delta_v: Vector  # the last step's integral of the specific force, in the world
    world_from_buffer: Matrix  # the axes of the delay buffer
    at: Places
    base_size: int  # without the centripetal biases
    prior: Annotated[np.ndarray, floats(SIZE)]  # each sensor error's variance at the start
    has_reset: (
        bool  # whether a correction of the attitude also turns its covariance, as in the paper's models
    )
    self_aided: bool  # whether this tick's corrections owe nothing to the world's axes
    corrections: Vector
    alignment_active: bool


@compiled
def estimate(f: Estimate, block: int) -> Vec:
    return vec_at(f.x, block)


@compiled
def rotation_of(f: Estimate) -> Mat:
    return mat_at(f.world_from_body, 0, 0)


@compiled
def gain(f: Estimate, block: int) -> Mat:
    """I + M, for a block of nine states that holds the columns of M."""
    columns = estimate(f, block), estimate(f, block + 3), estimate(f, block + 6)
    return mat_mix(1.0, IDENTITY, 1.0, transpose(columns))


@compiled
def turn_world(f: Estimate, turn: Mat) -> None:
    """Correct the attitude by a turn about the world's axes, and with it the delay buffer."""
    put_mat(f.world_from_body, 0, 0, matmul(turn, rotation_of(f)))
    put_mat(f.world_from_buffer, 0, 0, matmul(turn, mat_at(f.world_from_buffer, 0, 0)))


@compiled
def inject(f: Estimate) -> None:
    """Move the error's mean into the estimate. The attitude reset opens the next transition."""
    angle = vec_at(f.dx[0], ATTITUDE)
    turn_world(f, exp_so3(angle))
    put_vec(f.corrections, 0, add(vec_at(f.corrections, 0), angle))
    if f.has_reset and not f.alignment_active:  # while levelling, no transition comes to take it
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
