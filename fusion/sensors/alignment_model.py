"""What self-alignment remembers, and how it turns one IMU's reading into that of an ideal IMU at the centre.

    ideal = (I + strain) exp(rotation) reading - offset + lag x' - lag^2 / 2 x'' - ([wdot x] + [w x]^2) r

Here x is the motion that the array agrees on, and r the IMU's place; the last term is the accelerometer's.
Comparison cannot show what all the IMUs share. So the ideal IMU is defined as the one about which their
errors average to nothing, and each one's share of what it learns is taken off them all.
"""

from typing import Annotated

import numpy as np

from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    column,
    mat_at,
    mat_mix,
    mat_scale,
    matmul,
    mix,
    put_mat,
    skew,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import floats
from arraynav.fusion.maths.so3 import exp_so3
from arraynav.fusion.sensors.array import MAX_SENSORS
from arraynav.fusion.sensors.reduction import ACCEL, ROOM

# One IMU's states. From GAIN to OFFSET each block is the accelerometer's three, then the gyro's.
LAG, ROTATION, SHIFT, GAIN, SHEAR, OFFSET, TWIST = 0, 1, 4, 7, 13, 19, 25
"""The twist is the accelerometer's turn against the gyro in the same case."""
STATES = 28

VALUE, SLOPE, CURVE, SQUARES, SQUARES_SLOPE = range(5)
"""The rows of a motion: force and rate, two derivatives, the rate's six products, and their derivative."""

SMOOTHING = 0.04
"""Seconds, of each of three stages. They pass the body's motion, up to 2 Hz, and stop its vibration."""
CORRELATED = 16.0 / 3.0 * SMOOTHING
"""The smoothed noise is that of a plain mean over this many seconds."""
FORGOTTEN = 10.0 * SMOOTHING
"""Seconds after which the smoothing retains little of an event."""

Motion = Annotated[np.ndarray, floats(5, 6)]


class Aligner:
    state: Annotated[np.ndarray, floats(MAX_SENSORS, STATES)]
    covariance: Annotated[np.ndarray, floats(MAX_SENSORS, STATES, STATES)]
    stated: Annotated[np.ndarray, floats(MAX_SENSORS, STATES)]  # the prior's mean
    prior: Annotated[np.ndarray, floats(MAX_SENSORS, STATES)]  # and its variance
    share: Annotated[np.ndarray, floats(MAX_SENSORS, STATES)]  # of each IMU in the mean
    learnt: Annotated[np.ndarray, floats(STATES)]  # by the IMU being served, in this turn
    counted: Annotated[np.ndarray, floats(MAX_SENSORS, STATES)]  # how far each has moved the ideal IMU
    walk: Annotated[np.ndarray, floats(STATES)]  # variance a second
    matrix: Annotated[np.ndarray, floats(MAX_SENSORS, 6, 3)]  # (I + strain) exp(rotation) of both halves
    place: Annotated[np.ndarray, floats(3, ROOM)]  # as stated, from the array's centre
    raw: Annotated[np.ndarray, floats(6, ROOM)]  # this frame's readings
    ideal: Annotated[np.ndarray, floats(6, ROOM)]  # the same, or the smoothed ones, corrected
    smoothed: Annotated[np.ndarray, floats(3, 6, ROOM)]  # the raw readings after each stage
    stages: Annotated[np.ndarray, floats(3, 12)]  # likewise the consensus, and the rate's products
    quick: Annotated[np.ndarray, floats(2, 6)]  # two short stages, for this frame's derivatives
    now: Motion
    slow: Motion  # of the smoothed consensus
    shown: Motion  # the same, without the changes that may be noise
    usual: Annotated[np.ndarray, floats(6)]  # the consensus over the last seconds
    rows: Annotated[np.ndarray, floats(4, STATES)]  # one half's Jacobian, and room for a gain
    stated_noise: Annotated[np.ndarray, floats(2, ROOM)]  # all the noises are variances of one sample
    noise: Annotated[np.ndarray, floats(6, ROOM)]  # white noise that would drift as fast as this IMU does
    vibration: Annotated[np.ndarray, floats(2, ROOM)]  # from the consensus, frame by frame, on one axis
    shaking: Annotated[np.ndarray, floats(2, ROOM)]  # the same, with the smoothing's short memory
    fast: Annotated[np.ndarray, floats(2)]  # the consensus' own shaking, with the same memory
    stale: Annotated[np.ndarray, floats(2, ROOM)]  # 1 where a reading repeats, while others are new
    steady: Annotated[np.ndarray, floats(6, ROOM)]  # the part of its distance that is not shaking
    doubt: Annotated[np.ndarray, floats(2, ROOM)]  # the variance of the correction, in the present motion
    lessons: Annotated[np.ndarray, floats(2, ROOM)]  # how often it has been learnt from
    heard: Annotated[np.ndarray, floats(2, ROOM)]  # frames with a reading since its last turn
    blind_until: Annotated[np.ndarray, floats(2, ROOM)]  # on the clock: the smoothed readings are spoilt
    offset_spread: Annotated[np.ndarray, floats(2)]  # the variance that the offsets imply for their mean
    misses: Annotated[np.ndarray, floats(3)]  # of the half being learnt from, as the updates use them up


@compiled
def strain(state: np.ndarray, half: int) -> Mat:
    x, y, z = vec_at(state, GAIN + 3 * half)
    yz, xz, xy = vec_at(state, SHEAR + 3 * half)
    twist = skew(vec_at(state, TWIST) if half == ACCEL else ZERO)
    return mat_mix(1.0, ((-x, xy, xz), (xy, -y, yz), (xz, yz, -z)), 1.0, twist)


@compiled
def set_matrices(a: Aligner, k: int) -> None:
    turn = exp_so3(vec_at(a.state[k], ROTATION))
    for half in range(2):
        put_mat(a.matrix[k], 3 * half, 0, matmul(mat_mix(1.0, IDENTITY, 1.0, strain(a.state[k], half)), turn))


@compiled
def gradient(motion: np.ndarray, order: int) -> Mat:
    """[wdot x] + [w x]^2, or with an `order` of 1 its derivative."""
    p, q, r = vec_at(motion[SLOPE + order], 3)
    xx, yy, zz = vec_at(motion[SQUARES + order], 0)
    xy, xz, yz = vec_at(motion[SQUARES + order], 3)
    return (-yy - zz, xy - r, xz + q), (xy + r, -xx - zz, yz - p), (xz - q, yz + p, -xx - yy)


@compiled
def _gradient_before(motion: np.ndarray, lag: float) -> Mat:
    return mat_mix(1.0, gradient(motion, 0), -lag, gradient(motion, 1))


@compiled
def _arm(a: Aligner, k: int) -> Vec:
    return add(column(a.place, 0, k), vec_at(a.state[k], SHIFT))


@compiled
def straightened(a: Aligner, k: int, half: int, reading: Vec) -> Vec:
    """The part of the correction that needs no knowledge of the motion."""
    return sub(apply(mat_at(a.matrix[k], 3 * half, 0), reading), vec_at(a.state[k], OFFSET + 3 * half))


@compiled
def carried(a: Aligner, k: int, half: int, motion: np.ndarray) -> Vec:
    """The other part: what takes a reading to the centre and to the array's time."""
    lag = a.state[k, LAG]
    change = mix(lag, vec_at(motion[SLOPE], 3 * half), -0.5 * lag * lag, vec_at(motion[CURVE], 3 * half))
    if half != ACCEL:
        return change
    return sub(change, apply(_gradient_before(motion, lag), _arm(a, k)))


@compiled
def set_jacobian(a: Aligner, k: int, half: int, motion: np.ndarray) -> None:
    """Fill the first three `rows` with the derivative of one half's corrected reading by its IMU's states."""
    first = 3 * half
    x, y, z = value = vec_at(motion[VALUE], first)
    for i in range(3):
        for j in range(STATES):
            a.rows[i, j] = 0.0
        a.rows[i, LAG] = motion[SLOPE, first + i] - a.state[k, LAG] * motion[CURVE, first + i]
        a.rows[i, GAIN + first + i] = -value[i]
        a.rows[i, OFFSET + first + i] = -1.0
    by_turn = skew((-x, -y, -z))
    put_mat(a.rows, 0, ROTATION, by_turn)
    put_mat(a.rows, 0, SHEAR + first, ((0.0, z, y), (z, 0.0, x), (y, x, 0.0)))
    if half == ACCEL:
        put_mat(a.rows, 0, TWIST, by_turn)
        put_mat(a.rows, 0, SHIFT, mat_scale(-1.0, _gradient_before(motion, a.state[k, LAG])))
        by_lag = apply(gradient(motion, 1), _arm(a, k))
        for i in range(3):
            a.rows[i, LAG] += by_lag[i]
