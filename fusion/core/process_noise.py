"""Process noise beyond the sensors' own: wandering biases, violent motion and missing frames."""

import numpy as np

from arraynav.fusion.core.error_state import ATTITUDE, POSITION, VELOCITY
from arraynav.fusion.core.kalman import SIZE, widen
from arraynav.fusion.maths.algebra import Vec, dot, mat_at, norm, put_vec, sub, vec_at
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.sensors.geometry import FORCE

FIELDS = [
    ("walk", "f8", SIZE),  # each state's variance per second
    ("motion_noise", "f8"),
    ("differences", "f8", (2, 9)),  # the last value, first and second difference of rate and force
    ("smooth_frames", "i8"),
]

UNSEEN_SPIN_UP = 20.0  # rad/s2 and
UNSEEN_ACCELERATION = 3.0  # m/s2 that the body may have had while no frames came
_UNSEEN_JERK = 200.0  # m/s3

# The schemes follow a smooth signal. One that is too fast for the frame rate shows in its third
# difference, and about this share of that ends up in the integral.
_ALIASED = 0.1
_THIRD_DIFFERENCE_GAIN = 20.0  # of white noise's variance


@compiled
def _roughness(f: Record, which: int, value: Vec, noise: float) -> float:
    """The variance on each axis of a signal's third difference, beyond three times what noise explains."""
    row: np.ndarray = f.differences[which]
    for order in range(3):
        difference = sub(value, vec_at(row, 3 * order))
        put_vec(row, 3 * order, value)
        value = difference
    return max(0.0, dot(value, value) / 3.0 - 3.0 * _THIRD_DIFFERENCE_GAIN * noise)


@compiled
def add_process_noise(f: Record, dt: float, missing: float) -> None:
    """`missing` is the part of `dt` in which frames were due and did not come."""
    for i in range(f.at.gyro_bias if f.has_gyro else f.at.accel_bias, f.base_size):
        f.cov[i, i] += f.walk[i] * dt
    attitude = (0.25 * UNSEEN_SPIN_UP * missing * dt) ** 2
    velocity = (min(UNSEEN_ACCELERATION, 0.25 * _UNSEEN_JERK * dt) * missing) ** 2
    if f.motion_noise:
        w, force = vec_at(f.rate, 0), vec_at(f.force, 0)
        noise = mat_at(f.sensors.geometry.noise, FORCE, FORCE)
        rough_rate = _roughness(f, 0, w, 1.0 / f.sensors.total_weight[1]) if f.has_gyro else 0.0
        rough_force = _roughness(f, 1, force, noise[2][2])
        f.smooth_frames = 1 if missing else f.smooth_frames + 1
        if f.smooth_frames > 3:
            attitude += (_ALIASED * dt) ** 2 * rough_rate
            velocity += (_ALIASED * dt) ** 2 * rough_force
        pushed = vec_at(f.pushed, 0)
        acceleration = norm((pushed[0], pushed[1], pushed[2] - f.gravity * dt)) / dt
        attitude += f.motion_noise**2 * dot(w, w) * dt
        velocity += (f.motion_noise * acceleration) ** 2 * dt
    widen(f, ATTITUDE, (attitude, attitude, attitude))
    widen(f, VELOCITY, (velocity, velocity, velocity))
    position = velocity * dt * dt / 3.0
    widen(f, POSITION, (position, position, position))
