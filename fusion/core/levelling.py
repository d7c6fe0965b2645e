"""Levels the attitude from the mean specific force: at the start, and whenever the tilt is lost.

It takes the body to be moving. If the readings show a rest, that sharpens the tilt straight afterwards.
"""

import math

from arraynav.fusion.core.error_state import estimate, rotation_of, turn_world
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import forget, shear
from arraynav.fusion.core.layout import ATTITUDE, POSITION, RATE
from arraynav.fusion.core.propagation import gyro_rate
from arraynav.fusion.core.window import FORCE_AXES, pooled
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    apply,
    apply_transposed,
    diagonal,
    dot,
    mat_at,
    mat_scale,
    matmul,
    mix,
    norm,
    put_mat,
    put_vec,
    scale,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import Matrix, Vector
from arraynav.fusion.maths.so3 import exp_so3, levelling
from arraynav.fusion.sensors.reduction import Frame

LEVELLING_S = 0.5
TILT_IN_MOTION = 0.15  # radians: what a vehicle's ordinary acceleration, 1.5 m/s2, does to the levelling
_WORST_SWING = 0.2  # of gravity squared: past this, a swinging force says no more about the tilt's error
_FALLING = 0.3  # of gravity: a mean force under this shows no direction
_FACE_DOWN = -math.sqrt(0.5)  # the cosine of a tilt of 135 degrees
_UNKNOWN_RATE = 3.0  # rad/s, on an axis that no gyro measures


class Levelling:
    elapsed: float
    frames: int
    up: Vector  # the sum of the specific force, in the body's present axes
    squares: float
    unlevelled: Matrix  # the attitude that the least rotation starts from
    turned: bool  # without gyros: whether the rate is believed, or still mostly the biases
    first: bool  # whether that is only the heading that the run starts with


@compiled
def begin_levelling(f: Inertial, a: Levelling) -> None:
    put_mat(a.unlevelled, 0, 0, rotation_of(f))
    put_vec(a.up, 0, ZERO)
    a.frames, a.elapsed, a.squares, a.turned = 0, 0.0, 0.0, not a.first
    f.shear_count = f.smooth_frames = f.delay_buffer.count = 0
    f.last_dt = 0.0


@compiled
def level(f: Inertial, a: Levelling, w: Vec, dt: float) -> None:
    """Take one frame, at the rate `w`, into the mean of gravity, and level by it about the body's origin."""
    force = sub(vec_at(f.frame.force, 0), estimate(f, f.at.accel_bias))
    if a.first and not a.frames and force[2] < _FACE_DOWN * norm(force):
        # The least rotation from upright would be about any axis. Rolled over, x keeps its heading.
        put_mat(a.unlevelled, 0, 0, matmul(mat_at(a.unlevelled, 0, 0), diagonal((1.0, -1.0, -1.0))))
    turn = exp_so3(mix(0.5 * dt, w, 0.5 * dt, vec_at(f.rate, 0)))
    unlevelled = matmul(mat_at(a.unlevelled, 0, 0), turn)
    up = add(apply_transposed(turn, vec_at(a.up, 0)), force)
    put_mat(a.unlevelled, 0, 0, unlevelled)
    put_vec(a.up, 0, up)
    before = ZERO if dt == 0.0 else apply(rotation_of(f), vec_at(f.origin, 0))
    put_mat(f.world_from_body, 0, 0, unlevelled)
    turn_world(f, exp_so3(levelling(apply(unlevelled, up))))
    put_vec(
        f.x, POSITION, add(estimate(f, POSITION), sub(before, apply(rotation_of(f), vec_at(f.origin, 0))))
    )
    a.frames += 1
    a.elapsed += dt
    a.squares += dot(force, force)
    put_vec(f.rate, 0, w)
    put_vec(f.force, 0, force)
    put_vec(f.angular_acceleration, 0, ZERO)


@compiled
def saw_gravity(f: Inertial, a: Levelling) -> bool:
    return norm(vec_at(a.up, 0)) > _FALLING * f.gravity * a.frames


@compiled
def hand_over(f: Inertial, a: Levelling) -> None:
    """Give the filter the tilt's error, and the share that the gyros' bias has in the attitude's."""
    mean = scale(1.0 / a.frames, vec_at(a.up, 0))
    vibration = 3.0 * pooled(f.window.vibration, FORCE_AXES)
    swing = max(0.0, a.squares / a.frames - dot(mean, mean) - vibration) + (norm(mean) - f.gravity) ** 2
    forget(f, ATTITUDE, 2, TILT_IN_MOTION**2 + min(swing / f.gravity**2, _WORST_SWING))
    if f.has_gyro:
        r = mat_scale(-a.elapsed, rotation_of(f))
        shear(f, ATTITUDE, f.at.gyro_bias, (scale(0.5, r[0]), scale(0.5, r[1]), r[2]))
    seat_rate(f, f.previous)
    a.first = False


@compiled
def seat_rate(f: Inertial, frame: Frame) -> None:
    """Start the rate state from the gyros' reading, with the error that their bias gives it."""
    if not (f.has_rate and f.has_gyro):
        return
    put_vec(f.x, RATE, gyro_rate(f, frame))
    for i in range(3):
        forget(f, RATE + i, 1, min(frame.gyro_variance[i], _UNKNOWN_RATE**2))
    shear(f, RATE, f.at.gyro_bias, mat_scale(-1.0, IDENTITY))
