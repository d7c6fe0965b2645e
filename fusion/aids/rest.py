"""Finds rests, and takes from them a zero velocity and the gyro bias.

Steady readings are not enough, since a smooth cruise and a slow turn are steady too. A rest must also
agree with the estimate. If it never does, the estimate gives way in the end.
"""

import math
from typing import Annotated

import numpy as np

from arraynav.fusion.core.error_state import estimate, rotation_of
from arraynav.fusion.core.kalman import correct, innovate, surprise, term, variances, widen
from arraynav.fusion.core.layout import ATTITUDE, VELOCITY
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    apply,
    dot,
    mix,
    norm,
    put_vec,
    scale,
    skew,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.records import Vector, floats
from arraynav.fusion.sensors.geometry import FORCE

SETTLES_IN = 0.4  # seconds of steady readings before a rest
_SMOOTHING = 0.08  # seconds
_MEMORY = 5.0  # seconds, of the mean that the readings must stay near
_FORCE_TOLERANCE = 0.06  # m/s2 for the smoothed reading; one sample may be `_JOLT` times as far
_RATE_TOLERANCE = math.radians(0.35)
_JOLT = 8.0
_BLOCK = 0.25  # seconds of gyro readings in one measurement of the bias
_CREEP = math.radians(0.003)  # the rate that a body at rest may have; the Earth's is about this
_STILLNESS = 0.002  # m/s of a body at rest, as a mean over one second
_ONSET = 0.005  # m/s gained before the end of a rest is noticed
_KNOWN_SPEED = 0.1  # m/s: until fixes have told the speed this well, they cannot contradict a rest
_GATE = 50.0
_PATIENCE = 8.0  # seconds before an estimate gives way; a quarter of this after rough motion
_SLOWEST_TURN = math.radians(2.0)  # a steady rate below this is, in the end, taken for a bias


class Rest:
    smoothed: Annotated[np.ndarray, floats(6)]  # force and gyro
    mean: Annotated[np.ndarray, floats(6)]
    steady_for: float
    steady_frames: int
    block: Vector  # sum of the gyro readings
    block_frames: int
    block_time: float
    held: Vector  # the mean of the block before
    held_frames: int
    unturning: bool
    at_rest: bool
    shaken: bool  # whether motion since the last rest was beyond what the covariance can vouch for
    zero_velocity: bool
    zero_rate: bool


@compiled
def is_steady(r: Record, first: int, value: Vec, variance: float, tolerance: float, dt: float) -> bool:
    k = min(1.0, dt / _SMOOTHING)
    smoothed = mix(1.0 - k, vec_at(r.smoothed, first), k, value) if r.steady_frames else value
    mean = vec_at(r.mean, first) if r.steady_frames else value
    share = max(1.0 / (r.steady_frames + 1), min(1.0, dt / _MEMORY))
    put_vec(r.smoothed, first, smoothed)
    put_vec(r.mean, first, mix(1.0 - share, mean, share, value))
    jolt, drift = sub(value, mean), sub(smoothed, mean)
    # The smoothed reading starts from one sample, and forgets its noise step by step.
    noise = 0.5 * k + share + max(0.0, 1.0 - 0.25 * k * r.steady_frames) ** 4
    quiet = dot(jolt, jolt) < (_JOLT * tolerance) ** 2 + 50.0 * variance * (1.0 + share)
    return quiet and dot(drift, drift) < tolerance**2 + 40.0 * variance * noise


@compiled
def watch(f: Record, dt: float) -> None:
    """Follow how long the readings have been steady, and whether the steady rate could be a bias."""
    r, frame = f.rest, f.frame
    variance = f.sensors.geometry.noise[FORCE + 2, FORCE + 2]
    steady = is_steady(r, 0, vec_at(frame.force, 0), variance, _FORCE_TOLERANCE, dt)
    weight_error = norm(sub(vec_at(r.mean, 0), estimate(f, f.at.accel_bias))) - f.gravity
    steady &= abs(weight_error) < 0.1 * f.gravity
    r.unturning = True
    if f.has_gyro:
        variance = max(vec_at(frame.gyro_variance, 0))
        steady &= (
            is_steady(r, 3, vec_at(frame.gyro, 0), variance, _RATE_TOLERANCE, dt) and variance < math.inf
        )
        rate = sub(vec_at(r.mean, 3), estimate(f, f.at.gyro_bias))
        doubt = max(variances(f, f.at.gyro_bias)) + variance / (r.steady_frames + 1)
        r.unturning = dot(rate, rate) < (0.3 * _RATE_TOLERANCE) ** 2 + 25.0 * doubt
        if not r.unturning and r.steady_for > _PATIENCE:
            about_vertical = apply(rotation_of(f), rate)[2]
            if abs(about_vertical) < _SLOWEST_TURN and norm(rate) < 5.0 * _SLOWEST_TURN:
                widen(f, f.at.gyro_bias, (dot(rate, rate), dot(rate, rate), dot(rate, rate)))
    r.steady_for = r.steady_for + dt if steady else 0.0
    r.steady_frames = r.steady_frames + 1 if steady else 0


@compiled
def measure_velocity(f: Record) -> None:
    """Put a zero velocity in hand. It is zero in the body's axes, which says nothing of the heading."""
    velocity = estimate(f, VELOCITY)
    term(f, VELOCITY, IDENTITY)
    term(f, ATTITUDE, skew(velocity))
    innovate(f, scale(-1.0, velocity))


@compiled
def take_rest(f: Record, dt: float) -> bool:
    """Update from a rest, if this is one. Returns whether the estimate has to be levelled afresh."""
    r = f.rest
    resting = r.steady_for >= SETTLES_IN and r.unturning != 0
    lost = False
    if resting and r.zero_velocity:
        variance = _STILLNESS**2 / dt
        measure_velocity(f)
        # While fixes come, they know better than steady readings whether the body moves.
        aided = f.fixes.since_accepted < 30.0
        floor = (5.0 * _ONSET) ** 2
        resting = surprise(f, (floor, floor, floor)) < (0.3 if aided else 1.0) * _GATE and not f.fixes.doubted
        up = apply(rotation_of(f), sub(vec_at(r.mean, 0), estimate(f, f.at.accel_bias)))
        level = up[2] > 0.98 * norm(up)
        lost = (
            not aided and not (resting and level) and r.steady_for > _PATIENCE * (0.25 if r.shaken else 1.0)
        )
        resting &= level and not (aided and max(variances(f, VELOCITY)[:2]) > _KNOWN_SPEED**2)
        if resting:
            correct(f, (variance, variance, variance))
            f.self_aided, r.shaken = True, False
        elif r.at_rest:
            widen(f, VELOCITY, (_ONSET**2, _ONSET**2, _ONSET**2))
    elif r.at_rest and r.zero_velocity:
        widen(f, VELOCITY, (_ONSET**2, _ONSET**2, _ONSET**2))
    r.at_rest = resting
    if f.has_gyro and r.zero_rate:
        _learn_gyro_bias(f, dt, r.steady_for > 0.0 and r.unturning != 0, resting)
    return lost


@compiled
def _learn_gyro_bias(f: Record, dt: float, steady: bool, resting: bool) -> None:
    """Each block of readings waits for the next, so that the start of a motion is not taken for a bias."""
    r = f.rest
    if steady:
        put_vec(r.block, 0, add(vec_at(r.block, 0), vec_at(f.frame.gyro, 0)))
        r.block_frames += 1
        r.block_time += dt
        if r.block_time < _BLOCK:
            return
        if r.held_frames and resting:
            variance = f.frame.gyro_variance[0] / r.held_frames + _CREEP**2
            term(f, f.at.gyro_bias, IDENTITY)
            innovate(f, sub(vec_at(r.held, 0), estimate(f, f.at.gyro_bias)))
            # A block that the noise cannot explain held a slight turn, and counts for less.
            variance *= max(1.0, surprise(f, (variance, variance, variance)) / 12.0)
            correct(f, (variance, variance, variance))
        put_vec(r.held, 0, scale(1.0 / r.block_frames, vec_at(r.block, 0)))
    r.held_frames = r.block_frames if steady else 0
    put_vec(r.block, 0, ZERO)
    r.block_frames, r.block_time = 0, 0.0
