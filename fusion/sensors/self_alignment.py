"""Learns one IMU's alignment and noise from the distance of its smoothed readings from the array's.

Each IMU has a small Kalman filter of its own. Its noise comes from what that filter leaves unexplained.
"""

import math

from arraynav.fusion.maths.algebra import Vec, add, column, cross, mix, norm, put_vec, sub, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.lanes import WIDTH, load, spread, store, total
from arraynav.fusion.sensors.alignment import UNKNOWN_POSITION
from arraynav.fusion.sensors.alignment_model import (
    CORRELATED,
    CURVE,
    OFFSET,
    ROTATION,
    SHIFT,
    SLOPE,
    SMOOTHING,
    SQUARES,
    SQUARES_SLOPE,
    STATES,
    VALUE,
    Aligner,
    set_matrices,
)
from arraynav.fusion.sensors.reduction import GYRO, SensorSet

_GAIN_ROW = 3
_SURELY_MOTION = 5.0  # deviations of the consensus' noise
_SURELY_CHANGE = 2.0 * _SURELY_MOTION  # a change counts from a value that is itself noisy
_STAGE_GAIN = 0.2  # what one stage of the smoothing leaves of a vibration at 20 Hz
_SURPRISE = 9.0  # squared deviations, past which a residual counts for no more
STORMIEST = 9.0  # times the usual shaking: more may be the start of a fault, which must not pass for noise
# The share of the doubt that counts as a lesson's noise. While much is unknown, the model is linearised about
# wrong values, the other IMUs are as far off, and motion that `shown` leaves out adds to the miss.
_CAUTION = 0.5
_NOISE_MEMORY = 5.0  # seconds
_EARLY_LESSONS = 3.0  # the first noise figures are averaged over the latest 1 / this of them
_FASTEST = 0.5  # the most of a noise figure that one lesson replaces
_REOPENS_IN = 0.3  # seconds, in which the variance of a failing IMU's place grows e-fold
_QUIETEST = 0.01  # of the stated variance: readings that agree exactly are rounded, not perfect
_ASKEW = 0.45  # radians: no mounting that was meant to be straight is so far off


@compiled
def follow_shown(a: Aligner, s: SensorSet, period: float) -> None:
    """Let `shown` follow the motion only where it stands clear of the noise.

    A Jacobian that moved with the noise would seem to show lags and positions, even in a body at rest.
    """
    for half in range(2):
        if not s.in_use[half]:
            continue
        shaking = 0.0
        for k in range(s.count):
            shaking += (s.weight[half, k] / s.total_weight[half]) ** 2 * max(
                a.shaking[half, k], a.vibration[half, k]
            )
        noise, leak = math.sqrt(period / CORRELATED / s.total_weight[half]), _STAGE_GAIN * math.sqrt(shaking)
        # Each derivative undoes one stage of the smoothing.
        least_curve = _SURELY_MOTION * (noise + leak) / SMOOTHING**2
        least_slope = _SURELY_MOTION * (noise + _STAGE_GAIN * leak) / SMOOTHING
        least_change = _SURELY_CHANGE * (noise + _STAGE_GAIN**2 * leak)
        for i in range(3 * half, 3 * half + 3):
            if abs(a.slow[VALUE, i] - a.shown[VALUE, i]) > least_change:
                a.shown[VALUE, i] = a.slow[VALUE, i]
                for j in range(6 if half == GYRO else 0):
                    a.shown[SQUARES, j] = a.slow[SQUARES, j]
            slope, curve = a.slow[SLOPE, i], a.slow[CURVE, i]
            a.shown[SLOPE, i] = slope if abs(slope) > least_slope else 0.0
            a.shown[CURVE, i] = curve if abs(curve) > least_curve else 0.0
    turning = norm(vec_at(a.shown[SLOPE], 3)) > 0.0
    for i in range(6):
        a.shown[SQUARES_SLOPE, i] = a.slow[SQUARES_SLOPE, i] if turning else 0.0


@compiled
def _project(a: Aligner, k: int, axis: int) -> float:
    """Put P h' in the last of the `rows`, and return h P h'."""
    p, variance = a.covariance[k], spread(0.0)
    for j in range(0, STATES, WIDTH):
        store(a.rows, _GAIN_ROW, j, 0.0)
    for i in range(STATES):
        h = a.rows[axis, i]
        for j in range(0, STATES if h else 0, WIDTH):
            store(a.rows, _GAIN_ROW, j, load(a.rows, _GAIN_ROW, j) + h * load(p, i, j))
    for j in range(0, STATES, WIDTH):
        variance = variance + load(a.rows, _GAIN_ROW, j) * load(a.rows, axis, j)
    return max(total(variance), 0.0)


@compiled
def correction_variance(a: Aligner, k: int) -> float:
    """On one axis, for the Jacobian in `rows`."""
    return (_project(a, k, 0) + _project(a, k, 1) + _project(a, k, 2)) / 3.0


@compiled
def let_wander(a: Aligner, k: int, elapsed: float) -> None:
    """Clocks slip, offsets drift and mountings creep, but what is unknown grows no more so."""
    for i in range(STATES):
        if a.covariance[k, i, i] < a.prior[k, i]:
            a.covariance[k, i, i] += a.walk[i] * elapsed


@compiled
def doubt_place(a: Aligner, k: int, elapsed: float) -> None:
    """An accelerometer that disagrees may only be somewhere else than was stated or learnt.

    It is then found there again before it returns. A true fault fits no place, and goes on failing.
    """
    for i in range(SHIFT, SHIFT + 3):
        if a.covariance[k, i, i] < UNKNOWN_POSITION**2:
            a.covariance[k, i, i] *= 1.0 + elapsed / _REOPENS_IN


@compiled
def learn(a: Aligner, k: int, half: int, miss: Vec, own: float, elapsed: float, period: float) -> None:
    """Update from one half's `miss`, the consensus less its corrected reading, by the Jacobian in `rows`.

    `own` is its share of the consensus, which hides as much of its noise.
    """
    p, smoothing = a.covariance[k], (1.0 - own) * period / CORRELATED
    overlap = max(1.0, CORRELATED / elapsed)
    storm = max(1.0, a.shaking[half, k] / (a.vibration[half, k] + a.stated_noise[half, k]))
    a.lessons[half, k] += 1.0
    early = _EARLY_LESSONS / (a.lessons[half, k] + _EARLY_LESSONS / _FASTEST)
    memory = max(early, min(_FASTEST, elapsed / _NOISE_MEMORY))
    left = a.misses
    put_vec(left, 0, miss)
    for axis in range(3):
        usual = smoothing * a.noise[3 * half + axis, k]
        noise = overlap * storm * usual + _CAUTION * a.doubt[half, k]
        doubt, z = _project(a, k, axis), left[axis]
        weight = 1.0 / max(doubt + noise, z * z / _SURPRISE)
        for i in range(STATES):
            gain = weight * a.rows[_GAIN_ROW, i]
            a.state[k, i] += gain * z
            a.learnt[i] += gain * z
            for later in range(axis + 1, 3):
                left[later] -= a.rows[later, i] * gain * z
            for j in range(0, STATES, WIDTH):
                store(p, i, j, load(p, i, j) - gain * load(a.rows, _GAIN_ROW, j))
        # The noise's expected square, given the miss: the step of expectation and maximisation.
        doubt = max(doubt, a.doubt[half, k])
        part = usual / (usual + doubt)
        most = _SURPRISE * min(storm, STORMIEST) * usual
        square = min((part * z) ** 2 + part * doubt, most) / smoothing
        level = a.noise[3 * half + axis, k]
        a.noise[3 * half + axis, k] = max(
            level + memory * (square - level), _QUIETEST * a.stated_noise[half, k]
        )


@compiled
def is_askew(a: Aligner, k: int) -> bool:
    return norm(sub(vec_at(a.state[k], ROTATION), vec_at(a.stated[k], ROTATION))) > _ASKEW


@compiled
def publish(a: Aligner, count: int, k: int, has_say: bool) -> None:
    """Put what one IMU has just learnt to use, and move all by its share of that, so that their mean stays.

    One that is faulty has no say in the ideal IMU, and one that proves askew takes back the say that it had.
    """
    askew, turned, counted = is_askew(a, k), vec_at(a.learnt, ROTATION), vec_at(a.counted[k], ROTATION)
    for i in range(STATES):
        moved = -a.counted[k, i] if askew else a.share[k, i] * a.learnt[i] * has_say
        a.counted[k, i] += moved
        a.learnt[i] = 0.0
        for j in range(count):
            a.state[j, i] -= moved
    shared = sub(vec_at(a.counted[k], ROTATION), counted)
    for j in range(count):
        # The Jacobian takes a turn to act on the corrected reading, so the offsets turn too.
        turn = mix(1.0 * (j == k), turned, -1.0, shared)
        for first in (OFFSET, OFFSET + 3):
            offset = vec_at(a.state[j], first)
            put_vec(a.state[j], first, add(offset, cross(turn, offset)))
        set_matrices(a, j)


@compiled
def mean_noise(a: Aligner, half: int, k: int) -> float:
    return sum(column(a.noise, 3 * half, k)) / 3.0


@compiled
def measure_offsets(a: Aligner, s: SensorSet) -> None:
    """Offsets that scatter widely have a mean that is as little known, whatever the configuration says.

    Only the scatter well beyond their own doubt counts: until the body tilts, an offset may be a rotation.
    """
    for half in range(2):
        variance = 0.0
        for k in range(s.count):
            for i in range(OFFSET + 3 * half, OFFSET + 3 * half + 3 * (s.weight[half, k] > 0.0)):
                surely = max(0.0, a.state[k, i] ** 2 - _SURPRISE * a.covariance[k, i, i])
                variance += a.share[k, i] ** 2 * surely / 3.0
        a.offset_spread[half] = variance * s.count / (s.count - 1)
