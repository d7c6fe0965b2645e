"""Finds faulty sensors by comparison with the rest.

Every frame is screened, so that a gross fault is left out before it reaches the filter. Each sensor is
also reviewed in its turn, on its residuals since its last review, for what one frame cannot show. A sensor
that fails either test is barred at once, and listed as faulty if it keeps failing.
"""

import math

import numpy as np

from arraynav.fusion.algebra import ZERO, Vec, dot, mix, norm, put_vec, scale, sub, vec_at
from arraynav.fusion.jit import Record, compiled
from arraynav.fusion.lanes import WIDTH, Lanes, if_less, load, spread, store, total
from arraynav.fusion.reduction import (
    ACCEL,
    GYRO,
    ROOM,
    choose_sensors,
    column,
    fit,
    fitted_field,
    load_triad,
    put_column,
)

FAULTS = ("", "dead", "stuck", "noisy", "drifting", "misoriented")
_HEALTHY, _DEAD, _STUCK, _NOISY, _DRIFTING, _MISORIENTED = range(6)

_REVIEW_EVERY = 0.04  # seconds, and at least this many frames:
_REVIEW_FRAMES = 4
_LISTED_AFTER = 0.15  # seconds of failing
_RETURNS_AFTER = 1.0  # seconds of passing, for a listed sensor
_OFFSET_MEMORY = 5.0  # seconds
_ROUNDS = 3  # of screening in one frame

# What healthy, uncalibrated chips may differ by. Pairs are for accelerometer and gyro.
_MISMATCH = 0.08  # scale and misalignment
_AGE = 1.5e-3  # seconds between their samples
_MISPLACEMENT = 2e-3  # metres
_WANDER = (0.15, math.radians(0.5))  # of the offset, within its memory
_OFFSET = (1.0, math.radians(5.0))
_OUTLIER = 40.0  # times the variance: one frame in 1e8
_STANDS_OUT = 16.0  # times the squares of most other sensors

HEALTH = np.dtype(
    [
        ("square", "f8", (2, ROOM)),  # this frame's residual, less the offset, squared
        ("allowed", "f8", (2, ROOM)),  # what that may be at rest
        ("sum", "f8", (6, ROOM)),  # of the residuals since the review
        ("sum_square", "f8", (2, ROOM)),
        ("sum_slack", "f8", (2, ROOM)),
        ("sum_present", "f8", (2, ROOM)),
        ("bias_variance", "f8", (2, ROOM)),
        ("trusted_offset", "f8", (6, ROOM)),  # from before the fault
        ("last_reading", "f8", (6, ROOM)),
        ("repeats", "f8", (2, ROOM)),  # reviews with the same reading
        ("scatter", "f8", (2, ROOM)),  # the last review's figures, for comparison: variance,
        ("shift", "f8", (2, ROOM)),  # squared change of the offset,
        ("distance", "f8", (2, ROOM)),  # and squared offset
        ("reviewed_at", "f8", ROOM),
        ("reviewed_frame", "i8", ROOM),
        ("learnt_for", "f8", ROOM),
        ("failing_for", "f8", ROOM),
        ("passing_for", "f8", ROOM),
        ("fault", "i8", ROOM),
        ("usual", "f8", 6),  # the consensus, as slow as the offsets
        ("last", "f8", 6),
        ("pace", "f8", 2),  # the consensus' recent peak rate of change
        ("slack", "f8", 2),  # the square that this frame's motion explains
        ("clock", "f8"),
        ("frames", "i8"),
        ("turn", "i8"),
        ("listed", "i8"),
        ("enabled", "i8"),
        ("triads", "i8"),  # whether every accelerometer is one
    ]
)


@compiled
def _redundancy(s: Record, h: Record, half: int) -> int:
    if half == GYRO:
        return 3 * s.in_use[GYRO] - 3
    return 3 * s.in_use[ACCEL] - s.geometry.rank if h.triads else 0


@compiled
def _can_tell(s: Record, h: Record, half: int) -> bool:
    """Whether there are enough sensors to say which one is wrong."""
    return _redundancy(s, h, half) >= (6 if half == GYRO else 9)


@compiled
def _follow_motion(s: Record, h: Record, dt: float, clipped: tuple[int, int]) -> None:
    """How much disagreement this frame's motion explains."""
    force, gradient = fitted_field(s)
    rate = vec_at(s.mean_gyro, 0)
    for half in range(2):
        now = rate if half == GYRO else force
        if h.frames:
            change = norm(sub(now, vec_at(h.last, 3 * half))) / dt
            h.pace[half] = max(change, h.pace[half] * (1.0 - min(0.5, 10.0 * dt)))
        put_vec(h.last, 3 * half, now)
        k = max(1.0 / (h.frames + 1), min(1.0, dt / _OFFSET_MEMORY))
        usual = mix(1.0 - k, vec_at(h.usual, 3 * half), k, now)
        put_vec(h.usual, 3 * half, usual)
        slack = _MISMATCH * norm(sub(now, usual)) + _AGE * h.pace[half]
        if half == ACCEL:
            x, y, z = gradient
            slack += _MISPLACEMENT * math.sqrt(dot(x, x) + dot(y, y) + dot(z, z))
        # Where many sensors are saturated, the odd one out may be the only one that is right.
        h.slack[half] = 1e12 if 2 * clipped[half] > s.in_use[half] + 4 else slack * slack


@compiled
def _residuals(
    s: Record, half: int, k: int, centre: Vec, gradient: tuple[Vec, Vec, Vec]
) -> tuple[Lanes, ...]:
    x, y, z = load_triad(s.reading, 3 * half, k)
    x, y, z = x - centre[0], y - centre[1], z - centre[2]
    if half == ACCEL:
        rx, ry, rz = load_triad(s.place, 0, k)
        x = x - gradient[0][0] * rx - gradient[0][1] * ry - gradient[0][2] * rz
        y = y - gradient[1][0] * rx - gradient[1][1] * ry - gradient[1][2] * rz
        z = z - gradient[2][0] * rx - gradient[2][1] * ry - gradient[2][2] * rz
    return x, y, z


@compiled
def _measure(s: Record, h: Record, half: int, keep: bool) -> tuple[float, float]:
    """Square the residuals. Returns their weighted sum, and their excess over what is allowed.

    With `keep`, they also join the sums for the reviews.
    """
    force, gradient = fitted_field(s)
    centre = vec_at(s.mean_gyro, 0) if half == GYRO else force
    slack = h.slack[half]
    misfit = excess = spread(0.0)
    for k in range(0, s.count, WIDTH):
        x, y, z = _residuals(s, half, k, centre, gradient)
        ox, oy, oz = load_triad(s.offset, 3 * half, k)
        x, y, z = x - ox, y - oy, z - oz
        square = x * x + y * y + z * z
        store(h.square, half, k, square)
        weight = load(s.weight, half, k)
        misfit = misfit + weight * square
        excess = excess + if_less(load(h.allowed, half, k) + slack, square, weight, 0.0)
        if keep:
            present = load(s.present, half, k)
            sx, sy, sz = load_triad(h.sum, 3 * half, k)
            store(h.sum, 3 * half, k, sx + present * x)
            store(h.sum, 3 * half + 1, k, sy + present * y)
            store(h.sum, 3 * half + 2, k, sz + present * z)
            store(h.sum_square, half, k, load(h.sum_square, half, k) + present * square)
            store(h.sum_slack, half, k, load(h.sum_slack, half, k) + present * slack)
            store(h.sum_present, half, k, load(h.sum_present, half, k) + present)
    return total(misfit), total(excess)


@compiled
def _stands_out(s: Record, figures: np.ndarray, half: int, value: float) -> bool:
    """Whether `value` dwarfs the same figure of most sensors in use."""
    small = 0
    for k in range(s.count):
        small += s.weight[half, k] > 0.0 and _STANDS_OUT * figures[half, k] < value
    return 2 * small > s.in_use[half]


@compiled
def _bar_outliers(s: Record, h: Record, half: int, misfit: float) -> bool:
    """Bar the worst sensor, and any as bad, unless all disagree."""
    worst = share = 0.0
    for k in range(s.count):
        if s.weight[half, k] > 0.0 and h.square[half, k] > max(worst, h.allowed[half, k] + h.slack[half]):
            worst, share = h.square[half, k], s.weight[half, k] * h.square[half, k] / misfit
    # In a small array a fault drags the fit along, and shows by its share of the misfit instead.
    alone = share > max(0.4, 1.8 / s.in_use[half])
    if not (alone or _stands_out(s, h.square, half, worst)):
        return False
    for k in range(s.count):
        if s.weight[half, k] > 0.0 and h.square[half, k] >= (1.0 if alone else 0.6) * worst:
            s.barred[k] = True
    return True


@compiled
def screen(s: Record, h: Record, frame: Record, dt: float, clipped: tuple[int, int]) -> None:
    """Fit the frame without its outliers, and set its misfit. `clipped` counts each half's saturated axes."""
    misfit = 0.0
    for attempt in range(_ROUNDS + 1):
        fit(s, frame)
        if attempt == 0 and (s.count == 1 or not s.in_use[ACCEL]):
            break
        barred = False
        for half in range(2):
            if attempt == 0 and half == ACCEL:
                _follow_motion(s, h, dt, clipped)
            squares, excess = _measure(s, h, half, attempt == 0)
            if half == ACCEL:
                misfit = squares
            if excess > 0.0 and h.enabled and attempt < _ROUNDS and _can_tell(s, h, half):
                barred |= _bar_outliers(s, h, half, squares)
        if not barred:
            break
        choose_sensors(s)
    # Half the ratio, so that its own scatter does not raise the noise of a healthy array.
    spare = _redundancy(s, h, ACCEL)
    frame.misfit = max(1.0, 0.5 * misfit / spare) if spare > 0 else 1.0
    h.frames += 1
    h.clock += dt
    if s.count > 1:
        _review_due(s, h)


@compiled
def _review_due(s: Record, h: Record) -> None:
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
        h.learnt_for[k] += elapsed
        h.turn = (k + 1) % s.count
        _judge(s, h, k, verdict if h.enabled or verdict == _DEAD else _HEALTHY, elapsed)


@compiled
def _examine(s: Record, h: Record, half: int, k: int, elapsed: float) -> int:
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
    if h.repeats[half, k] >= 3.0 and _stands_out(s, h.repeats, half, 1.0):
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
    if verdict == _HEALTHY and _can_tell(s, h, half):
        verdict = _compare(s, h, half, k, variance, variance / frames, slack)

    # An offset learns only in gentle motion. A barred sensor's keeps learning, so a new steady one passes.
    calm = 1.0 / (1.0 + slack / (_OFFSET[half] ** 2))
    rate = elapsed / min(h.learnt_for[k] + elapsed, _OFFSET_MEMORY)
    if s.barred[k] or verdict == _HEALTHY:
        offset = mix(1.0, offset, min(1.0, rate * calm), change)
        put_column(s.offset, first, k, offset)
    if not s.barred[k]:
        put_column(h.trusted_offset, first, k, offset)
    h.allowed[half, k] = 1.5 * _OUTLIER * variance + (2.0 * _WANDER[half]) ** 2
    return verdict


@compiled
def _compare(s: Record, h: Record, half: int, k: int, variance: float, of_mean: float, slack: float) -> int:
    """A fault needs a figure that neither noise nor motion explains, and that most sensors lack."""
    scatter, shift, distance = h.scatter[half, k], h.shift[half, k], h.distance[half, k]
    consensus = norm(vec_at(h.last, 3 * half))
    far = _OFFSET[half] ** 2 + _OUTLIER * (h.bias_variance[half, k] + of_mean) + (_MISMATCH * consensus) ** 2
    moved = shift > _WANDER[half] ** 2 + 2.0 * _OUTLIER * of_mean + 0.25 * slack
    moved = moved and _stands_out(s, h.shift, half, shift)
    moved = moved or (distance > far + slack and _stands_out(s, h.distance, half, distance))
    noisy = scatter > 20.0 * variance + 0.25 * slack and _stands_out(s, h.scatter, half, 2.0 * scatter)
    if noisy and (not moved or scatter > shift):
        return _NOISY
    if not moved:
        return _HEALTHY
    same_length = abs(norm(column(s.reading, 3 * half, k)) - consensus) < 0.12 * consensus
    return _MISORIENTED if same_length and distance > (0.5 * consensus) ** 2 else _DRIFTING


@compiled
def _judge(s: Record, h: Record, k: int, verdict: int, elapsed: float) -> None:
    was_barred, was_listed = s.barred[k], h.fault[k] != _HEALTHY
    if verdict == _HEALTHY:
        h.passing_for[k] += elapsed
        h.failing_for[k] = max(0.0, h.failing_for[k] - 0.25 * elapsed)
        if not was_listed or h.passing_for[k] >= _RETURNS_AFTER:
            s.barred[k], h.fault[k] = False, _HEALTHY
    else:
        h.passing_for[k] = 0.0
        h.failing_for[k] = min(h.failing_for[k] + elapsed, _LISTED_AFTER)
        # A sensor with one dead half is listed, and its other half still serves.
        s.barred[k] = verdict != _DEAD or s.present[ACCEL, k] * s.present[GYRO, k] > 0.0 or was_barred
        if was_listed or h.failing_for[k] >= _LISTED_AFTER:
            h.fault[k] = verdict
    h.listed += int(h.fault[k] != _HEALTHY) - int(was_listed)
    if s.barred[k] != was_barred:
        choose_sensors(s)
