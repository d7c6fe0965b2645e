"""Serves the IMUs of a self-aligning array in turn: judges each one, learns from it and weighs it.

A fault is a distance from the others that neither the IMU's measured noise nor the doubt about its alignment
explains, while those others agree among themselves.
"""

import numpy as np

from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    column,
    dot,
    mix,
    norm,
    put_column,
    scale,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.sensors.alignment_model import (
    CORRELATED,
    CURVE,
    FORGOTTEN,
    LAG,
    VALUE,
    Aligner,
    carried,
    set_jacobian,
    straightened,
)
from arraynav.fusion.sensors.fault_diagnosis import (
    DEAD,
    DRIFTING,
    HEALTHY,
    MISORIENTED,
    NOISY,
    REVIEW_EVERY,
    REVIEW_FRAMES,
    judge,
    name_distance,
    repetition,
    worse,
)
from arraynav.fusion.sensors.fault_isolation import OUTLIER, STANDS_OUT, WANDER, Isolation
from arraynav.fusion.sensors.reduction import ACCEL, GYRO, SensorSet, choose_sensors
from arraynav.fusion.sensors.self_alignment import (
    STORMIEST,
    correction_variance,
    doubt_place,
    follow_shown,
    is_askew,
    learn,
    let_wander,
    mean_noise,
    measure_offsets,
    publish,
)

_UNMODELLED = 0.03  # of a change in the motion: what flexing and unequal filters leave between healthy IMUs
_RECTIFIED = 0.05, 0.2  # of an accelerometer's and a gyro's own shaking: what may show as a bias meanwhile
# Seconds that count as one review. A motor's hum that passes through the sampling rate shows as a drift for
# a few tenths of a second. The IMU is left out meanwhile, and is called faulty only if that lasts.
_REVIEW, _REVIEW_OF_DRIFT = 0.05, 0.3
_CONVALESCENT = 0.5  # seconds of passing, before a listed IMU is learnt from again
_CHANCE_REPEATS = 1.0  # reviews with the same reading that a live IMU may have, and still teach
_SETTLED = 25.0  # lessons, before which the vibration stands in for the noise
# Times the shaking of most others, and the stated variance. Healthy IMUs beside a motor reach the first in
# one half, and are only weighed less.
_BOTH_NOISY, _ONE_NOISY = 36.0, 200.0
_OUT_OF_PHASE = 4.0  # times the variance of the body's own shaking: what a lag can make of that
_REWEIGH = 0.1  # the change of a weight that is worth solving the geometry again


@compiled
def consensus(s: SensorSet, values: np.ndarray, half: int) -> Vec:
    mean = ZERO
    for k in range(s.count):
        mean = mix(1.0, mean, s.weight[half, k], column(values, 3 * half, k))
    return scale(1.0 / s.total_weight[half], mean) if s.in_use[half] else ZERO


@compiled
def distance_from_rest(
    s: SensorSet, h: Isolation, values: np.ndarray, half: int, k: int, mean: Vec
) -> tuple[float, bool]:
    """One IMU's squared distance from the others' mean, and whether most of those lie far closer to it."""
    others = s.in_use[half] - (s.weight[half, k] > 0.0)
    if not others:
        return 0.0, False
    own, value = s.weight[half, k] / s.total_weight[half], column(values, 3 * half, k)
    rest = mix(1.0 / (1.0 - own), mean, -own / (1.0 - own), value)
    square, close = dot(sub(value, rest), sub(value, rest)), 0
    for j in range(s.count):
        apart = sub(column(values, 3 * half, j), rest)
        # Frozen IMUs agree with each other, so one that has repeated itself has no vote.
        votes = j != k and s.weight[half, j] > 0.0 and not h.repeats[half, j]
        close += votes and STANDS_OUT * dot(apart, apart) < square
    # One other cannot outvote an IMU, though it can keep out one that more have found at fault.
    return square, 2 * close > others and (others > 1 or s.barred[k] != 0)


@compiled
def _shakes_more(a: Aligner, s: SensorSet, half: int, k: int, times: float) -> bool:
    quiet = others = 0
    for j in range(s.count):
        if j != k and s.weight[half, j] > 0.0:
            others += 1
            quiet += times * max(a.shaking[half, j], a.stated_noise[half, k]) < a.shaking[half, k]
    if others < 2 or 2 * quiet <= others:
        return False
    # Part of the consensus' shaking is this IMU's own.
    own = s.weight[half, k] / (s.total_weight[half] - s.weight[half, k])
    return a.shaking[half, k] > _OUT_OF_PHASE * (a.fast[half] - own**2 * a.shaking[half, k])


@compiled
def _is_noisy(a: Aligner, s: SensorSet, k: int) -> bool:
    both = _shakes_more(a, s, ACCEL, k, _BOTH_NOISY) and _shakes_more(a, s, GYRO, k, _BOTH_NOISY)
    return both or _shakes_more(a, s, ACCEL, k, _ONE_NOISY) or _shakes_more(a, s, GYRO, k, _ONE_NOISY)


@compiled
def _allowance(a: Aligner, s: SensorSet, half: int, k: int, period: float) -> float:
    """The squared distance from the rest that a healthy IMU may reach."""
    noise = mean_noise(a, half, k) + 1.0 / s.total_weight[half]
    storm = max(1.0, a.shaking[half, k] / (a.vibration[half, k] + a.stated_noise[half, k]))
    noise = min(noise * storm, noise * STORMIEST + a.shaking[half, k])
    if a.lessons[half, k] < _SETTLED:
        noise += a.shaking[half, k]
    moved = norm(sub(vec_at(a.slow[VALUE], 3 * half), vec_at(a.usual, 3 * half)))
    bent = a.state[k, LAG] ** 2 * norm(vec_at(a.slow[CURVE], 3 * half))
    unexplained = WANDER[half] ** 2 + (_UNMODELLED * moved + bent) ** 2
    unexplained += _RECTIFIED[half] ** 2 * a.shaking[half, k]
    return OUTLIER * (a.doubt[half, k] + noise * period / CORRELATED) + unexplained


@compiled
def _examine(a: Aligner, s: SensorSet, h: Isolation, half: int, k: int, period: float) -> tuple[int, Vec]:
    """One half's fault, and the consensus less its corrected reading."""
    for j in range(s.count):
        straight = straightened(a, j, half, column(a.smoothed[2], 3 * half, j))
        put_column(a.ideal, 3 * half, j, add(straight, carried(a, j, half, a.slow)))
    mean, value = consensus(s, a.ideal, half), column(a.ideal, 3 * half, k)
    set_jacobian(a, k, half, a.slow)
    a.doubt[half, k] = correction_variance(a, k)
    square, alone = distance_from_rest(s, h, a.ideal, half, k, mean)
    verdict = HEALTHY
    if square > _allowance(a, s, half, k, period) and (alone or h.fault[k] != HEALTHY):
        verdict = name_distance(norm(value), norm(mean), square)
    return verdict, sub(mean, value)


@compiled
def _weigh(a: Aligner, s: SensorSet, k: int) -> None:
    """The stated noise is the least that an IMU is given: what all of them share shows in no comparison."""
    changed = False
    for half in range(2):
        old = s.full_weight[half, k]
        new = 1.0 / max(mean_noise(a, half, k), a.stated_noise[half, k])
        if old and abs(new - old) > _REWEIGH * old:
            s.full_weight[half, k], changed = new, True
            s.accel_weight += new - old if half == ACCEL else 0.0
    if changed:
        choose_sensors(s)


@compiled
def serve_next(a: Aligner, s: SensorSet, h: Isolation) -> None:
    """At most one IMU in a frame."""
    k = h.turn
    elapsed, frames = h.clock - h.reviewed_at[k], h.frames - h.reviewed_frame[k]
    if elapsed < REVIEW_EVERY or frames < REVIEW_FRAMES:
        return
    h.reviewed_at[k], h.reviewed_frame[k], h.turn = h.clock, h.frames, (k + 1) % s.count
    period, verdict, compared, turned, taught = elapsed / frames, HEALTHY, False, False, False
    newcomer = h.fault[k] == DEAD and a.lessons[ACCEL, k] < _SETTLED
    trusted = h.passing_for[k] > _CONVALESCENT or newcomer if h.fault[k] != HEALTHY else not s.barred[k]
    follow_shown(a, s, period)
    let_wander(a, k, elapsed)
    for half in range(1, -1, -1):
        if not s.full_weight[half, k]:
            continue
        found = DEAD
        if a.heard[half, k]:
            found = repetition(s, h, half, k, column(a.raw, 3 * half, k)) if s.present[half, k] else HEALTHY
        else:  # what has been smoothed meanwhile is the others' reading
            a.blind_until[half, k] = h.clock + FORGOTTEN
        a.heard[half, k] = 0.0
        company = s.in_use[half] > (s.weight[half, k] > 0.0)
        if found == HEALTHY and company and h.clock > a.blind_until[half, k]:
            found, miss = _examine(a, s, h, half, k, period)
            compared = True
            sound = trusted and verdict == HEALTHY and h.repeats[half, k] <= _CHANCE_REPEATS
            if sound and (found == HEALTHY or not h.enabled):
                set_jacobian(a, k, half, a.shown)
                learn(a, k, half, miss, s.weight[half, k] / s.total_weight[half], elapsed, period)
                taught = True
            elif half == ACCEL and found == DRIFTING and verdict == HEALTHY:
                doubt_place(a, k, elapsed)
        turned |= found == MISORIENTED
        verdict = worse(verdict, found)
    if taught:
        publish(a, s.count, k, h.fault[k] == HEALTHY)
    if verdict in (HEALTHY, DRIFTING) and (turned or is_askew(a, k)):
        verdict = MISORIENTED
    elif verdict in (HEALTHY, DRIFTING) and compared and _is_noisy(a, s, k):
        verdict = NOISY
    if verdict in (NOISY, DRIFTING) and h.fault[k] == MISORIENTED:  # in some poses it looks like those
        verdict = MISORIENTED
    strike = min(1.0, elapsed / (_REVIEW_OF_DRIFT if verdict == DRIFTING else _REVIEW))
    if verdict != HEALTHY or compared or h.fault[k] == HEALTHY or not s.in_use[ACCEL]:
        judge(s, h, k, verdict if h.enabled or verdict == DEAD else HEALTHY, elapsed, strike)
    if newcomer and verdict == DEAD and s.in_use[ACCEL] and not s.present[ACCEL, k] + s.present[GYRO, k]:
        s.barred[k] = 1  # when it comes, it is aligned before it is used
    _weigh(a, s, k)
    if h.turn == 0:
        measure_offsets(a, s)
