"""Tells a steady turn from the gyros' bias."""

import math

from arraynav.fusion.aids.rest_state import Resting
from arraynav.fusion.aids.spell import (
    AGREES,
    SETTLING,
    STEADY_RATE,
    TREND,
    Noise,
    is_opening,
    is_travelling,
    test_variance,
)
from arraynav.fusion.aids.steady import measure_no_rate
from arraynav.fusion.core.error_state import latest
from arraynav.fusion.core.kalman import surprise, variances
from arraynav.fusion.core.modes.rests import admit_gyro_bias, level_at_rest
from arraynav.fusion.core.modes.state import is_aided
from arraynav.fusion.core.window import BLOCK_S, BLOCKS, FORCE_AXES, GYRO_AXES, block_at
from arraynav.fusion.maths.algebra import ZERO, dot, even, mix, norm, put_vec, sub, vec_at
from arraynav.fusion.maths.jit import compiled

CREEP = math.radians(0.003)  # rad/s; the Earth's rate is about this
SLOWEST_TURN = 0.005  # rad/s: a slower one may be a change of bias, and does not end the `at_rest` flag
_BIAS_BY_TILT = 0.002  # rad/s: how far a gyro's bias moves with the direction of gravity
_LARGEST_BIAS = 0.35  # rad/s, as cheap gyros' data sheets allow
_BANK = 0.4  # radians by which a steady turn in travel may lean the specific force
SURELY_STEADY = 2.0  # seconds of steady readings, which then outweigh an estimate or a lack of calm


@compiled
def let_gravity_show_bias(f: Resting, force: Noise, gyro: Noise) -> None:
    """A rate about a level axis would move gravity in the body. Where gravity stands still, it is bias.

    A rate about the vertical is taken for bias only if it has been steady from the first frame.
    """
    r, w = f.rest, f.window
    opening = is_opening(f)
    if not opening and (r.steady_for < SURELY_STEADY or (is_aided(f.modes) and is_travelling(f))):
        return
    mean = r.steady_mean if r.steady_for > BLOCKS * BLOCK_S else w.mean
    rate, up = sub(vec_at(mean, GYRO_AXES), latest(f, f.at.gyro_bias)), vec_at(mean, FORCE_AXES)
    vertical = dot(rate, up) / norm(up)
    tilting = mix(1.0, rate, -vertical / norm(up), up)
    noise = test_variance(r, gyro, 1) + STEADY_RATE**2
    bias = max(variances(f, f.at.gyro_bias))
    # The fastest turn that gravity's steadiness could hide.
    seconds = max(r.steady_for, (BLOCKS - 1) * BLOCK_S)
    hidden = 3.0 * (test_variance(r, force, 0) + SETTLING**2) / (0.5 * seconds * f.gravity) ** 2
    banked = 0.0 if opening else (_BANK * vertical) ** 2
    shown = dot(tilting, tilting) > 0.5 * AGREES * (bias + noise + hidden) + banked
    too_large = dot(rate, rate) > 0.5 * AGREES * (bias + noise) and abs(vertical) < _LARGEST_BIAS
    if opening and too_large and (shown or dot(tilting, tilting) < 0.5 * AGREES * (bias + noise)):
        found = rate if shown else sub(rate, tilting)
        admit_gyro_bias(f, found, noise, w.closed * block_at(w, 1).seconds)
    elif shown:
        # A gyro that is so far off about two axes is no better about the third.
        wrong = rate if too_large and not opening else tilting
        admit_gyro_bias(f, wrong, dot(tilting, tilting), 0.0)
        level_at_rest(f)
    else:
        return
    r.turning = False


@compiled
def turn_rate(f: Resting, gyro: Noise) -> float:
    """Zero, unless the gyros show more than their bias can be. A bias does not jump."""
    r = f.rest
    if not f.has_gyro:
        return 0.0
    measure_no_rate(f, vec_at(f.window.mean, GYRO_AXES))
    rate = vec_at(f.residual, 0)
    variance = test_variance(r, gyro, 1) + CREEP**2
    if not r.still_for:
        r.tilted = f.modes.tilting
    if r.still_for < TREND:
        variance += (_BIAS_BY_TILT * min(r.tilted, 1.0)) ** 2
    distance = surprise(f, even(variance))
    r.turning |= distance > AGREES and norm(rate) > SLOWEST_TURN and r.steady_for > 0.0
    put_vec(r.turn, 0, rate if r.turning or distance > AGREES else ZERO)
    return norm(vec_at(r.turn, 0))
