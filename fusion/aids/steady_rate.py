"""Tells a steady turn from the gyros' bias."""

import math

from arraynav.fusion.aids.rest_state import Rest, Resting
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
from arraynav.fusion.core.window import BLOCK_S, BLOCKS, FORCE_AXES, GYRO_AXES, WindowBlock, block_at
from arraynav.fusion.maths.algebra import ZERO, Vec, dot, even, mix, norm, put_vec, sub, vec_at
from arraynav.fusion.maths.jit import compiled

CREEP = math.radians(0.003)  # rad/s; the Earth's rate is about this
SLOWEST_TURN = 0.005  # rad/s: a slower one may be a change of bias, and does not end the `at_rest` flag
_BIAS_BY_TILT = 0.002  # rad/s: how far a gyro's bias moves with the direction of gravity
_LARGEST_BIAS = 0.35  # rad/s, as cheap gyros' data sheets allow
_BANK = 0.4  # radians by which a steady turn in travel may lean the specific force
_LIMB_SWAY = 0.02  # rad/s, as a standing foot or a resting hand turns to and fro,
LIMB_SWAYS_FOR = 1.5  # for so many seconds each way,
_LIMB_SHOWS = 0.4  # which begins to show within so many
_LIMB_MEMORY = 1.0  # seconds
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
    explained = 0.5 * AGREES * (bias + noise + limb_variance(r))
    too_large = dot(rate, rate) > explained and abs(vertical) < _LARGEST_BIAS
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
    variance = test_variance(r, gyro, 1) + CREEP**2 + limb_variance(r)
    if not r.still_for:
        r.tilted = f.modes.tilting
    if r.still_for < TREND:
        variance += (_BIAS_BY_TILT * min(r.tilted, 1.0)) ** 2
    distance = surprise(f, even(variance))
    r.turning |= distance > AGREES and norm(rate) > SLOWEST_TURN and r.steady_for > 0.0
    put_vec(r.turn, 0, rate if r.turning or distance > AGREES else ZERO)
    return norm(vec_at(r.turn, 0))


@compiled
def follow_limb(f: Resting, gyro: Noise) -> None:
    """A hand or a foot at rest sways, so slowly that half a second of it may pass for a bias."""
    r, block = f.rest, block_at(f.window, 1)
    away = sub(vec_at(block.mean, GYRO_AXES), vec_at(r.limb_rate, 0))
    share = block.seconds / (min(r.still_for, _LIMB_MEMORY) + block.seconds)
    put_vec(r.limb_rate, 0, mix(1.0, vec_at(r.limb_rate, 0), share, away))
    r.limb_sway = (1.0 - share) * (r.limb_sway + share * (dot(away, away) - 6.0 * gyro.white))


@compiled
def limb_variance(r: Rest) -> float:
    """Until a stand has lasted, its sway may not have shown yet."""
    unseen = _LIMB_SWAY / (1.0 + r.still_for / _LIMB_SHOWS) ** 2
    return 0.0 if r.travels else max(r.limb_sway, 0.0) + unseen * unseen


@compiled
def rate_of_stand(r: Rest, block: WindowBlock) -> Vec:
    """What a rest measures. A limb's first blocks count for little, so the later ones speak for them too."""
    share = 1.0 if r.travels else block.seconds / (min(r.still_for, LIMB_SWAYS_FOR) + block.seconds)
    put_vec(r.stand_rate, 0, mix(1.0 - share, vec_at(r.stand_rate, 0), share, vec_at(block.mean, GYRO_AXES)))
    return vec_at(r.stand_rate, 0)
