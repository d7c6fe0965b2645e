"""What steady readings measure: acceleration, rate and, at rest, velocity.

Each function puts one measurement in hand, from the window's readings and the present attitude.
Measuring the oldest block leaves the start of a motion out.
"""

from arraynav.fusion.core.error_state import estimate, gain, rotation_of
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import correct_sparing, innovate, term
from arraynav.fusion.core.layout import ABSENT, ATTITUDE, LARGEST_BLOCK, VELOCITY
from arraynav.fusion.core.window import FORCE_AXES, block_at
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    apply,
    cross,
    even,
    mat_scale,
    matmul,
    mix,
    put_vec,
    scale,
    skew,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled


@compiled
def _acceleration(f: Inertial, force: Vec, k: float) -> Vec:
    """The acceleration in the world that this reading stands for. Lists the terms of k times its error."""
    sensed, r = sub(force, estimate(f, f.at.accel_bias)), rotation_of(f)
    by_sensed = matmul(r, gain(f, f.at.accel_scale))
    # Gravity alone stands in this term, so that an error of tilt is not mistaken for news of the heading.
    term(f, ATTITUDE, skew((0.0, 0.0, -k * f.gravity)))
    term(f, f.at.accel_bias, mat_scale(-k, by_sensed))
    for j in range(3 if f.at.accel_scale != ABSENT else 0):
        term(f, f.at.accel_scale + 3 * j, mat_scale(k * sensed[j], r))
    x, y, z = apply(by_sensed, sensed)
    return x, y, z - f.gravity


@compiled
def in_present_axes(force: Vec, rate: Vec, age: float) -> Vec:
    return mix(1.0, force, age, cross(force, rate))


@compiled
def measure_no_acceleration(f: Inertial, force: Vec) -> None:
    innovate(f, scale(-1.0, _acceleration(f, force, 1.0)))


@compiled
def measure_cruise(f: Inertial, force: Vec, gyro: Vec) -> None:
    """The velocity is constant in the body, so the acceleration is that of the turn alone."""
    acceleration, r, velocity = _acceleration(f, force, 1.0), rotation_of(f), estimate(f, VELOCITY)
    w = apply(r, sub(gyro, estimate(f, f.at.gyro_bias))) if f.has_gyro else ZERO
    term(f, VELOCITY, skew(scale(-1.0, w)))
    term(f, f.at.gyro_bias, matmul(skew(scale(-1.0, velocity)), r))
    innovate(f, sub(cross(w, velocity), acceleration))


@compiled
def measure_no_velocity(f: Inertial, age: int, rate: Vec) -> None:
    """The mean velocity over one block is zero, for a body that turns at this rate."""
    block = block_at(f.window, age)
    seconds, integral = 0.5 * block.seconds, scale(1.0 / block.seconds, vec_at(block.moment, FORCE_AXES))
    for later in range(age):
        block = block_at(f.window, later)
        seconds, integral = seconds + block.seconds, add(integral, vec_at(block.integral, FORCE_AXES))
    gained = scale(
        seconds,
        _acceleration(f, in_present_axes(scale(1.0 / seconds, integral), rate, 0.5 * seconds), -seconds),
    )
    measure_zero_velocity(f, gained)


@compiled
def measure_zero_velocity(f: Inertial, gained: Vec) -> None:
    """It was zero before it `gained` this much. That says nothing of the heading."""
    velocity = sub(estimate(f, VELOCITY), gained)
    term(f, VELOCITY, IDENTITY)
    term(f, ATTITUDE, skew(estimate(f, VELOCITY)))
    innovate(f, scale(-1.0, velocity))


@compiled
def measure_no_rate(f: Inertial, gyro: Vec) -> None:
    """The gyros read their bias and the Earth's rate."""
    earth, body_from_world = vec_at(f.ground.rate, 0), transpose(rotation_of(f))
    term(f, f.at.gyro_bias, IDENTITY)
    term(f, ATTITUDE, matmul(body_from_world, skew(earth)))
    innovate(f, sub(sub(gyro, estimate(f, f.at.gyro_bias)), apply(body_from_world, earth)))
    for k, turned in enumerate(((earth[0], earth[1], 0.0), (-earth[1], earth[0], 0.0))):
        put_vec(
            f.residual_sensitivity[k],
            0,
            sub(vec_at(f.residual_sensitivity[k], 0), apply(body_from_world, turned)),
        )


@compiled
def hold_loosely(f: Inertial, variance: float) -> None:
    """Take a measurement in hand whose error is the body's own motion.

    That error goes with the acceleration, so the accelerometers' scale would shrink to explain it.
    """
    correct_sparing(f, even(variance), f.at.accel_scale, LARGEST_BLOCK)
