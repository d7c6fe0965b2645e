"""Screens every frame, so that a gross fault is left out before it reaches the filter.

A sensor is at fault only by comparison with the rest, and beyond what the motion explains. The residuals
are summed here for `diagnose_due`, which finds what one frame cannot show.
"""

import math
from typing import Annotated

import numpy as np

from arraynav.fusion.maths.algebra import Vec, dot, mix, norm, put_vec, sub, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.lanes import WIDTH, Lanes, if_less, load, spread, store, total
from arraynav.fusion.maths.records import floats, integers
from arraynav.fusion.sensors.array import Array
from arraynav.fusion.sensors.reduction import (
    ACCEL,
    GYRO,
    ROOM,
    Frame,
    SensorSet,
    choose_sensors,
    fit,
    fitted_field,
    load_triad,
)

OFFSET_MEMORY = 5.0  # seconds
ROUNDS = 3  # of screening in one frame

# What healthy, uncalibrated chips may differ by. Pairs are for accelerometer and gyro.
MISMATCH = 0.08  # scale and misalignment
_AGE = 1.5e-3  # seconds between their samples
_MISPLACEMENT = 2e-3  # metres
WANDER = (0.15, math.radians(0.5))  # of the offset, within its memory
OFFSET = (1.0, math.radians(5.0))
OUTLIER = 40.0  # times the variance: one frame in 1e8
_KNOCK = 0.7  # m/s2
_RINGING = 2.0  # times the knock
_RINGS_FOR = 0.2  # seconds
_ANYTHING = 1e12  # a square that excuses any residual
STANDS_OUT = 16.0  # times the squares of most other sensors
_SPARE_AXES = (9, 6)  # beyond what the fit needs, to say which sensor is wrong and not only that one is
_ALIASING = 8.0  # for each radian of turn between frames, the share by which differences understate the pace
_PACE_MEMORY = 0.1  # seconds
_FASTEST_DECAY = 0.5  # of a remembered peak in one frame, so that it outlasts the frame at any rate
_FEW_CLIPPED = 4  # saturated axes, beyond one for every two sensors, that still leave a true majority
_LONE_SHARE = 0.4  # of the misfit, that marks one sensor as its cause,
_LONE_TIMES = 1.8  # if it is also this many times an even share
_AS_BAD = 0.6  # of the worst sensor's square
_MISFIT_SHARE = 0.5  # of the ratio, so that its own scatter does not raise the noise of a healthy array


class Isolation:
    square: Annotated[np.ndarray, floats(2, ROOM)]  # this frame's residual, less the offset, squared
    allowed: Annotated[np.ndarray, floats(2, ROOM)]  # what that may be at rest
    sum: Annotated[np.ndarray, floats(6, ROOM)]  # of the residuals since the review
    sum_square: Annotated[np.ndarray, floats(2, ROOM)]
    sum_slack: Annotated[np.ndarray, floats(2, ROOM)]
    sum_present: Annotated[np.ndarray, floats(2, ROOM)]
    bias_variance: Annotated[np.ndarray, floats(2, ROOM)]
    trusted_offset: Annotated[np.ndarray, floats(6, ROOM)]  # from before the fault
    last_reading: Annotated[np.ndarray, floats(6, ROOM)]
    repeats: Annotated[np.ndarray, floats(2, ROOM)]  # reviews with the same reading
    scatter: Annotated[np.ndarray, floats(2, ROOM)]  # the last review's figures, for comparison: variance,
    shift: Annotated[np.ndarray, floats(2, ROOM)]  # squared change of the offset,
    distance: Annotated[np.ndarray, floats(2, ROOM)]  # and squared offset
    reviewed_at: Annotated[np.ndarray, floats(ROOM)]
    reviewed_frame: Annotated[np.ndarray, integers(ROOM)]
    learnt_for: Annotated[np.ndarray, floats(ROOM)]
    strikes: Annotated[np.ndarray, floats(ROOM)]
    passing_for: Annotated[np.ndarray, floats(ROOM)]
    fault: Annotated[np.ndarray, integers(ROOM)]
    usual: Annotated[np.ndarray, floats(6)]  # the consensus, as slow as the offsets
    last: Annotated[np.ndarray, floats(6)]
    pace: Annotated[np.ndarray, floats(2)]  # the consensus' recent peak rate of change
    slack: Annotated[np.ndarray, floats(2)]  # the square that this frame's motion explains
    screened: Annotated[np.ndarray, floats(6)]  # the last specific force, and its step
    knock: float
    clock: float
    frames: int
    turn: int
    listed: int
    enabled: bool
    triads: bool  # whether every accelerometer is one


def first_allowance(array: Array, gravity: float) -> np.ndarray:
    """(2, N): the squared residual that each half may have before its offset is known."""
    variances = np.array(
        [array.accel_bias**2 + array.accel_noise**2, array.gyro_bias**2 + array.gyro_noise**2]
    )
    return OUTLIER * variances + np.square([[OFFSET[ACCEL] + MISMATCH * gravity], [OFFSET[GYRO]]])


@compiled
def _redundancy(s: SensorSet, h: Isolation, half: int) -> int:
    if half == GYRO:
        return 3 * s.in_use[GYRO] - 3
    return 3 * s.in_use[ACCEL] - s.geometry.rank if h.triads else 0


@compiled
def can_tell(s: SensorSet, h: Isolation, half: int, more: int) -> bool:
    """Whether there are enough sensors to say which one is wrong, with `more` than are in use."""
    enough = _redundancy(s, h, half) + 3 * more >= _SPARE_AXES[half]
    return enough and 2 * (s.in_use[half] + more - 1) > s.installed[half]


@compiled
def _follow_motion(s: SensorSet, h: Isolation, dt: float, clipped: tuple[int, int]) -> None:
    """How much disagreement this frame's motion explains."""
    force, gradient = fitted_field(s)
    rate = vec_at(s.mean_gyro, 0)
    # When the body turns far between frames, their differences understate how fast the readings change.
    aliasing = 1.0 + _ALIASING * dt * (norm(rate) + h.pace[GYRO] * dt)
    for half in range(2):
        now = rate if half == GYRO else force
        if h.frames:
            change = norm(sub(now, vec_at(h.last, 3 * half))) / dt
            h.pace[half] = max(change, h.pace[half] * (1.0 - min(_FASTEST_DECAY, dt / _PACE_MEMORY)))
        put_vec(h.last, 3 * half, now)
        k = max(1.0 / (h.frames + 1), min(1.0, dt / OFFSET_MEMORY))
        usual = mix(1.0 - k, vec_at(h.usual, 3 * half), k, now)
        put_vec(h.usual, 3 * half, usual)
        slack = MISMATCH * norm(sub(now, usual)) + _AGE * aliasing * h.pace[half]
        if half == ACCEL:
            x, y, z = gradient
            slack += _RINGING * h.knock + _MISPLACEMENT * math.sqrt(dot(x, x) + dot(y, y) + dot(z, z))
        # Where many sensors are saturated, the odd one out may be the only one that is right.
        h.slack[half] = _ANYTHING if 2 * clipped[half] > s.in_use[half] + _FEW_CLIPPED else slack * slack


@compiled
def _follow_knocks(h: Isolation, force: Vec, dt: float) -> None:
    """A knock shows in the second difference of the screened force. The board rings, and is not rigid."""
    step = sub(force, vec_at(h.screened, 0))
    jolt = norm(sub(step, vec_at(h.screened, 3))) if h.frames > 1 else 0.0
    put_vec(h.screened, 0, force)
    put_vec(h.screened, 3, step)
    h.knock = max(jolt - _KNOCK, h.knock * (1.0 - min(_FASTEST_DECAY, dt / _RINGS_FOR)))


@compiled
def _residuals(
    s: SensorSet, half: int, k: int, centre: Vec, gradient: tuple[Vec, Vec, Vec]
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
def _measure(s: SensorSet, h: Isolation, half: int, sign: float) -> tuple[float, float]:
    """Square the residuals. Returns their weighted sum, and their excess over what is allowed.

    They also join the sums for the reviews, or with a `sign` of -1 leave them again.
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
        present = sign * load(s.present, half, k)
        sx, sy, sz = load_triad(h.sum, 3 * half, k)
        store(h.sum, 3 * half, k, sx + present * x)
        store(h.sum, 3 * half + 1, k, sy + present * y)
        store(h.sum, 3 * half + 2, k, sz + present * z)
        store(h.sum_square, half, k, load(h.sum_square, half, k) + present * square)
        store(h.sum_slack, half, k, load(h.sum_slack, half, k) + present * slack)
        store(h.sum_present, half, k, load(h.sum_present, half, k) + present)
    return total(misfit), total(excess)


@compiled
def stands_out(s: SensorSet, figures: np.ndarray, half: int, value: float) -> bool:
    """Whether `value` dwarfs the same figure of most sensors in use."""
    small = 0
    for k in range(s.count):
        small += s.weight[half, k] > 0.0 and STANDS_OUT * figures[half, k] < value
    return 2 * small > s.in_use[half]


@compiled
def _bar_outliers(s: SensorSet, h: Isolation, half: int, misfit: float) -> bool:
    """Bar the worst sensor, and any as bad, unless all disagree."""
    worst = share = 0.0
    for k in range(s.count):
        if s.weight[half, k] > 0.0 and h.square[half, k] > max(worst, h.allowed[half, k] + h.slack[half]):
            worst, share = h.square[half, k], s.weight[half, k] * h.square[half, k] / misfit
    # In a small array a fault drags the fit along, and shows by its share of the misfit instead.
    alone = share > max(_LONE_SHARE, _LONE_TIMES / s.in_use[half])
    if not (alone or stands_out(s, h.square, half, worst)):
        return False
    taken = 0
    for k in range(s.count):
        bad = s.weight[half, k] > 0.0 and h.square[half, k] >= (1.0 if alone else _AS_BAD) * worst
        if bad and can_tell(s, h, half, -taken):
            s.barred[k] = True
            taken += 1
    return True


@compiled
def screen(s: SensorSet, h: Isolation, frame: Frame, dt: float, clipped: tuple[int, int]) -> None:
    """Fit the frame without its outliers, and set its misfit. `clipped` counts each half's saturated axes."""
    misfit = 0.0
    for attempt in range(ROUNDS + 1):
        fit(s, frame)
        if attempt == 0 and not s.in_use[ACCEL]:
            break
        barred = False
        for half in range(2):
            if attempt == 0 and half == ACCEL:
                _follow_motion(s, h, dt, clipped)
            squares, excess = _measure(s, h, half, 1.0)
            if half == ACCEL:
                misfit = squares
            if excess > 0.0 and h.enabled and attempt < ROUNDS and can_tell(s, h, half, 0):
                barred |= _bar_outliers(s, h, half, squares)
        if not barred:
            break
        for half in range(2):
            _measure(s, h, half, -1.0)
        choose_sensors(s)
    spare = _redundancy(s, h, ACCEL)
    frame.misfit = max(1.0, _MISFIT_SHARE * misfit / spare) if spare > 0 else 1.0
    _follow_knocks(h, vec_at(frame.force, 0), dt)
    h.frames += 1
    h.clock += dt


@compiled
def excuse_clipped(s: SensorSet, h: Isolation, clipped: np.ndarray, m: int) -> None:
    """A saturated reading teaches nothing of its sensor, nor, while it is in the fit, of any other."""
    for half in range(2):
        spoilt = False
        for k in range(s.count):
            if clipped[m, 3 * half, k] or clipped[m, 3 * half + 1, k] or clipped[m, 3 * half + 2, k]:
                h.sum_slack[half, k] = _ANYTHING
                spoilt |= s.weight[half, k] > 0.0
        for k in range(s.count if spoilt else 0):
            h.sum_slack[half, k] = _ANYTHING
