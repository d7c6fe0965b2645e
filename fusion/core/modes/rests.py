"""How the estimate gives way to a rest, and takes one back."""

import numpy as np

from arraynav.fusion.core.error_state import estimate, latest, rotation_of, turn_world
from arraynav.fusion.core.heading_search import begin_search
from arraynav.fusion.core.kalman import forget, widen, widen_along, widen_travel
from arraynav.fusion.core.layout import ABSENT, ATTITUDE, CERTAIN, POSITION, RATE, VELOCITY
from arraynav.fusion.core.modes.aligning import level_afresh
from arraynav.fusion.core.modes.reasons import BIAS_TOO_LARGE, REST_CONTRADICTS, REST_TAKEN_BACK
from arraynav.fusion.core.modes.state import Navigating, keep_spread, note_reset
from arraynav.fusion.maths.algebra import Vec, add, apply, dot, even, put_vec, scale, squares, sub, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.so3 import exp_so3


@compiled
def correct_by_rest(f: Navigating, tilt: Vec, velocity: Vec, news: bool) -> None:
    """A rest shows these errors, which the covariance did not allow. It is counted once, as `news`."""
    if news:
        note_reset(f, REST_CONTRADICTS)
    seconds = f.modes.unconfirmed_for
    widen_along(f, ATTITUDE, tilt)
    widen(f, ATTITUDE, (0.0, 0.0, 0.5 * dot(tilt, tilt)))
    widen_along(f, VELOCITY, velocity)
    widen(f, POSITION, even(dot(velocity, velocity) * min(seconds, 60.0) ** 2 / 12.0))


@compiled
def level_at_rest(f: Navigating) -> None:
    """A rest shows a tilt error too large for an update."""
    note_reset(f, REST_CONTRADICTS)
    f.modes.overloaded = True
    level_afresh(f, 0.0)


@compiled
def admit_accel_bias(f: Navigating, variance: float, large: bool) -> None:
    """Gravity's length shows one component of the bias, and so how large the others may be."""
    if large:
        note_reset(f, BIAS_TOO_LARGE)
    widen(f, f.at.accel_bias, even(variance))


@compiled
def admit_gyro_bias(f: Navigating, bias: Vec, variance: float, seconds: float) -> None:
    """A rest shows that the gyros have had this much more bias, for so long. Undo the turn that it made."""
    note_reset(f, BIAS_TOO_LARGE)
    turn = apply(rotation_of(f), scale(-seconds, bias))
    put_vec(f.x, f.at.gyro_bias, add(estimate(f, f.at.gyro_bias), bias))
    widen(f, f.at.gyro_bias, even(variance + 0.01 * dot(bias, bias)))
    if f.has_rate:
        put_vec(f.x, RATE, sub(estimate(f, RATE), bias))
        widen(f, RATE, even(variance + 0.01 * dot(bias, bias)))
    put_vec(f.rate, 0, sub(vec_at(f.rate, 0), bias))
    turn_world(f, exp_so3(turn))
    tilt2 = turn[0] ** 2 + turn[1] ** 2
    widen(f, ATTITUDE, (tilt2, tilt2, variance * seconds**2))
    widen_travel(f, even((0.5 * f.gravity * seconds) ** 2 * min(tilt2, 1.0)), seconds / 3.0)


@compiled
def take_back_rest(
    f: Navigating,
    before: np.ndarray,
    velocity: Vec,
    variance: Vec,
    lasted: float,
    unfixed: float,
    in_world: bool,
) -> None:
    """A rest that `lasted` so long was travel. `before` has the estimate and the variances from before it.

    It may also have been a steady push or turn, which it took for tilt and bias. The position has had no
    fix for `unfixed` seconds. `in_world` tells whether the velocity was measured in the world's axes.
    """
    note_reset(f, REST_TAKEN_BACK)
    keep_spread(f)
    speed2, up = dot(velocity, velocity) + max(variance), rotation_of(f)[2]
    turn = dot(up, sub(latest(f, f.at.gyro_bias), vec_at(before[0], f.at.gyro_bias))) if f.has_gyro else 0.0
    tilt2 = min(speed2 * (1.0 / lasted**2 + turn * turn) / f.gravity**2, before[1, ATTITUDE])
    widen(f, ATTITUDE, (tilt2, tilt2, 0.0))
    if f.has_gyro:
        doubt = min(tilt2 / lasted**2, before[1, f.at.gyro_bias])
        for block in (f.at.gyro_bias, f.at.angular_velocity):
            if block != ABSENT:
                widen(f, block, even(doubt))
                widen_along(f, block, scale(turn, up))
    forget(f, VELOCITY, 3, CERTAIN)
    widen_travel(f, variance, unfixed)
    widen(f, POSITION, scale(0.25 * min(lasted, unfixed) ** 2, squares(velocity)))
    put_vec(f.x, VELOCITY, velocity)
    f.modes.resting = False
    if f.searching:
        begin_search(f, f.search, in_world)
