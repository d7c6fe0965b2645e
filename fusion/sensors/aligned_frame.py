"""One frame of a self-aligning array: correct each reading, leave out a wild one, and smooth them all."""

import math

from arraynav.fusion.maths.algebra import (
    ZERO,
    Vec,
    add,
    apply,
    column,
    dot,
    inverse,
    mat_at,
    mix,
    put_column,
    put_vec,
    scale,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.lanes import WIDTH, load, store
from arraynav.fusion.sensors.agreement import consensus, distance_from_rest
from arraynav.fusion.sensors.alignment_model import (
    CORRELATED,
    CURVE,
    FORGOTTEN,
    SLOPE,
    SMOOTHING,
    SQUARES,
    SQUARES_SLOPE,
    VALUE,
    Aligner,
    carried,
    gradient,
    straightened,
)
from arraynav.fusion.sensors.fault_isolation import OFFSET_MEMORY, OUTLIER, ROUNDS, Isolation
from arraynav.fusion.sensors.geometry import products
from arraynav.fusion.sensors.reduction import ACCEL, GYRO, SensorSet, choose_sensors

_QUICK = 0.015  # seconds, of each of the two stages that give this frame's derivatives
_USUAL_GAP = 2.0  # mean periods between two frames that are no hole, however slow the frames are
_VIBRATION_MEMORY = 5.0  # seconds
# m/s2 and rad/s. A real knock reaches IMUs with lags one at a time, so a lesser step must not be cut out.
_WILD = (15.0, 1.0)
_JUST_BARRED = 2  # in `barred`, for one frame: a lone spike then leaves nothing in the smoothing
_CARRIED = 9.0  # times the square of what an IMU's lag and place explain


@compiled
def _mark_stale(a: Aligner, s: SensorSet) -> None:
    """A reading that repeats holds nothing new, whether its IMU is slow or has just frozen."""
    for half in range(2):
        fresh = False
        for k in range(s.count):
            a.stale[half, k] = column(s.reading, 3 * half, k) == column(a.raw, 3 * half, k)
            fresh |= s.weight[half, k] > 0.0 and not a.stale[half, k]
        for k in range(0 if fresh else s.count):
            a.stale[half, k] = 0.0


@compiled
def _fresh_consensus(a: Aligner, s: SensorSet, half: int) -> Vec:
    mean, total = ZERO, 0.0
    for k in range(s.count):
        weight = s.weight[half, k] * (1.0 - a.stale[half, k])
        mean, total = mix(1.0, mean, weight, column(a.ideal, 3 * half, k)), total + weight
    return scale(1.0 / total, mean) if total else consensus(s, a.ideal, half)


@compiled
def _straighten(a: Aligner, s: SensorSet) -> None:
    for half in range(2):
        for k in range(s.count):
            put_column(a.raw, 3 * half, k, column(s.reading, 3 * half, k))
            put_column(a.ideal, 3 * half, k, straightened(a, k, half, column(s.reading, 3 * half, k)))
        if s.in_use[half]:
            put_vec(a.now[VALUE], 3 * half, consensus(s, a.ideal, half))


@compiled
def _follow_motion(a: Aligner, dt: float, first: bool) -> None:
    """The consensus' derivatives now, from readings that are straightened but not yet carried."""
    gain = 1.0 if first else dt / (_QUICK + dt)
    for i in range(6):
        a.quick[0, i] += gain * (a.now[VALUE, i] - a.quick[0, i])
        a.quick[1, i] += gain * (a.quick[0, i] - a.quick[1, i])
        newer, older = (a.now[VALUE, i] - a.quick[0, i]) / _QUICK, (a.quick[0, i] - a.quick[1, i]) / _QUICK
        a.now[CURVE, i] = (newer - older) / _QUICK
        a.now[SLOPE, i] = newer + (_QUICK + 0.5 * min(dt, _QUICK)) * a.now[CURVE, i]
    w, wdot = vec_at(a.now[VALUE], 3), vec_at(a.now[SLOPE], 3)
    squares, ahead, behind = products(w), products(add(w, wdot)), products(sub(w, wdot))
    for i in range(6):
        a.now[SQUARES, i], a.now[SQUARES_SLOPE, i] = squares[i], 0.5 * (ahead[i] - behind[i])


@compiled
def _wild_square(a: Aligner, half: int, k: int) -> float:
    return OUTLIER * (a.shaking[half, k] + a.vibration[half, k] + a.doubt[half, k]) + _WILD[half] ** 2


@compiled
def _bar_wildest(a: Aligner, s: SensorSet, h: Isolation, half: int) -> bool:
    """By the straightened readings, so that a wild one never reaches the motion's derivatives."""
    mean, worst, most = vec_at(a.now[VALUE], 3 * half), 0, 0.0
    for k in range(s.count):
        apart = sub(column(a.ideal, 3 * half, k), mean)
        if s.weight[half, k] * dot(apart, apart) > most:
            worst, most = k, s.weight[half, k] * dot(apart, apart)
    square, alone = distance_from_rest(s, h, a.ideal, half, worst, mean)
    away = carried(a, worst, half, a.now)  # by the last frame's motion
    if not (most and alone and square > _wild_square(a, half, worst) + _CARRIED * dot(away, away)):
        return False
    s.barred[worst] = _JUST_BARRED
    choose_sensors(s)
    return True


@compiled
def _follow_vibration(a: Aligner, s: SensorSet, h: Isolation, half: int, mean: Vec, dt: float) -> None:
    """Measure each IMU's shaking, and leave in `reading` what its smoothing should take.

    That is its raw reading. One that is missing or stale, or a wild part, comes from the consensus.
    """
    early = 1.0 / (h.frames + 1)
    steadying = max(early, dt / (SMOOTHING + dt))
    quickly, slowly = max(early, dt / (CORRELATED + dt)), max(early, dt / (_VIBRATION_MEMORY + dt))
    fast = sub(mean, vec_at(a.quick[1], 3 * half))
    a.fast[half] += quickly * (dot(fast, fast) / 3.0 - a.fast[half])
    for k in range(s.count):
        apart, kept = sub(column(a.ideal, 3 * half, k), mean), 0.0
        a.heard[half, k] += s.present[half, k]
        if s.present[half, k] and s.barred[k] != _JUST_BARRED and not a.stale[half, k]:
            # An IMU that is upside down is twice the reading away, and must be seen whole to be named.
            square, wild = dot(apart, apart), _wild_square(a, half, k) + 4.0 * dot(mean, mean)
            kept = math.sqrt(wild / square) if square > wild and s.barred[k] else 1.0
            moving = mix(kept, apart, -1.0, column(a.steady, 3 * half, k))
            put_column(a.steady, 3 * half, k, mix(1.0, column(a.steady, 3 * half, k), steadying, moving))
            level = dot(moving, moving) / 3.0 if h.frames else 0.0
            a.shaking[half, k] += quickly * (level - a.shaking[half, k])
            a.vibration[half, k] += 0.0 if s.barred[k] else slowly * (level - a.vibration[half, k])
        if kept < 1.0:
            excess = apply(inverse(mat_at(a.matrix[k], 3 * half, 0)), apart)
            put_column(s.reading, 3 * half, k, mix(1.0, column(a.raw, 3 * half, k), kept - 1.0, excess))


@compiled
def _smooth(a: Aligner, s: SensorSet, h: Isolation, dt: float) -> None:
    """The readings and the consensus pass through the same linear stages, so the model holds after them."""
    gain = max(1.0 / (h.frames + 1), dt / (SMOOTHING + dt))
    for channel in range(6):
        for k in range(0, s.count, WIDTH):
            value = load(s.reading, channel, k)
            for stage in range(3):
                old = load(a.smoothed[stage], channel, k)
                value = old + gain * (value - old)
                store(a.smoothed[stage], channel, k, value)
    squares = products(vec_at(a.now[VALUE], 3))
    for i in range(12):
        level = a.now[VALUE, i] if i < 6 else squares[i - 6]
        for stage in range(3):
            a.stages[stage, i] += gain * (level - a.stages[stage, i])
            level = a.stages[stage, i]
    for i in range(6):
        a.slow[VALUE, i], a.slow[SQUARES, i] = a.stages[2, i], a.stages[2, 6 + i]
        a.slow[CURVE, i] = (a.stages[0, i] - 2.0 * a.stages[1, i] + a.stages[2, i]) / SMOOTHING**2
        # The stages' difference is the slope half a frame ago.
        a.slow[SLOPE, i] = (a.stages[1, i] - a.stages[2, i]) / SMOOTHING + 0.5 * dt * a.slow[CURVE, i]
        a.slow[SQUARES_SLOPE, i] = (a.stages[1, 6 + i] - a.stages[2, 6 + i]) / SMOOTHING
        a.usual[i] += max(1.0 / (h.frames + 1), dt / (OFFSET_MEMORY + dt)) * (a.slow[VALUE, i] - a.usual[i])


@compiled
def _mark_blind(a: Aligner, s: SensorSet, h: Isolation, dt: float) -> None:
    """Nothing is compared soon after the start, a hole or saturation. The accelerometers need the gyros."""
    hole = not h.frames or dt > SMOOTHING + _USUAL_GAP * h.clock / h.frames
    for half in range(2):
        if hole or s.clipped[half] or s.clipped[GYRO] or not s.in_use[half]:
            for k in range(s.count):
                a.blind_until[half, k] = h.clock + dt + FORGOTTEN


@compiled
def correct_frame(a: Aligner, s: SensorSet, h: Isolation, dt: float) -> None:
    """Replace the readings by those that ideal IMUs would give at the geometry's places."""
    _mark_stale(a, s)
    for attempt in range(ROUNDS + 1):
        _straighten(a, s)
        barred = False
        for half in range(2 if h.enabled and attempt < ROUNDS and not s.clipped[GYRO] else 0):
            barred = barred or (not s.clipped[half] and _bar_wildest(a, s, h, half))
        if not barred:
            break
    _follow_motion(a, dt, not h.frames)
    field = gradient(a.now, 0)
    for half in range(2):
        for k in range(s.count):
            put_column(a.ideal, 3 * half, k, add(column(a.ideal, 3 * half, k), carried(a, k, half, a.now)))
        mean = _fresh_consensus(a, s, half) if s.in_use[half] else vec_at(a.now[VALUE], 3 * half)
        _follow_vibration(a, s, h, half, mean, dt)
        put_vec(a.now[VALUE], 3 * half, mean)
    _mark_blind(a, s, h, dt)
    _smooth(a, s, h, dt)
    for k in range(s.count):
        s.barred[k] = min(s.barred[k], 1)
        for half in range(2):
            value = vec_at(a.now[VALUE], 3 * half) if a.stale[half, k] else column(a.ideal, 3 * half, k)
            if half == ACCEL:
                value = add(value, apply(field, column(s.place, 0, k)))
            put_column(s.reading, 3 * half, k, value if s.present[half, k] else ZERO)
    h.frames += 1
    h.clock += dt
