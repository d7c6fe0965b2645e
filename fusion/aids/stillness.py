"""Rests without gyros. They pin the rate to zero, where no reading can, and so reveal the biases.

At rest the angular acceleration and the centripetal measurements are steady. So they are in a steady turn,
which shows as a change since the last rest that one rate explains.
"""

import math
from typing import Annotated

import numpy as np

from arraynav.fusion.aids.centripetal import BIASES, bias_place, form, latest_rate
from arraynav.fusion.aids.rate_sign import admit, seat
from arraynav.fusion.aids.rest import SETTLES_IN, is_steady
from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.kalman import (
    correct,
    forget,
    innovate,
    term,
    variance_of,
    variances,
    widen,
    widen_state,
)
from arraynav.fusion.core.layout import RATE
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    apply,
    dot,
    mat_scale,
    mix,
    norm,
    put_vec,
    scale,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.records import Vector, floats
from arraynav.fusion.sensors.geometry import ANGULAR_ACCELERATION

_TOLERANCE = 0.1  # deviations of one sample
_TURNING = 25.0  # squared deviations
_GATE = 40.0
_PATIENCE = 1.5  # seconds of a seeming rest before an estimate that disagrees gives way
_TURN_PATIENCE = 20.0  # the same, when it has the body turning about the vertical, which would look alike
_CREEP = 2e-4  # rad/s of a body at rest, as a mean over one second
_ONSET = 0.05  # seconds: before a rest's end is noticed, the rate gains one sample's noise of wdot this long
_GAIN_SHARE = 0.15  # of a sensor's bias: what its scale and misalignment make of gravity
_SMOOTHING = 0.2  # seconds
_STRIDE = 0.04  # m/s2


class Stillness:
    smoothed: Annotated[
        np.ndarray, floats(BIASES)
    ]  # wdot and the centripetal measurements, each over its noise
    mean: Annotated[np.ndarray, floats(BIASES)]
    steady_frames: int
    resting: Annotated[np.ndarray, floats(BIASES)]  # the mean at the last rest
    resting_frames: int
    slow_force: Vector
    last_stride: Vector
    since_stride: float
    opened: bool  # whether the run's first steady spell is over, or has become a rest
    agrees: bool  # whether the estimate allows a rest
    held: bool  # whether the rate is held at zero


@compiled
def _unit(f: Record, i: int) -> float:
    """The noise of one of the nine signals."""
    return (
        math.sqrt(f.sensors.geometry.noise[ANGULAR_ACCELERATION + i, ANGULAR_ACCELERATION + i])
        if i < 3
        else 1.0
    )


@compiled
def watch_turning(f: Record, dt: float) -> None:
    """Follows `rest.watch`, and does for the accelerometers what that does for gyros."""
    s, r, frame = f.stillness, f.rest, f.frame
    s.steady_frames = max(0, r.steady_frames - 1)
    x, y, z = vec_at(frame.angular_acceleration, 0)
    steady = is_steady(s, 0, (x / _unit(f, 0), y / _unit(f, 1), z / _unit(f, 2)), 1.0, _TOLERANCE, dt)
    for row in (0, 3):
        steady &= is_steady(s, 3 + row, vec_at(frame.centripetal, row), 1.0, _TOLERANCE, dt)
    if not (steady and f.sensors.geometry.sees_rotation):
        r.steady_for, r.steady_frames = 0.0, 0
    _let_biases_follow_force(f, dt)
    if not r.steady_frames:
        r.unturning = False
        return
    w, misfit = estimate(f, RATE), 0.0
    for i in range(BIASES):
        unit, k = _unit(f, i), bias_place(f, i)
        misfit += (s.mean[i] - f.x[k] / unit) ** 2 / (_variance_of_mean(f) + variance_of(f, k) / unit**2)
    s.agrees = misfit < _GATE and dot(w, w) < 0.5 * _GATE * max(variances(f, RATE))
    up = vec_at(r.mean, 0)
    patience = _TURN_PATIENCE if abs(dot(w, up)) > 0.95 * norm(w) * norm(up) else _PATIENCE
    turning = _shows_turn(f, up) or _shows_turn(f, w)
    r.unturning = not turning and (s.agrees or f.alignment_active or not s.opened or r.steady_for > patience)


@compiled
def _variance_of_mean(f: Record) -> float:
    return 1.0 / f.rest.steady_frames + 0.2 * f.period


@compiled
def _shows_turn(f: Record, axis: Vec) -> bool:
    """Whether the change since the last rest is a turn about `axis`, beside what drift did to the others."""
    s = f.stillness
    along = length2 = total = 0.0
    others = 2
    for i in range(BIASES):
        change = s.mean[i] - s.resting[i]
        total += change * change
        if i >= 3 and f.sensors.geometry.centripetal[i - 3, i - 3]:
            pattern = dot(axis, apply(form(f, i - 3), axis))
            along, length2, others = along + pattern * change, length2 + pattern * pattern, others + 1
    if not along > 0.0:
        return False
    explained = along * along / length2
    noise = _variance_of_mean(f) + (1.0 / s.resting_frames if s.resting_frames else f.centripetal_variance)
    return explained > _TURNING * max(noise, (total - explained) / others)


@compiled
def _let_biases_follow_force(f: Record, dt: float) -> None:
    """Each sensor's scale and misalignment turn a change of the specific force into a change of its bias."""
    s = f.stillness
    force = vec_at(f.frame.force, 0)
    step = scale(min(1.0, dt / _SMOOTHING) if dt else 1.0, sub(force, vec_at(s.slow_force, 0)))
    put_vec(s.slow_force, 0, mix(1.0, vec_at(s.slow_force, 0), 1.0, step))
    # In strides, so that noise adds no distance.
    stride = norm(sub(vec_at(s.slow_force, 0), vec_at(s.last_stride, 0)))
    s.since_stride += dt
    if stride < _STRIDE:
        return
    if f.motion_noise and f.sensors.geometry.sees_rotation and not f.alignment_active:
        variance = _GAIN_SHARE**2 * f.centripetal_variance * min(stride / f.gravity, s.since_stride)
        for i in range(BIASES):
            widen_state(f, bias_place(f, i), variance * _unit(f, i) ** 2)
    put_vec(s.last_stride, 0, vec_at(s.slow_force, 0))
    s.since_stride = 0.0


@compiled
def _open(f: Record) -> None:
    """A run from a given pose is taken to start at rest, unless its first readings prove otherwise."""
    r = f.rest
    f.stillness.opened = not r.unturning or r.steady_for >= SETTLES_IN
    if r.unturning:
        seat(f, ZERO, mat_scale(_CREEP**2, IDENTITY))
    else:
        f.sign.running = False


@compiled
def hold_still(f: Record, dt: float) -> None:
    """Update from a rest, if this is one."""
    s, r = f.stillness, f.rest
    if not (s.opened or f.alignment_active):
        _open(f)
    s.opened |= f.alignment_active
    was_held = s.held
    # While fixes come, they know better than steady readings whether the body moves.
    moving = f.fixes.since_accepted < 30.0 and not (r.at_rest or f.alignment_active)
    s.held = r.steady_for >= SETTLES_IN and r.unturning and (f.alignment_active or r.zero_rate) and not moving
    if not s.held:
        if was_held:
            widen(f, RATE, scale(_ONSET**2, (_unit(f, 0) ** 2, _unit(f, 1) ** 2, _unit(f, 2) ** 2)))
        return
    s.resting_frames = min(r.steady_frames, int(1.0 / _variance_of_mean(f)) + 1)
    for i in range(BIASES):
        s.resting[i] = s.mean[i]
    variance = _CREEP**2 / dt
    if s.agrees and not f.alignment_active:
        term(f, RATE, IDENTITY)
        innovate(f, scale(-1.0, estimate(f, RATE)))
        correct(f, (variance, variance, variance))
        return
    admit(f, latest_rate(f), r.steady_for)
    seat(f, ZERO, mat_scale(variance, IDENTITY))
    for i in range(BIASES):
        forget(f, bias_place(f, i), 1, _variance_of_mean(f) * _unit(f, i) ** 2)
        f.x[bias_place(f, i)] = s.mean[i] * _unit(f, i)
