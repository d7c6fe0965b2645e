"""Levels the attitude from gravity: at the start, after a long gap, and whenever the estimate is lost."""

import numpy as np

from arraynav.fusion.core.error_state import estimate, rotation_of, turn_world
from arraynav.fusion.core.kalman import forget, shear, variance_of, variances, widen
from arraynav.fusion.core.layout import ATTITUDE, HEADING, POSITION, RATE, VELOCITY
from arraynav.fusion.core.process_noise import UNSEEN_ACCELERATION
from arraynav.fusion.core.propagation import gyro_rate
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    add,
    apply,
    apply_transposed,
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
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.records import Matrix, Vector
from arraynav.fusion.maths.so3 import exp_so3, levelling
from arraynav.fusion.sensors.geometry import FORCE
from arraynav.fusion.sensors.reduction import Frame

ANY_HEADING = np.pi**2 / 3.0
"""The variance of a heading about which nothing is known."""

_TAKES = 0.5  # seconds
_TILT_IN_MOTION = 0.1  # radians, at least, when the mean force is not gravity's alone
_SPEED = 1.0  # m/s
_UNSEEN_RATE = 1.0  # rad/s during a gap
_UNKNOWN_RATE = 3.0  # rad/s, on an axis that no gyro measures


class Alignment:
    elapsed: float
    frames: int
    up: Vector  # the sum of the specific force, in the body's present axes
    squares: float
    moved: bool
    unlevelled: Matrix  # the attitude that the least rotation starts from


@compiled
def begin_alignment(f: Record, gap: float) -> None:
    """Keep heading, position and biases, less sure of them by what `gap` seconds unseen may have done."""
    a = f.alignment
    speed2 = dot(estimate(f, VELOCITY), estimate(f, VELOCITY)) + max(variances(f, VELOCITY))
    gained = UNSEEN_ACCELERATION * min(gap, 10.0)
    position = max(variances(f, POSITION)) + (min(speed2, 1e4) + 0.25 * gained**2) * gap**2
    heading = min(variance_of(f, HEADING) + (_UNSEEN_RATE * gap) ** 2, ANY_HEADING)
    forget(f, ATTITUDE, 2, _TILT_IN_MOTION**2)
    forget(f, HEADING, 1, heading)
    forget(f, VELOCITY, 3, min(max(speed2, _SPEED**2) + gained**2, 1e4))
    forget(f, POSITION, 3, position)
    put_vec(f.x, VELOCITY, ZERO)
    put_mat(a.unlevelled, 0, 0, rotation_of(f))
    put_vec(a.up, 0, ZERO)
    f.alignment_active, a.moved, a.frames, a.elapsed, a.squares = True, False, 0, 0.0, 0.0
    f.shear_count = f.smooth_frames = f.delay_buffer.count = 0
    f.last_dt = 0.0
    f.rest.at_rest = f.rest.shaken = False


@compiled
def align(f: Record, dt: float) -> None:
    """Take one frame into the mean of gravity, and level by it."""
    a = f.alignment
    force = sub(vec_at(f.frame.force, 0), estimate(f, f.at.accel_bias))
    a.moved |= a.frames > 0 and not (f.rest.steady_for > 0.0 and f.rest.unturning)
    w = gyro_rate(f, f.frame) if f.has_gyro else estimate(f, RATE) if a.moved else ZERO
    unlevelled = mat_at(a.unlevelled, 0, 0)
    up = vec_at(a.up, 0)
    if a.moved:  # at rest the gyros would only add their bias
        turn = exp_so3(mix(0.5 * dt, w, 0.5 * dt, vec_at(f.rate, 0)))
        unlevelled, up = matmul(unlevelled, turn), apply_transposed(turn, up)
    up = add(up, force)
    put_mat(a.unlevelled, 0, 0, unlevelled)
    put_vec(a.up, 0, up)
    put_mat(f.world_from_body, 0, 0, unlevelled)
    turn_world(f, exp_so3(levelling(apply(unlevelled, up))))
    if f.fixes.anchored:  # the position is only being held
        widen(f, POSITION, scale((2.0 * a.elapsed + dt) * dt, variances(f, VELOCITY)))
    a.frames += 1
    a.elapsed += dt
    a.squares += dot(force, force)
    put_vec(f.rate, 0, w)
    put_vec(f.force, 0, force)
    put_vec(f.angular_acceleration, 0, ZERO)


@compiled
def finish_alignment(f: Record) -> None:
    """Hand over to the filter, if gravity has been seen for long enough."""
    a = f.alignment
    if a.elapsed < _TAKES:
        return
    mean = scale(1.0 / a.frames, vec_at(a.up, 0))
    if norm(mean) < 0.3 * f.gravity:  # falling
        begin_alignment(f, 0.0)
        return
    variance = f.sensors.geometry.noise[FORCE, FORCE] / a.frames + 0.01**2
    if a.moved:
        swing = a.squares / a.frames - dot(mean, mean) + (norm(mean) - f.gravity) ** 2
        variance += (_TILT_IN_MOTION * f.gravity) ** 2 + min(swing, 0.2 * f.gravity**2)
    else:
        # Gravity's length shows one component of the bias, and so how large the others may be.
        excess = (norm(mean) - f.gravity) ** 2 - variance - 4.0 * max(variances(f, f.at.accel_bias))
        widen(f, f.at.accel_bias, scale(max(0.0, excess), (1.0, 1.0, 1.0)))
    forget(f, ATTITUDE, 2, variance / f.gravity**2)
    # Levelling mistook the accelerometers' bias for tilt.
    r = rotation_of(f)
    shear(f, ATTITUDE, f.at.accel_bias, mat_scale(1.0 / f.gravity, (scale(-1.0, r[1]), r[0], ZERO)))
    seat_rate(f, f.previous)
    f.alignment_active = False


@compiled
def seat_rate(f: Record, frame: Frame) -> None:
    """Start the rate state from the gyros' reading, with the error that their bias gives it."""
    if not (f.has_rate and f.has_gyro):
        return
    put_vec(f.x, RATE, gyro_rate(f, frame))
    for i in range(3):
        forget(f, RATE + i, 1, min(frame.gyro_variance[i], _UNKNOWN_RATE**2))
    shear(f, RATE, f.at.gyro_bias, mat_scale(-1.0, IDENTITY))
