"""Weighs each half second of readings: is it a rest, a turn on the spot, a cruise, or none of them?

A rest needs three things. The readings are calm. The estimate allows them to be gravity's alone. And the
odds, from that calm and from the estimate's velocity, favour standing still over travel.
"""

import math

from arraynav.fusion.aids.adrift import hold_adrift
from arraynav.fusion.aids.calm_travel import learn_bias_in_travel
from arraynav.fusion.aids.cruise import take_cruise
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
from arraynav.fusion.aids.spell import (
    AGREES,
    SETTLING,
    TREND,
    Noise,
    beyond_noise,
    follow_spell,
    is_opening,
    is_travelling,
    noise_of,
    restlessness,
    test_variance,
    unmodelled_speed,
    update_variance,
)
from arraynav.fusion.aids.steady import (
    in_present_axes,
    measure_no_acceleration,
    measure_no_rate,
    measure_no_velocity,
)
from arraynav.fusion.aids.steady_rate import (
    CREEP,
    LIMB_SWAYS_FOR,
    SLOWEST_TURN,
    SURELY_STEADY,
    follow_limb,
    let_gravity_show_bias,
    limb_variance,
    rate_of_stand,
    turn_rate,
)
from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.kalman import correct, expected_covariance, surprise
from arraynav.fusion.core.layout import VELOCITY
from arraynav.fusion.core.levelling import TILT_IN_MOTION
from arraynav.fusion.core.modes.rests import admit_accel_bias, correct_by_rest, level_at_rest
from arraynav.fusion.core.modes.state import (
    DECISIVE,
    confirm,
    is_aided,
    is_seeking,
    set_resting,
    unmodelled_tilt,
)
from arraynav.fusion.core.window import BLOCK_S, BLOCKS, FORCE_AXES, GYRO_AXES, block_at, pooled
from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    apply,
    diagonal,
    dot,
    even,
    inverse,
    mat_mix,
    norm,
    scale,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled, entry

_ODDS = 2.0  # log odds that a rest needs: 7 to 1
_CALM_LASTS = 0.5  # seconds for each unit of log odds that the velocity lacks, and for a rest's whole sway
_RESTLESS = 10.0  # times the sway of a rest: past this nothing is weighed

# What a body at rest may still do, and what a drifting sensor may show:
_STILLNESS = 0.002  # m/s, as the mean over a block
_PIVOT = 0.3  # metres from the axis, for a body that turns on the spot
_NEW_POSE = 0.05  # radians of tilting
_SENSOR_DRIFT = 0.05  # m/s2

_LONGEST_PUSH = 40.0  # m/s that a constant acceleration can add, or at most
_LONGEST_PUSH_S = 60.0  # seconds
_WEIGHT_ERROR = 0.1  # of gravity: what a cheap accelerometer may be off by


@entry
def weigh_rest(f: Resting) -> None:
    """When a block has closed, and when the levelling ends."""
    r, w = f.rest, f.window
    if not (w.closed and (r.zero_velocity or r.zero_rate or (f.levelling.elapsed and not r.has_rested))):
        set_resting(f.modes, False)
        return
    force, gyro = noise_of(f, FORCE_AXES), noise_of(f, GYRO_AXES)
    follow_spell(f, force, gyro)
    sway = restlessness(force, RESTING_SWAY[0])
    if f.has_gyro:
        sway = max(sway, restlessness(gyro, RESTING_SWAY[1]))
    sway, vibration = math.sqrt(sway), math.sqrt(pooled(w.vibration, FORCE_AXES)) / RESTING_VIBRATION
    still = resting = False
    if w.whole >= BLOCKS and not f.modes.aligning:
        seconds = block_at(w, 1).seconds
        r.evidence[0] = calm = by_calm(r.calm, sway, vibration) if sway < _RESTLESS else -math.inf
        r.calm_for = r.calm_for + seconds if calm > _ODDS else 0.0
        if sway < _RESTLESS and not r.turns_unseen:
            still, resting = _weigh(f, force, gyro, calm, sway)
        if still and resting and (r.evidence[2] > _ODDS or not r.unproved):
            learn_calm(r.calm.resting, sway, vibration, seconds)
        elif not still and is_travelling(f):
            learn_calm(r.calm.travelling, sway, vibration, seconds)
        if f.has_gyro and w.closed != r.used_block:
            seeking = is_seeking(f.findings)
            learn_bias_in_travel(f, r.course, seeking and not still, sway < _RESTLESS)
        r.used_block = w.closed
    r.still_for = r.still_for + block_at(w, 1).seconds if still else 0.0
    r.awaited = r.awaited + block_at(w, 1).seconds if resting and not still else 0.0
    r.lasted = max(r.lasted, r.still_for)
    set_resting(f.modes, resting)
    hold_adrift(f, block_at(w, 1).seconds)


@compiled
def _weigh(f: Resting, force: Noise, gyro: Noise, calm: float, sway: float) -> tuple[bool, bool]:
    """Returns whether the velocity is taken as zero, and whether the body seems wholly still."""
    r, m, mean = f.rest, f.modes, vec_at(f.window.mean, FORCE_AXES)
    if abs(norm(sub(mean, estimate(f, f.at.accel_bias))) - f.gravity) > _WEIGHT_ERROR * f.gravity:
        return False, False
    if f.has_gyro and (calm > 0.0 or r.steady_for > SURELY_STEADY):
        let_gravity_show_bias(f, force, gyro)
    if m.aligning:
        return False, False

    follow_limb(f, gyro)
    rate = turn_rate(f, gyro)
    measure_no_acceleration(f, _turned_on(f, mean, 0.5 * BLOCKS))
    miss, tested = vec_at(f.residual, 0), test_variance(r, force, 0) + SETTLING**2
    level, tilt = surprise(f, even(tested)) < AGREES, math.hypot(miss[0], miss[1]) / f.gravity
    overweight = miss[2] ** 2 / (f.predicted_cov[2, 2] + test_variance(r, force, 0))
    doubts = _unmodelled_acceleration(f, miss, tested)
    possible = surprise(f, doubts) < AGREES
    r.evidence[1] = by_acceleration(miss, expected_covariance(f, doubts))

    measure_no_velocity(f, 1, vec_at(r.turn, 0))
    moving = scale(-1.0, vec_at(f.residual, 0))
    allowed = expected_covariance(
        f, add(even(_speed_variance(r, force) + m.adrift), vec_at(f.spread, VELOCITY))
    )
    # A fall ends in a knock, which the readings may have missed. No lift does that.
    knocked = mat_mix(1.0, allowed, 1.0 * m.overloaded, diagonal((0.0, 0.0, moving[2] ** 2)))
    unmodelled = unmodelled_speed(f, 0.0 if level else tilt)
    if possible and norm(miss) < _SENSOR_DRIFT and not is_aided(m):  # then what it added is an error too
        unmodelled += dot(miss, miss) * (r.steady_for + TREND) ** 2
    r.evidence[2] = by_speed = by_velocity(moving, knocked, unmodelled)
    if not (r.has_rested or f.findings.velocity_measured):
        by_speed = max(by_speed, 0.0)  # the velocity at the start is a convention, not a finding
    odds = calm + r.evidence[1] + by_speed
    if rate > SLOWEST_TURN and not is_opening(f):  # most steady turns are made in travel
        odds = min(odds, by_speed - PROVED + _ODDS)
    # Travel has its calm moments. The less the velocity supports a rest, the longer the calm must last.
    shortfall = max(0.0, 1.0 - by_speed) + min(sway, 1.0)
    lasting = by_speed > _ODDS + 1.0 or r.calm_for > _CALM_LASTS * shortfall
    lasting |= r.still_for + r.awaited > 0.0 or (is_opening(f) and calm > _ODDS)
    # Calm cannot outweigh what fixes show, nor end a cruise that nothing has slowed.
    travelling = r.cruising != 0
    if is_aided(m):
        travelling = by_speed < (_ODDS if travelling else -0.5 * _ODDS) and not r.still_for
    favoured = possible and lasting and odds > _ODDS and not travelling
    # Readings that have been steady from the first frame are a rest by convention, however they shake.
    favoured |= possible and is_opening(f) and r.steady_for > SURELY_STEADY and not travelling
    # While the readings stay steady, so does the velocity: a rest stays a rest, and a cruise a cruise.
    if not (favoured or r.rested):
        r.cruising |= by_speed < -PROVED and r.steady_for > 0.0 and level
        take_cruise(f, force, gyro)
        return False, False

    # A vehicle may creep for a moment as it stops. While a source holds the velocity, the rest can wait.
    waits = r.travels and r.has_rested and is_aided(m) and rate < SLOWEST_TURN
    if waits and not r.still_for and r.awaited < TREND:
        return False, True

    r.rested |= r.steady_for > (BLOCKS - 1.5) * BLOCK_S
    if tilt > TILT_IN_MOTION:
        level_at_rest(f)
        return False, False
    if not r.still_for:
        open_rest(f, by_speed)
    # A cheap chip's bias changes with its pose.
    posed = r.tilted > _NEW_POSE and r.still_for < TREND
    if overweight > (0.5 * AGREES if posed or not level else DECISIVE if r.rested else math.inf):
        admit_accel_bias(f, miss[2] ** 2, not level)
    agrees = level and dot(moving, apply(inverse(allowed), moving)) < DECISIVE
    if not agrees and r.has_rested and (r.zero_velocity or not level):
        correct_by_rest(
            f, ZERO if level else (-miss[1] / f.gravity, miss[0] / f.gravity, 0.0), moving, not r.still_for
        )
    _take_rest(f, force, gyro, rate)
    if agrees and r.zero_velocity and r.still_for > TREND:
        confirm(m)
    return True, rate < SLOWEST_TURN


@compiled
def _unmodelled_acceleration(f: Resting, miss: Vec, tested: float) -> Vec:
    """The variance by which the estimate's acceleration may `miss` zero in a true rest."""
    r = f.rest
    pushed_too_long = r.steady_for > _LONGEST_PUSH_S or r.steady_for * norm(miss) > _LONGEST_PUSH
    if (pushed_too_long and not is_aided(f.modes)) or (not r.travels and r.steady_for > TREND):
        return even(f.gravity**2)
    variance = tested + (f.gravity * unmodelled_tilt(f.modes)) ** 2
    return variance, variance, variance + (0.0 if r.has_rested else (_WEIGHT_ERROR * f.gravity) ** 2)


@compiled
def _speed_variance(r: Rest, force: Noise) -> float:
    """Of a resting body's mean velocity over a block: a body that sways also moves."""
    return _STILLNESS**2 + max(test_variance(r, force, 0), force.stated) * (2.0 * BLOCK_S) ** 2


@compiled
def _turned_on(f: Resting, force: Vec, blocks: float) -> Vec:
    """A force that was read so many blocks ago, in the axes that the body has now."""
    return in_present_axes(force, vec_at(f.rest.turn, 0), blocks * block_at(f.window, 1).seconds)


@compiled
def _take_rest(f: Resting, force: Noise, gyro: Noise, rate: float) -> None:
    r, w = f.rest, f.window
    oldest = block_at(w, BLOCKS)
    if w.closed != r.used_block:
        if not r.has_rested or (r.still_for < TREND and r.zero_velocity):
            measure_no_acceleration(f, _turned_on(f, vec_at(oldest.mean, FORCE_AXES), BLOCKS - 0.5))
            correct(f, even(update_variance(r, force, 0) + SETTLING**2 + (_PIVOT * rate * rate) ** 2))
        if r.zero_velocity:
            measure_no_velocity(f, BLOCKS, vec_at(r.turn, 0))
            correct(
                f,
                even(
                    _speed_variance(r, force)
                    + beyond_noise(force) * (0.5 * TREND) ** 2
                    + (_PIVOT * rate) ** 2
                ),
            )
            f.self_aided = True
        if r.zero_rate and f.has_gyro and not rate:
            # Gravity that moves shows a slow turn, which the gyros' steady reading would hide.
            variance = (
                update_variance(r, gyro, 1) + CREEP**2 + beyond_noise(force) / (BLOCK_S * f.gravity) ** 2
            )
            variance += limb_variance(r) * LIMB_SWAYS_FOR / BLOCK_S
            measure_no_rate(f, rate_of_stand(r, oldest))
            correct(f, even(variance * max(1.0, surprise(f, even(variance)) / AGREES)))
    r.has_rested, r.cruising = True, False
