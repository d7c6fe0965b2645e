"""The estimate, and how an error moves into it.

The attitude error is a turn about the world's axes: true rotation = exp(error) estimate. The other
errors add. A reading is the truth plus its bias.
"""

from typing import Annotated

import numpy as np

from arraynav.fusion.core.kalman import Kalman, shear, variances
from arraynav.fusion.core.layout import ATTITUDE, LARGEST_BLOCK, RATE, SIZE, VELOCITY, Places
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    Mat,
    Vec,
    add,
    apply,
    apply_transposed,
    mat_at,
    mat_mix,
    matmul,
    put_mat,
    scale,
    skew,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.lanes import WIDTH, store
from arraynav.fusion.maths.records import Matrix, Vector, floats
from arraynav.fusion.maths.so3 import exp_so3, left_jacobian


class Ground:
    """The filter works on a flat Earth that rolls along under the body. This places it on the round one."""

    round: bool
    world_from_level: Matrix
    anchor: Vector  # the point of contact, in the world
    flat_anchor: Vector  # and in the filter's frame
    rate: Vector  # the Earth's, as far as the heading lets it be known
    east: float  # radians from the filter's x to the local east


class Estimate(Kalman):
    # at the errors' places; then zeros, for absent blocks
    x: Annotated[np.ndarray, floats(SIZE + LARGEST_BLOCK)]
    world_from_body: Matrix
    rate: Vector  # these three are in the body, at the array's centre
    angular_acceleration: Vector
    force: Vector
    delta_v: Vector  # the last step's integral of the specific force, in the world
    world_from_buffer: Matrix  # the axes of the delay buffer
    ground: Ground
    at: Places
    base_size: int  # without the centripetal biases
    prior: Annotated[np.ndarray, floats(SIZE)]  # each sensor error's variance at the start
    has_reset: (
        bool  # whether a correction of the attitude also turns its covariance, as in the paper's models
    )
    self_aided: bool  # whether this tick's corrections owe nothing to the world's axes
    # What the covariance does not hold, for attitude, velocity and position. Both are variances.
    spread: Annotated[np.ndarray, floats(RATE)]  # among the headings that are still possible
    floor: Annotated[np.ndarray, floats(RATE)]  # from the measurements' own lasting errors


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
def latest(f: Estimate, block: int) -> Vec:
    """The estimate with this tick's corrections so far."""
    return add(estimate(f, block), vec_at(f.dx[0], block))


@compiled
def stated_variances(f: Estimate, block: int) -> Vec:
    """Of attitude, velocity or position, with all that is known against the covariance."""
    x, y, z = add(variances(f, block), vec_at(f.spread, block))
    return max(x, f.floor[block]), max(y, f.floor[block + 1]), max(z, f.floor[block + 2])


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
    if f.has_reset:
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


@compiled
def flat_vector(ground: Ground, v: Vec) -> Vec:
    """A vector of the world, in the filter's axes."""
    return apply_transposed(mat_at(ground.world_from_level, 0, 0), v) if ground.round else v


@compiled
def flat_point(ground: Ground, p: Vec) -> Vec:
    return add(vec_at(ground.flat_anchor, 0), flat_vector(ground, sub(p, vec_at(ground.anchor, 0))))


@compiled
def world_point(ground: Ground, p: Vec) -> Vec:
    if not ground.round:
        return p
    away = sub(p, vec_at(ground.flat_anchor, 0))
    return add(vec_at(ground.anchor, 0), apply(mat_at(ground.world_from_level, 0, 0), away))
