"""Reviews each sensor in its turn, on its residuals since its last review.

A sensor that fails is barred at once, listed as faulty if it keeps failing, and taken back when it passes.
"""

from arraynav.fusion.maths.algebra import ZERO, column, dot, mix, norm, put_column, scale, sub, vec_at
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
_HEALTHY, _DEAD, _STUCK, _NOISY, _DRIFTING, _MISORIENTED = range(6)

_REVIEW_EVERY = 0.04  # seconds, and at least this many frames:
_REVIEW_FRAMES = 4
_LISTED_AFTER = 3.0  # failed reviews; a passed one takes back a quarter of one
_RETURNS_AFTER = 1.0  # seconds of passing, for a listed sensor


@compiled
def diagnose_due(s: SensorSet, h: Isolation) -> None:
    """Review the sensors in turn, at most a fixed share of them in one frame."""
    for _ in range(1 + s.count // 16 if h.frames < 64 or h.clock < 0.004 * h.frames else s.count // 2):
        k = h.turn
        elapsed = h.clock - h.reviewed_at[k]
        if elapsed < _REVIEW_EVERY or h.frames - h.reviewed_frame[k] < _REVIEW_FRAMES:
            return
        verdict = _examine(s, h, ACCEL, k, elapsed)
        gyro_verdict = _examine(s, h, GYRO, k, elapsed)
        if gyro_verdict and not 0 < verdict < gyro_verdict:
            verdict = gyro_verdict
        h.reviewed_at[k], h.reviewed_frame[k] = h.clock, h.frames
        h.learnt_for[k] += 0.0 if s.barred[k] or verdict else elapsed
        h.turn = (k + 1) % s.count
        _judge(s, h, k, verdict if h.enabled or verdict == _DEAD else _HEALTHY, elapsed)


@compiled
def _examine(s: SensorSet, h: Isolation, half: int, k: int, elapsed: float) -> int:
    """Close one half's sums, learn its offset, and name its fault."""
    first, frames = 3 * half, h.sum_present[half, k]
    if s.full_weight[half, k] == 0.0:
        return _HEALTHY
    if frames == 0.0:
        return _DEAD
    change = scale(1.0 / frames, column(h.sum, first, k))
    scatter = h.sum_square[half, k] / frames - dot(change, change)
    slack = h.sum_slack[half, k] / frames
    put_column(h.sum, first, k, ZERO)
    h.sum_square[half, k] = h.sum_slack[half, k] = h.sum_present[half, k] = 0.0

    reading = column(s.reading, first, k)
    same = reading == column(h.last_reading, first, k)
    h.repeats[half, k] = h.repeats[half, k] + 1.0 if same else 0.0
    put_column(h.last_reading, first, k, reading)
    verdict = _HEALTHY
    if h.repeats[half, k] >= 3.0 and stands_out(s, h.repeats, half, 1.0):
        verdict = _STUCK if norm(reading) > 0.0 else _DEAD
    if half == ACCEL and not h.triads:
        return verdict

    offset, trusted = column(s.offset, first, k), column(h.trusted_offset, first, k)
    mean = mix(1.0, offset, 1.0, change)
    if s.barred[k] and norm(sub(mean, trusted)) < norm(change):
        offset, change = trusted, sub(mean, trusted)
    variance = 1.0 / s.full_weight[half, k]
    h.scatter[half, k], h.distance[half, k] = scatter, dot(mean, mean)
    h.shift[half, k] = dot(change, change) if h.learnt_for[k] else 0.0
    if verdict == _HEALTHY and can_tell(s, h, half, s.barred[k]):
        verdict = _compare(s, h, half, k, variance, variance / frames, slack)

    # An offset learns only in gentle motion. A barred sensor's keeps learning, so a new steady one passes.
    calm = 1.0 / (1.0 + slack / (OFFSET[half] ** 2))
    rate = elapsed / min(h.learnt_for[k] + elapsed, OFFSET_MEMORY)
    if s.barred[k] or verdict == _HEALTHY:
        offset = mix(1.0, offset, min(1.0, rate * calm), change)
        put_column(s.offset, first, k, offset)
    if not s.barred[k]:
        put_column(h.trusted_offset, first, k, offset)
        h.allowed[half, k] = 1.5 * OUTLIER * variance + (2.0 * WANDER[half]) ** 2
    return verdict


@compiled
def _compare(
    s: SensorSet, h: Isolation, half: int, k: int, variance: float, of_mean: float, slack: float
) -> int:
    """A fault needs a figure that neither noise nor motion explains, and that most sensors lack."""
    scatter, shift, distance = h.scatter[half, k], h.shift[half, k], h.distance[half, k]
    consensus = norm(vec_at(h.last, 3 * half))
    far = OFFSET[half] ** 2 + OUTLIER * (h.bias_variance[half, k] + of_mean) + (MISMATCH * consensus) ** 2
    moved = shift > WANDER[half] ** 2 + 2.0 * OUTLIER * of_mean + 0.25 * slack
    moved = moved and stands_out(s, h.shift, half, shift)
    moved = moved or (distance > far + slack and stands_out(s, h.distance, half, distance))
    noisy = scatter > 36.0 * variance + 0.25 * slack and stands_out(s, h.scatter, half, 2.0 * scatter)
    if noisy and (not moved or scatter > shift):
        return _NOISY
    if not moved:
        return _HEALTHY
    same_length = abs(norm(column(s.reading, 3 * half, k)) - consensus) < 0.12 * consensus
    return _MISORIENTED if same_length and distance > (0.5 * consensus) ** 2 else _DRIFTING


@compiled
def _judge(s: SensorSet, h: Isolation, k: int, verdict: int, elapsed: float) -> None:
    was_barred, was_listed = s.barred[k], h.fault[k] != _HEALTHY
    if verdict == _HEALTHY:
        h.passing_for[k] += elapsed
        h.strikes[k] = max(0.0, h.strikes[k] - 0.25)
        if not was_listed or h.passing_for[k] >= _RETURNS_AFTER:
            s.barred[k], h.fault[k] = False, _HEALTHY
    else:
        h.passing_for[k] = 0.0
        h.strikes[k] = min(h.strikes[k] + 1.0, _LISTED_AFTER)
        # A sensor with one dead half is listed, and its other half still serves.
        s.barred[k] = verdict != _DEAD or s.present[ACCEL, k] * s.present[GYRO, k] > 0.0 or was_barred
        if was_listed or h.strikes[k] >= _LISTED_AFTER:
            h.fault[k] = verdict
    h.listed += int(h.fault[k] != _HEALTHY) - int(was_listed)
    if s.barred[k] != was_barred:
        choose_sensors(s)
