"""Carries the motion across a hole in the readings, and adds what it may have missed as noise.

The step across a hole is an ordinary one, between the samples on its two sides. On a smooth signal they are
the best guess. On a shaking one they are mostly vibration, which the hole would stretch over its whole
length, so each is drawn toward the recent mean by as much as the vibration outweighs the real motion.
"""

import math

from arraynav.fusion.core.error_state import rotation_of
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import widen, widen_along
from arraynav.fusion.core.layout import ATTITUDE, POSITION, RATE, VELOCITY
from arraynav.fusion.core.propagation import angular_acceleration, gyro_rate
from arraynav.fusion.core.window import GYRO_AXES, Window
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    dot,
    even,
    mix,
    put_vec,
    scale,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled

_MANOEUVRE = 0.3  # seconds: over a shorter hole, real motion is nearly a straight line between its ends
# What may begin and end within a hole, unseen from either side:
_UNSEEN_ANGULAR_ACCELERATION = 0.05  # rad/s2
_UNSEEN_JERK = 0.5  # m/s3
_FEW_FRAMES = 2.5  # periods: across more, the ends' angular acceleration says nothing of the middle


@compiled
def _mend(w: Window, channel: int, before: float, after: float, missing: float) -> Vec:
    """One channel's two ends, and the variance of the mean between them."""
    if not w.closed:
        return before, after, 0.25 * (after - before) ** 2
    mean, noise = w.mean[channel], 0.5 * w.vibration[channel]
    # A motion that has only just begun is not yet in the activity.
    real = max(w.activity[channel], (0.5 * (before + after) - mean) ** 2 - 9.0 * noise)
    trust = real / (real + noise) if noise > 0.0 else 1.0
    change = max(0.0, (after - before) ** 2 - 36.0 * noise)
    bend = min(1.0, missing / _MANOEUVRE) ** 2
    variance = trust * noise + bend * (0.5 * bend * real + change / 12.0)
    return mean + trust * (before - mean), mean + trust * (after - mean), variance


@compiled
def missed_turn(f: Inertial, missing: float) -> float:
    """The variance of the turn about the worst axis, if so many seconds before this frame were a hole."""
    worst = 0.0
    for i in range(3 if f.has_gyro else 0):
        worst = max(worst, _mend(f.window, GYRO_AXES + i, f.previous.gyro[i], f.frame.gyro[i], missing)[2])
    return (worst + (_UNSEEN_ANGULAR_ACCELERATION * missing) ** 2) * missing**2


@compiled
def bridge(f: Inertial, missing: float) -> tuple[Vec, Vec]:
    """Mend the samples on both sides. Returns the deviations of turn and velocity, along the body's axes."""
    turn, velocity = ZERO, ZERO
    for i in range(3):
        unit = IDENTITY[i]
        before, after, variance = _mend(f.window, i, f.previous.force[i], f.frame.force[i], missing)
        f.previous.force[i], f.frame.force[i] = before, after
        velocity = mix(1.0, velocity, math.sqrt(variance + (_UNSEEN_JERK * missing) ** 2) * missing, unit)
        variance = 0.0
        if f.has_gyro:
            before, after, variance = _mend(
                f.window, GYRO_AXES + i, f.previous.gyro[i], f.frame.gyro[i], missing
            )
            if f.has_rate and f.previous.gyro_variance[i] < math.inf:
                f.x[RATE + i] += before - f.previous.gyro[i]
            f.previous.gyro[i], f.frame.gyro[i] = before, after
        variance += (_UNSEEN_ANGULAR_ACCELERATION * missing) ** 2
        turn = mix(1.0, turn, math.sqrt(variance) * missing, unit)
    if f.has_gyro and missing + f.period > _FEW_FRAMES * f.period:
        f.last_dt = 0.0
        if missing > _MANOEUVRE / 10.0:
            _level_slopes(f, missing + f.period)
    f.smooth_frames = 0
    return turn, velocity


@compiled
def _level_slopes(f: Inertial, dt: float) -> None:
    """Make the angular acceleration at both ends that of a straight line between the gyros."""
    w0, w1 = gyro_rate(f, f.previous), gyro_rate(f, f.frame)
    slope = scale(1.0 / dt, sub(w1, w0))
    for frame, w in ((f.previous, w0), (f.frame, w1)):
        change = sub(slope, angular_acceleration(f, frame, w))
        put_vec(frame.angular_acceleration, 0, add(vec_at(frame.angular_acceleration, 0), change))


@compiled
def add_hole_noise(f: Inertial, turn: Vec, velocity: Vec, dt: float) -> None:
    """After the step. `turn` and `velocity` are what `bridge` returned."""
    axes = transpose(rotation_of(f))
    for i in range(3):
        widen_along(f, ATTITUDE, scale(turn[i], axes[i]))
        widen_along(f, VELOCITY, scale(velocity[i], axes[i]))
    tilted = (0.5 * f.gravity * dt) ** 2 * dot(turn, turn) / 3.0
    widen(f, VELOCITY, (tilted, tilted, 0.0))
    widen(f, POSITION, even((tilted + dot(velocity, velocity) / 3.0) * dt * dt / 3.0))
