"""Weighs each half second of readings: is it a rest, a turn on the spot, a cruise, or none of them?

A rest needs three things. The readings are calm. The estimate allows them to be gravity's alone. And the
odds, from that calm and from the estimate's velocity, favour standing still over travel.
"""

import math
from typing import NamedTuple

from arraynav.fusion.aids.calm_travel import learn_bias_in_travel
from arraynav.fusion.aids.rest_evidence import (
    RESTING_SWAY,
    RESTING_VIBRATION,
    by_acceleration,
    by_calm,
    by_velocity,
    learn_calm,
)
from arraynav.fusion.aids.rest_rival import PROVED, open_rest
from arraynav.fusion.aids.rest_state import Rest, Resting
from arraynav.fusion.aids.steady import (
    measure_cruise,
    measure_no_acceleration,
    measure_no_rate,
    measure_no_velocity,
)
from arraynav.fusion.core.error_state import estimate, latest, stated_variances
from arraynav.fusion.core.kalman import correct, expected_covariance, surprise, variances
from arraynav.fusion.core.layout import VELOCITY
from arraynav.fusion.core.levelling import TILT_IN_MOTION
from arraynav.fusion.core.modes import (
    ANY_SPEED,
    DECISIVE,
    admit_accel_bias,
    admit_gyro_bias,
    confirm,
    correct_by_rest,
    is_aided,
    level_at_rest,
    set_resting,
    unmodelled_tilt,
)
from arraynav.fusion.core.window import (
    BLOCK_S,
    BLOCKS,
    FORCE_AXES,
    GYRO_AXES,
    block_at,
    of_block_mean,
    pooled,
)
from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    apply,
    dot,
    even,
    inverse,
    mix,
    norm,
    scale,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.sensors.geometry import FORCE
from arraynav.fusion.sensors.reduction import GYRO

_ODDS = 2.0  # log odds that a rest needs: 7 to 1
_ON_THE_SPOT = 3.0  # log odds: most steady turns are made in travel
_CALM_LASTS = 0.5  # seconds for each unit of log odds that the velocity lacks, and for a rest's whole sway
_AGREES = 18.0  # squared deviations on three axes, which chance passes once in 2000 tries
_RESTLESS = 10.0  # times the sway of a rest: past this nothing is weighed
# of the stated variance: the least noise that is believed, as of readings that round alike
_STATED_SHARE = 0.1

# What a body at rest may still do, and what a drifting sensor may show:
_STILLNESS = 0.002  # m/s, as the mean over a block
_SETTLING = 0.01  # m/s2
_CREEP = math.radians(0.003)  # rad/s; the Earth's rate is about this
_STEADY_RATE = 5e-4  # rad/s
_PIVOT = 0.3  # metres from the axis, for a body that turns on the spot
_BIAS_BY_TILT = 0.002  # rad/s: how far a gyro's bias moves with the direction of gravity
_NEW_POSE = 0.05  # radians of tilting
_SLOWEST_TURN = 0.005  # rad/s: a slower one may be a change of bias, and does not end the `at_rest` flag

_TREND = 1.0  # seconds: sway beyond the noise may be a slow motion, whose size is its slope times this
_SPELL_MEMORY = 60.0  # seconds, over which a sensor's own drift does not end a spell
_CRUISES_AFTER = 1.5  # seconds of steady readings
# m/s2: a cruise is believed only where the estimate itself shows this little acceleration
_CRUISE_KNOWN = 0.04
_LONGEST_PUSH = 40.0  # m/s that a constant acceleration can add, or at most
_LONGEST_PUSH_S = 60.0  # seconds
_WEIGHT_ERROR = 0.1  # of gravity: what a cheap accelerometer may be off by
_LARGEST_BIAS = 0.35  # rad/s, as cheap gyros' data sheets allow
_BANK = 0.4  # radians by which a steady turn in travel may lean the specific force
_OPENING = 3.0  # seconds of a run in which a steady rate is taken for bias
_BIAS_SHOWS_IN = 2.0  # seconds in which gravity stands still, before a bias that was known is given up


class Noise(NamedTuple):
    """Variances of one block's mean reading, on one axis."""

    sway: float  # as measured in the window
    white: float  # what vibration alone would give
    stated: float


@compiled
def _noise(f: Resting, first: int) -> Noise:
    w = f.window
    stated = f.sensors.geometry.noise[FORCE + 2, FORCE + 2]
    if first == GYRO_AXES:
        stated = 1.0 / f.sensors.total_weight[GYRO] if f.has_gyro else 0.0
    stated = of_block_mean(w, stated)
    white = max(of_block_mean(w, pooled(w.vibration, first)), _STATED_SHARE * stated)
    return Noise(pooled(w.sway, first), white, stated)


@compiled
def _beyond_noise(noise: Noise) -> float:
    """The part of the sway that is surely motion."""
    return max(0.0, noise.sway - 3.0 * noise.white)


@compiled
def _restlessness(noise: Noise, resting: float) -> float:
    """The sway's variance over a rest's, which has the sensor's own noise too."""
    return noise.sway / (resting * resting + min(noise.stated, noise.white))


@compiled
def _tested(r: Rest, noise: Noise, sensor: int) -> float:
    """The variance to test a reading with: what has been measured of it."""
    return max(noise.sway, r.scatter[sensor], _STATED_SHARE * noise.stated)


@compiled
def _fused(r: Rest, noise: Noise, sensor: int) -> float:
    """The variance to measure with. The longer a spell has lasted, the less its sway can be a trend."""
    trend = _beyond_noise(noise) * (_TREND / BLOCK_S / (1.0 + r.steady_for / _TREND)) ** 2
    return max(_tested(r, noise, sensor), noise.stated) + trend


@entry
def weigh_rest(f: Resting) -> None:
    """When a block has closed, and when the levelling ends."""
    r, w = f.rest, f.window
    if not (w.closed and (r.zero_velocity or r.zero_rate or (f.levelling.elapsed and not r.has_rested))):
        set_resting(f.modes, False)
        return
    force, gyro = _noise(f, FORCE_AXES), _noise(f, GYRO_AXES)
    _follow_spell(f, force, gyro)
    sway = _restlessness(force, RESTING_SWAY[0])
    if f.has_gyro:
        sway = max(sway, _restlessness(gyro, RESTING_SWAY[1]))
    sway, vibration = math.sqrt(sway), math.sqrt(pooled(w.vibration, FORCE_AXES)) / RESTING_VIBRATION
    still = resting = False
    if w.whole >= BLOCKS and not f.modes.aligning:
        seconds = block_at(w, 1).seconds
        r.evidence[0] = calm = by_calm(r.calm, sway, vibration) if sway < _RESTLESS else -math.inf
        r.calm_for = r.calm_for + seconds if calm > _ODDS else 0.0
        if sway < _RESTLESS and not r.turns_unseen:
            still, resting = _weigh(f, force, gyro, calm, sway)
        if resting and (r.evidence[2] > _ODDS or not r.unproved):
            learn_calm(r.calm.resting, sway, vibration, seconds)
        elif not still and _travels(f):
            learn_calm(r.calm.travelling, sway, vibration, seconds)
        if f.has_gyro and w.closed != r.used_block:
            seeking = f.findings.anchored and not f.findings.heading_known
            learn_bias_in_travel(f, r.course, seeking and not still, sway < _RESTLESS)
        r.used_block = w.closed
    r.still_for = r.still_for + block_at(w, 1).seconds if still else 0.0
    set_resting(f.modes, resting)


@compiled
def _follow_spell(f: Resting, force: Noise, gyro: Noise) -> None:
    r, w, block = f.rest, f.window, block_at(f.window, 1)
    steady, changes = w.whole > 1, (0.0, 0.0)
    for sensor, noise, least in ((0, force, _SETTLING), (1, gyro, _STEADY_RATE)):
        change = sub(vec_at(block.mean, 3 * sensor), vec_at(r.steady_mean, 3 * sensor))
        # The window's vibration may still hold the motion before this block.
        white = min(noise.white, 2.0 * of_block_mean(w, pooled(block.vibration, 3 * sensor)) + noise.stated)
        steady &= dot(change, change) < _AGREES * (white + least * least) or not (f.has_gyro or sensor == 0)
        changes = changes[1], min(dot(change, change) / 3.0, 3.0 * white)
    r.steady_for = r.steady_for + block.seconds if steady else 0.0
    share = block.seconds / (min(r.steady_for, _SPELL_MEMORY) + block.seconds)
    for i in range(6):
        r.steady_mean[i] += share * (block.mean[i] - r.steady_mean[i])
    for sensor in range(2):
        r.scatter[sensor] += share * ((changes[sensor] if steady else 0.0) - r.scatter[sensor])
    r.rested &= steady
    r.cruising &= steady
    r.turning &= steady


@compiled
def _unmodelled_speed(f: Resting, tilt: float) -> float:
    """The variance that errors outside the model may have added to the velocity, given this error of tilt."""
    m = f.modes
    if not f.rest.travels:
        return ANY_SPEED**2
    seconds = m.unconfirmed_for - f.rest.steady_for if f.rest.cruising else m.unconfirmed_for
    return (0.5 * f.gravity * seconds) ** 2 * (min(unmodelled_tilt(m), 1.0) ** 2 + tilt * tilt)


@compiled
def _travels(f: Resting) -> bool:
    """Whether the body surely has a velocity."""
    v = latest(f, VELOCITY)
    unsure = max(stated_variances(f, VELOCITY)) + _unmodelled_speed(f, 0.0)
    return f.rest.cruising != 0 or dot(v, v) > DECISIVE * (unsure + _SETTLING**2)


@compiled
def _weigh(f: Resting, force: Noise, gyro: Noise, calm: float, sway: float) -> tuple[bool, bool]:
    """Returns whether the velocity is zero, and whether the rate is too."""
    r, m, mean = f.rest, f.modes, vec_at(f.window.mean, FORCE_AXES)
    if abs(norm(sub(mean, estimate(f, f.at.accel_bias))) - f.gravity) > _WEIGHT_ERROR * f.gravity:
        return False, False
    if f.has_gyro and calm > 0.0:
        _let_gravity_show_bias(f, force, gyro)
    if m.aligning:
        return False, False

    measure_no_acceleration(f, mean)
    miss, tested = vec_at(f.residual, 0), _tested(r, force, 0) + _SETTLING**2
    level, tilt = surprise(f, even(tested)) < _AGREES, math.hypot(miss[0], miss[1]) / f.gravity
    overweight = miss[2] ** 2 / (f.predicted_cov[2, 2] + _tested(r, force, 0))
    doubts = _unmodelled_acceleration(f, miss, tested)
    possible = surprise(f, doubts) < _AGREES
    r.evidence[1] = by_acceleration(miss, expected_covariance(f, doubts))

    measure_no_velocity(f, 1)
    moving = scale(-1.0, vec_at(f.residual, 0))
    allowed = expected_covariance(f, add(even(_speed_variance(r, force)), vec_at(f.spread, VELOCITY)))
    unmodelled = _unmodelled_speed(f, 0.0 if level else tilt)
    if possible and not is_aided(m):  # what a steady miss has added to the velocity is the estimate's error
        unmodelled += dot(miss, miss) * (r.steady_for + _TREND) ** 2
    r.evidence[2] = by_speed = by_velocity(moving, allowed, unmodelled)
    if not (r.has_rested or f.findings.anchored):
        by_speed = max(by_speed, 0.0)  # the velocity at the start is a convention, not a finding
    rate = _turn_rate(f, gyro)
    odds = calm + r.evidence[1] + by_speed - _ON_THE_SPOT * (rate > _SLOWEST_TURN)
    # Travel has its calm moments. The less the velocity supports a rest, the longer the calm must last.
    shortfall = max(0.0, 1.0 - by_speed) + min(sway, 1.0)
    lasting = by_speed > _ODDS + 1.0 or r.calm_for > _CALM_LASTS * shortfall
    lasting |= r.still_for > 0.0 or (_is_opening(f) and calm > _ODDS)
    # Calm cannot outweigh what fixes show, nor end a cruise that nothing has slowed.
    travelling = by_speed < -0.5 * _ODDS and not r.still_for if is_aided(m) else r.cruising != 0
    favoured = possible and lasting and odds > _ODDS and not travelling
    # While the readings stay steady, so does the velocity: a rest stays a rest, and a cruise a cruise.
    if not (favoured or r.rested):
        r.cruising |= by_speed < -PROVED and r.steady_for > 0.0 and level
        _cruise(f, force, gyro)
        return False, False

    r.rested |= r.steady_for > (BLOCKS - 1.5) * BLOCK_S
    if tilt > TILT_IN_MOTION:
        level_at_rest(f)
        return False, False
    if not r.still_for:
        open_rest(f, by_speed)
    # A cheap chip's bias changes with its pose.
    posed = r.tilted > _NEW_POSE and r.still_for < _TREND
    if overweight > (0.5 * _AGREES if posed or not level else DECISIVE if r.rested else math.inf):
        admit_accel_bias(f, miss[2] ** 2, not level)
    agrees = level and dot(moving, apply(inverse(allowed), moving)) < DECISIVE
    if not agrees and r.has_rested and (r.zero_velocity or not level):
        correct_by_rest(
            f, ZERO if level else (-miss[1] / f.gravity, miss[0] / f.gravity, 0.0), moving, not r.still_for
        )
    _take_rest(f, force, gyro, rate)
    if agrees and r.zero_velocity and r.still_for > _TREND:
        confirm(m)
    return True, rate < _SLOWEST_TURN


@compiled
def _unmodelled_acceleration(f: Resting, miss: Vec, tested: float) -> Vec:
    """The variance by which the estimate's acceleration may `miss` zero in a true rest."""
    r = f.rest
    pushed_too_long = r.steady_for > _LONGEST_PUSH_S or r.steady_for * norm(miss) > _LONGEST_PUSH
    if (pushed_too_long and not is_aided(f.modes)) or (not r.travels and r.steady_for > _TREND):
        return even(f.gravity**2)
    variance = tested + (f.gravity * unmodelled_tilt(f.modes)) ** 2
    return variance, variance, variance + (0.0 if r.has_rested else (_WEIGHT_ERROR * f.gravity) ** 2)


@compiled
def _speed_variance(r: Rest, force: Noise) -> float:
    """Of a resting body's mean velocity over a block: a body that sways also moves."""
    return _STILLNESS**2 + max(_tested(r, force, 0), force.stated) * (2.0 * BLOCK_S) ** 2


@compiled
def _is_opening(f: Resting) -> bool:
    return not f.rest.has_rested and f.window.closed * BLOCK_S < _OPENING


@compiled
def _let_gravity_show_bias(f: Resting, force: Noise, gyro: Noise) -> None:
    """A rate about a level axis would move gravity in the body. Where gravity stands still, it is bias.

    A rate about the vertical is taken for bias only if it has been steady from the first frame.
    """
    r, w = f.rest, f.window
    opening = _is_opening(f)
    if not opening and (r.steady_for < _BIAS_SHOWS_IN or (is_aided(f.modes) and _travels(f))):
        return
    mean = r.steady_mean if r.steady_for > BLOCKS * BLOCK_S else w.mean
    rate, up = sub(vec_at(mean, GYRO_AXES), latest(f, f.at.gyro_bias)), vec_at(mean, FORCE_AXES)
    vertical = dot(rate, up) / norm(up)
    tilting = mix(1.0, rate, -vertical / norm(up), up)
    noise = _tested(r, gyro, 1) + _STEADY_RATE**2
    bias = max(variances(f, f.at.gyro_bias))
    # The fastest turn that gravity's steadiness could hide.
    seconds = max(r.steady_for, (BLOCKS - 1) * BLOCK_S)
    hidden = 3.0 * (_tested(r, force, 0) + _SETTLING**2) / (0.5 * seconds * f.gravity) ** 2
    banked = 0.0 if opening else (_BANK * vertical) ** 2
    shown = dot(tilting, tilting) > 0.5 * _AGREES * (bias + noise + hidden) + banked
    too_large = dot(rate, rate) > 0.5 * _AGREES * (bias + noise) and abs(vertical) < _LARGEST_BIAS
    if opening and too_large and (shown or hidden < 2.0 * max(bias, _SLOWEST_TURN**2)):
        admit_gyro_bias(f, rate, noise + (0.0 if shown else hidden), w.closed * block_at(w, 1).seconds)
    elif shown:
        # A gyro that is so far off about two axes is no better about the third.
        wrong = rate if too_large and not opening else tilting
        admit_gyro_bias(f, wrong, dot(tilting, tilting), 0.0)
        level_at_rest(f)


@compiled
def _turn_rate(f: Resting, gyro: Noise) -> float:
    """Zero, unless the gyros show more than their bias can be. A bias does not jump."""
    r = f.rest
    if not f.has_gyro:
        return 0.0
    measure_no_rate(f, vec_at(f.window.mean, GYRO_AXES))
    rate = vec_at(f.residual, 0)
    variance = _tested(r, gyro, 1) + _CREEP**2
    if not r.still_for:
        r.tilted = f.modes.tilting
    if r.still_for < _TREND:
        variance += (_BIAS_BY_TILT * min(r.tilted, 1.0)) ** 2
    distance = surprise(f, even(variance))
    r.turning |= distance > _AGREES and norm(rate) > _SLOWEST_TURN and r.steady_for > 0.0
    return norm(rate) if r.turning or distance > _AGREES else 0.0


@compiled
def _take_rest(f: Resting, force: Noise, gyro: Noise, rate: float) -> None:
    r, w = f.rest, f.window
    oldest = block_at(w, BLOCKS)
    if w.closed != r.used_block:
        if not r.has_rested or (r.still_for < _TREND and r.zero_velocity):
            measure_no_acceleration(f, vec_at(oldest.mean, FORCE_AXES))
            correct(f, even(_fused(r, force, 0) + _SETTLING**2 + (_PIVOT * rate * rate) ** 2))
        if r.zero_velocity:
            measure_no_velocity(f, BLOCKS)
            correct(
                f,
                even(
                    _speed_variance(r, force)
                    + _beyond_noise(force) * (0.5 * _TREND) ** 2
                    + (_PIVOT * rate) ** 2
                ),
            )
            f.self_aided = True
        if r.zero_rate and f.has_gyro and not rate:
            # Gravity that moves shows a slow turn, which the gyros' steady reading would hide.
            variance = _fused(r, gyro, 1) + _CREEP**2 + _beyond_noise(force) / (BLOCK_S * f.gravity) ** 2
            measure_no_rate(f, vec_at(oldest.mean, GYRO_AXES))
            correct(f, even(variance * max(1.0, surprise(f, even(variance)) / _AGREES)))
    r.has_rested, r.cruising = True, False


@compiled
def _cruise(f: Resting, force: Noise, gyro: Noise) -> None:
    """Steady readings in travel hold the velocity, and so the tilt. Fixes do that better."""
    r, w = f.rest, f.window
    if is_aided(f.modes) or r.steady_for < _CRUISES_AFTER or not r.zero_velocity:
        return
    oldest, velocity = block_at(w, BLOCKS), estimate(f, VELOCITY)
    measure_cruise(f, vec_at(oldest.mean, FORCE_AXES), vec_at(oldest.mean, GYRO_AXES))
    variance = _fused(r, force, 0) + _SETTLING**2 + _fused(r, gyro, 1) * dot(velocity, velocity)
    known = max(f.predicted_cov[0, 0], f.predicted_cov[1, 1], f.predicted_cov[2, 2]) < _CRUISE_KNOWN**2
    if known and surprise(f, even(variance)) < 0.5 * _AGREES:
        correct(f, even(variance))
        f.self_aided = True
