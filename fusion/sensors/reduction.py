"""Reduces a frame of N sensors to a few numbers, so that the filter's cost does not depend on N.

Each sensor has two halves, accelerometer and gyro, which share their code. A half that leaves or joins
hands over its offset from the rest, so that the reduced biases do not change.
"""

import math
from typing import Annotated

import numpy as np

from arraynav.fusion.maths.algebra import (
    Mat,
    Vec,
    add,
    apply,
    column,
    mat_at,
    mix,
    put_vec,
    scale,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.lanes import WIDTH, Lanes, if_less, load, spread, store, total
from arraynav.fusion.maths.records import Vector, floats, integers
from arraynav.fusion.sensors.array import MAX_SENSORS
from arraynav.fusion.sensors.geometry import (
    ANGULAR_ACCELERATION,
    FORCE,
    PRODUCTS,
    UNKNOWNS,
    Geometry,
    add_sensor,
    design_row,
    factorise,
    force_gradient,
)

ACCEL, GYRO = 0, 1
ROOM = MAX_SENSORS + 8  # not a power of two, or all rows would compete for the same cache lines

_LARGEST_READING = 1e5  # anything beyond is no reading
_NEAR_LIMIT = 0.95  # of a gyro's limit: scale and bias move the true limit this far


class Frame:
    force: Vector  # least squares at the array's centre, before the products are taken off
    angular_acceleration: Vector  # angular acceleration, likewise
    centripetal: Annotated[np.ndarray, floats(6)]
    misfit: float  # how many times their stated variance the accelerometers' errors are; at least 1
    gyro: Vector  # the mean gyro; on a saturated axis, its limit
    gyro_variance: Vector  # infinite on a saturated or missing axis
    gyro_saturated: Annotated[np.ndarray, integers(3)]
    accel_saturated: bool


class SensorSet:
    reading: Annotated[np.ndarray, floats(6, ROOM)]
    place: Annotated[np.ndarray, floats(3, ROOM)]  # from the array's centre
    full_weight: Annotated[np.ndarray, floats(2, ROOM)]  # 1 / variance
    weight: Annotated[np.ndarray, floats(2, ROOM)]  # the same, or zero while the half is not in use
    present: Annotated[np.ndarray, floats(2, ROOM)]  # 1 where the half gave a reading
    offset: Annotated[np.ndarray, floats(6, ROOM)]  # each reading's usual distance from the fit
    limit: Annotated[np.ndarray, floats(ROOM)]
    sensed: Annotated[np.ndarray, floats(ROOM, 3, 3)]
    barred: Annotated[np.ndarray, integers(ROOM)]  # by the health checks
    fit: Annotated[np.ndarray, floats(3, UNKNOWNS)]  # right-hand side, whitened, solution
    handed_over: Annotated[np.ndarray, floats(UNKNOWNS + 3)]  # weighted offsets of the halves not in use
    mean_gyro: Vector
    total_weight: Annotated[np.ndarray, floats(2)]
    in_use: Annotated[np.ndarray, integers(2)]
    installed: Annotated[np.ndarray, integers(2)]  # halves that give readings, in use or not
    accel_weight: float  # of all the accelerometers
    count: int
    aligned: bool  # whether the sensors align themselves
    step: float  # seconds since the last frame
    clipped: Annotated[np.ndarray, integers(2)]  # saturated axes of each half
    geometry: Geometry


@compiled
def load_triad(rows: np.ndarray, first: int, k: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(rows, first, k), load(rows, first + 1, k), load(rows, first + 2, k)


@compiled
def take(s: SensorSet, readings: np.ndarray, m: int) -> None:
    """Copy frame `m` in, with zeros for missing readings, and follow the halves that come or go."""
    for channel in range(6):
        for k in range(s.count):
            s.reading[channel, k] = readings[m, channel, k]
    changes = spread(0.0)
    for half in range(2):
        for k in range(0, s.count, WIDTH):
            x, y, z = load_triad(s.reading, 3 * half, k)
            size = x * x + y * y + z * z
            store(s.reading, 3 * half, k, if_less(size, _LARGEST_READING**2, x, 0.0))
            store(s.reading, 3 * half + 1, k, if_less(size, _LARGEST_READING**2, y, 0.0))
            store(s.reading, 3 * half + 2, k, if_less(size, _LARGEST_READING**2, z, 0.0))
            present = if_less(size, _LARGEST_READING**2, 1.0, 0.0)
            change = present - load(s.present, half, k)
            changes = changes + change * change
            store(s.present, half, k, present)
    if total(changes) > 0.0:
        choose_sensors(s)


@compiled
def choose_sensors(s: SensorSet) -> None:
    """Put every half in use that is present and not barred, and no other."""
    g = s.geometry
    moved = False
    for half in range(2):
        s.installed[half] = 0
        for k in range(s.count):
            s.installed[half] += s.present[half, k] * s.full_weight[half, k] > 0.0
            wanted = 0.0 if s.barred[k] else s.present[half, k] * s.full_weight[half, k]
            change = wanted - s.weight[half, k]
            if change == 0.0:
                continue
            s.in_use[half] += int(wanted > 0.0) - int(s.weight[half, k] > 0.0)
            s.weight[half, k] = wanted
            s.total_weight[half] += change
            offset = scale(-change, column(s.offset, 3 * half, k))
            if half == GYRO:
                put_vec(s.handed_over, UNKNOWNS, add(vec_at(s.handed_over, UNKNOWNS), offset))
                continue
            moved = True
            add_sensor(g, column(s.place, 0, k), mat_at(s.sensed[k], 0, 0), change)
            design_row(g.design[0], column(s.place, 0, k), offset)
            for i in range(UNKNOWNS):
                s.handed_over[i] += g.design[0, i]
        if not s.in_use[half]:
            s.total_weight[half] = 0.0  # not what rounding has left, of either sign
    if moved:
        factorise(g, s.accel_weight)


@compiled
def _moments(s: SensorSet, axis: int) -> tuple[float, Vec]:
    """The weighted sums of one accelerometer axis: plain, and times the place."""
    plain = by_x = by_y = by_z = spread(0.0)
    for k in range(0, s.count, WIDTH):
        value = load(s.weight, ACCEL, k) * load(s.reading, axis, k)
        x, y, z = load_triad(s.place, 0, k)
        plain, by_x, by_y, by_z = plain + value, by_x + value * x, by_y + value * y, by_z + value * z
    return total(plain), (total(by_x), total(by_y), total(by_z))


@compiled
def _accumulate(s: SensorSet, matrix: np.ndarray, source: int, first: int, last: int) -> None:
    """fit[source + 1] += fit[source, first:last] matrix[first:last]."""
    a, b, c = load(s.fit, source + 1, 0), load(s.fit, source + 1, 4), load(s.fit, source + 1, 8)
    for i in range(first, last):
        k = s.fit[source, i]
        a, b, c = a + k * load(matrix, i, 0), b + k * load(matrix, i, 4), c + k * load(matrix, i, 8)
    store(s.fit, source + 1, 0, a)
    store(s.fit, source + 1, 4, b)
    store(s.fit, source + 1, 8, c)


@compiled
def fit(s: SensorSet, frame: Frame) -> None:
    """Least squares over the halves in use."""
    fx, (xx, xy, xz) = _moments(s, 0)
    fy, (yx, yy, yz) = _moments(s, 1)
    fz, (zx, zy, zz) = _moments(s, 2)
    put_vec(s.fit[0], FORCE, (fx, fy, fz))
    put_vec(s.fit[0], ANGULAR_ACCELERATION, (zy - yz, xz - zx, yx - xy))
    put_vec(s.fit[0], PRODUCTS, (-yy - zz, -xx - zz, -xx - yy))
    put_vec(s.fit[0], PRODUCTS + 3, (xy + yx, xz + zx, yz + zy))
    for i in range(UNKNOWNS):
        s.fit[0, i] += s.handed_over[i]
        s.fit[1, i] = s.fit[2, i] = 0.0
    _accumulate(s, s.geometry.whitener_columns, 0, 0, UNKNOWNS)
    _accumulate(s, s.geometry.whitener, 1, 0, PRODUCTS)
    put_vec(frame.force, 0, vec_at(s.fit[2], FORCE))
    put_vec(frame.angular_acceleration, 0, vec_at(s.fit[2], ANGULAR_ACCELERATION))
    _accumulate(s, s.geometry.whitener, 1, PRODUCTS, UNKNOWNS)
    for i in range(6):
        frame.centripetal[i] = s.fit[1, PRODUCTS + i]

    x = y = z = spread(0.0)
    for k in range(0, s.count, WIDTH):
        weight = load(s.weight, GYRO, k)
        gx, gy, gz = load_triad(s.reading, 3, k)
        x, y, z = x + weight * gx, y + weight * gy, z + weight * gz
    variance = math.inf
    if s.in_use[GYRO]:
        variance = 1.0 / s.total_weight[GYRO]
        sums = total(x), total(y), total(z)
        put_vec(s.mean_gyro, 0, mix(variance, sums, variance, vec_at(s.handed_over, UNKNOWNS)))
    put_vec(frame.gyro, 0, vec_at(s.mean_gyro, 0))
    put_vec(frame.gyro_variance, 0, (variance, variance, variance))


@compiled
def recentre_force(s: SensorSet, frame: Frame, previous: Frame, dt: float) -> None:
    """Sensors in a line that misses the centre read the turn about it as a force. The gyros take that off."""
    if max(vec_at(frame.gyro_variance, 0)) + max(vec_at(previous.gyro_variance, 0)) < math.inf:
        wdot = mix(1.0 / dt, vec_at(frame.gyro, 0), -1.0 / dt, vec_at(previous.gyro, 0))
        put_vec(frame.force, 0, sub(vec_at(frame.force, 0), apply(mat_at(s.geometry.unseen, 0, 0), wdot)))


@compiled
def fitted_field(s: SensorSet) -> tuple[Vec, Mat]:
    """The specific force at the centre and its gradient, from all twelve unknowns."""
    return vec_at(s.fit[2], FORCE), force_gradient(s.fit[2])


@compiled
def any_clipped(clipped: np.ndarray, m: int) -> bool:
    """One pass over the frame's bytes, which is several times as quick as counting by channel."""
    marks, found = clipped[m].flat, np.False_
    for k in range(6 * clipped.shape[2]):
        found |= marks[k]
    return bool(found)


@compiled
def count_clipped(clipped: np.ndarray, m: int, first: int) -> int:
    found = 0
    for channel in range(first, first + 3):
        for k in range(clipped.shape[2]):
            found += clipped[m, channel, k]
    return found


@compiled
def mark_saturation(s: SensorSet, frame: Frame, clipped: np.ndarray, m: int) -> None:
    """Leave out saturated gyro axes. Gyros of a wider range, if there are any, stand in for the rest."""
    for axis in range(3):
        channel = 3 + axis
        weight = value = limit = 0.0
        for k in range(s.count):
            if clipped[m, axis, k] and s.weight[ACCEL, k] > 0.0:
                frame.accel_saturated = True
            if s.weight[GYRO, k] == 0.0:
                continue
            reading = s.reading[channel, k]
            if clipped[m, channel, k]:
                limit = math.copysign(max(abs(limit), min(abs(reading), s.limit[k])), reading)
            elif abs(reading) < _NEAR_LIMIT * s.limit[k]:
                # One that is nearly saturated is here only because it reads low.
                weight += s.weight[GYRO, k]
                value += s.weight[GYRO, k] * (reading - s.offset[channel, k])
        if limit != 0.0:
            frame.gyro_saturated[axis] = weight == 0.0
            frame.gyro[axis] = value / weight if weight > 0.0 else limit
            frame.gyro_variance[axis] = 1.0 / weight if weight > 0.0 else math.inf
