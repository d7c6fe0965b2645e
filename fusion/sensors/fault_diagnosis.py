"""Reviews each sensor in its turn, on its residuals since its last review.

A sensor that fails is barred at once, listed as faulty if it keeps failing, and taken back when it passes.
"""

from arraynav.fusion.maths.algebra import ZERO, Vec, column, dot, mix, norm, put_column, scale, sub, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.sensors.fault_isolation import (
    MISMATCH,
    OFFSET,
    OFFSET_MEMORY,
    OUTLIER,
    WANDER,
    Isolation,
    can_tell,
    stands_out,
)
from arraynav.fusion.sensors.reduction import ACCEL, GYRO, SensorSet, choose_sensors

FAULTS = ("", "dead", "stuck", "noisy", "drifting", "misoriented")
HEALTHY, DEAD, STUCK, NOISY, DRIFTING, MISORIENTED = range(6)

REVIEW_EVERY = 0.04  # seconds, and at least this many frames:
REVIEW_FRAMES = 4
_LISTED_AFTER = 3.0  # strikes, one for each failed review
_PARDON = 0.25  # strikes that a passed review takes back
_RETURNS_AFTER = 1.0  # seconds of passing, for a listed sensor
_REVIEWED_IN = 16  # frames, in which every sensor can have its turn
_SLOW_FRAMES = 0.004  # seconds: frames further apart have time for half the sensors,
_RATE_KNOWN = 64  # once this many have shown it
_STUCK_AFTER = 3.0  # reviews with the same reading, while most others change,
_FROZEN_AFTER = 5.0  # or while at least one in `_LIVELY` does
_LIVELY = 4
_SCREEN_MARGIN = 1.5  # times `OUTLIER`, and
_SCREEN_WANDER = 2.0  # times `WANDER`: one frame must be worse than a review's mean to be left out
_SHIFT_MARGIN = 2.0  # a shift is the difference of two noisy means
_STEADY_SLACK = 0.25  # of the motion's slack: that is a peak, and a review sees a mean
_NOISY_VARIANCE = 36.0  # times the stated variance of one axis: 3.5 times the noise on all three
_NOISY_LEAD = 2.0  # scatter varies less than a mean does, so it need stand out only half as far
_SAME_LENGTH = 0.12  # of the reading: scale errors and biases change its length by less
_TURNED = 0.5  # of the reading: the distance that a turn of 30 degrees makes


@compiled
def diagnose_due(s: SensorSet, h: Isolation) -> None:
    """Review the sensors in turn, at most a fixed share of them in one frame."""
    slow = h.frames >= _RATE_KNOWN and h.clock >= _SLOW_FRAMES * h.frames
    for _ in range(s.count // 2 if slow else 1 + s.count // _REVIEWED_IN):
        k = h.turn
        elapsed = h.clock - h.reviewed_at[k]
        if elapsed < REVIEW_EVERY or h.frames - h.reviewed_frame[k] < REVIEW_FRAMES:
            return
        verdict = _examine(s, h, ACCEL, k, elapsed)
        verdict = worse(verdict, _examine(s, h, GYRO, k, elapsed))
        h.reviewed_at[k], h.reviewed_frame[k] = h.clock, h.frames
        h.learnt_for[k] += 0.0 if s.barred[k] or verdict else elapsed
        h.turn = (k + 1) % s.count
        judge(s, h, k, verdict if h.enabled or verdict == DEAD else HEALTHY, elapsed, 1.0)


@compiled
def worse(one: int, other: int) -> int:
    """Of two verdicts, the one that explains more."""
    return other if other and not 0 < one < other else one


@compiled
def repetition(s: SensorSet, h: Isolation, half: int, k: int, reading: Vec) -> int:
    """The verdict on a half that may be repeating itself. It needs no majority: noise shows who lives."""
    same = reading == column(h.last_reading, 3 * half, k)
    h.repeats[half, k] = h.repeats[half, k] + 1.0 if same else 0.0
    put_column(h.last_reading, 3 * half, k, reading)
    if h.repeats[half, k] < _STUCK_AFTER:
        return HEALTHY
    lively = 0
    for j in range(s.count):
        lively += s.present[half, j] * s.full_weight[half, j] > 0.0 and h.repeats[half, j] == 0.0
    frozen = h.repeats[half, k] >= _FROZEN_AFTER and _LIVELY * lively >= max(1, s.installed[half])
    if frozen or 2 * lively > s.installed[half]:
        return STUCK if norm(reading) > 0.0 else DEAD
    return HEALTHY


@compiled
def name_distance(length: float, consensus: float, square: float) -> int:
    """The fault of a reading of this length, at this squared distance from the consensus."""
    same_length = abs(length - consensus) < _SAME_LENGTH * consensus
    return MISORIENTED if same_length and square > (_TURNED * consensus) ** 2 else DRIFTING


@compiled
def _examine(s: SensorSet, h: Isolation, half: int, k: int, elapsed: float) -> int:
    """Close one half's sums, learn its offset, and name its fault."""
    first, frames = 3 * half, h.sum_present[half, k]
    if s.full_weight[half, k] == 0.0:
        return HEALTHY
    if frames == 0.0:
        return DEAD
    change = scale(1.0 / frames, column(h.sum, first, k))
    scatter = h.sum_square[half, k] / frames - dot(change, change)
    slack = h.sum_slack[half, k] / frames
    put_column(h.sum, first, k, ZERO)
    h.sum_square[half, k] = h.sum_slack[half, k] = h.sum_present[half, k] = 0.0

    verdict = repetition(s, h, half, k, column(s.reading, first, k))
    if half == ACCEL and not h.triads:
        return verdict

    offset, trusted = column(s.offset, first, k), column(h.trusted_offset, first, k)
    mean = mix(1.0, offset, 1.0, change)
    if s.barred[k] and norm(sub(mean, trusted)) < norm(change):
        offset, change = trusted, sub(mean, trusted)
    variance = 1.0 / s.full_weight[half, k]
    h.scatter[half, k], h.distance[half, k] = scatter, dot(mean, mean)
    h.shift[half, k] = dot(change, change) if h.learnt_for[k] else 0.0
    if verdict == HEALTHY and can_tell(s, h, half, s.barred[k]):
        verdict = _compare(s, h, half, k, variance, variance / frames, slack)

    # An offset learns only in gentle motion. A barred sensor's keeps learning, so a new steady one passes.
    calm = 1.0 / (1.0 + slack / (OFFSET[half] ** 2))
    rate = elapsed / min(h.learnt_for[k] + elapsed, OFFSET_MEMORY)
    if s.barred[k] or verdict == HEALTHY:
        offset = mix(1.0, offset, min(1.0, rate * calm), change)
        put_column(s.offset, first, k, offset)
    if not s.barred[k]:
        put_column(h.trusted_offset, first, k, offset)
        h.allowed[half, k] = _SCREEN_MARGIN * OUTLIER * variance + (_SCREEN_WANDER * WANDER[half]) ** 2
    return verdict


@compiled
def _compare(
    s: SensorSet, h: Isolation, half: int, k: int, variance: float, of_mean: float, slack: float
) -> int:
    """A fault needs a figure that neither noise nor motion explains, and that most sensors lack."""
    scatter, shift, distance = h.scatter[half, k], h.shift[half, k], h.distance[half, k]
    consensus = norm(vec_at(h.last, 3 * half))
    far = OFFSET[half] ** 2 + OUTLIER * (h.bias_variance[half, k] + of_mean) + (MISMATCH * consensus) ** 2
    moved = shift > WANDER[half] ** 2 + _SHIFT_MARGIN * OUTLIER * of_mean + _STEADY_SLACK * slack
    moved = moved and stands_out(s, h.shift, half, shift)
    moved = moved or (distance > far + slack and stands_out(s, h.distance, half, distance))
    noisy = scatter > _NOISY_VARIANCE * variance + _STEADY_SLACK * slack
    noisy = noisy and stands_out(s, h.scatter, half, _NOISY_LEAD * scatter)
    if noisy and (not moved or scatter > shift):
        return NOISY
    if not moved:
        return HEALTHY
    return name_distance(norm(column(s.reading, 3 * half, k)), consensus, distance)


@compiled
def judge(s: SensorSet, h: Isolation, k: int, verdict: int, elapsed: float, strike: float) -> None:
    """Bar, list or take back one sensor. `strike` is what this review counts for, at most 1."""
    was_barred, was_listed = s.barred[k], h.fault[k] != HEALTHY
    if verdict == HEALTHY:
        h.passing_for[k] += elapsed
        h.strikes[k] = max(0.0, h.strikes[k] - _PARDON * strike)
        if not was_listed or h.passing_for[k] >= _RETURNS_AFTER:
            s.barred[k], h.fault[k] = False, HEALTHY
    else:
        h.passing_for[k] = 0.0
        h.strikes[k] = min(h.strikes[k] + strike, _LISTED_AFTER)
        # A sensor with one dead half is listed, and its other half still serves.
        s.barred[k] = verdict != DEAD or s.present[ACCEL, k] * s.present[GYRO, k] > 0.0 or was_barred
        if was_listed or h.strikes[k] >= _LISTED_AFTER:
            h.fault[k] = verdict
    h.listed += int(h.fault[k] != HEALTHY) - int(was_listed)
    if s.barred[k] != was_barred:
        choose_sensors(s)
