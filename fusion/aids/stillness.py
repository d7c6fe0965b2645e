"""Rests without gyros. They pin the rate to zero, where no reading can, and so reveal the biases.

At rest the angular acceleration and the centripetal measurements are steady. So they are in a steady turn,
which shows as a change since the last rest that one rate explains.
"""

import math
from typing import Annotated

import numpy as np

from arraynav.fusion.aids.centripetal import BIASES, bias_place, form
from arraynav.fusion.aids.rate_sign import Signed, follow_sign
from arraynav.fusion.aids.rest_state import Resting
from arraynav.fusion.core.error_state import estimate, latest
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
from arraynav.fusion.core.modes.rate import admit_wrong_rate, seat
from arraynav.fusion.core.modes.state import is_aided, is_at_rest, is_falling, set_resting
from arraynav.fusion.core.window import BLOCKS, FORCE_AXES, pooled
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
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.records import Vector, floats
from arraynav.fusion.sensors.geometry import ANGULAR_ACCELERATION, FORCE

_TOLERANCE = 0.1  # deviations of one sample
_SIGNALS = BIASES + 3
_FORCE_TOLERANCE = 0.06  # m/s2
_TURNING = 25.0  # squared deviations
_GATE = 40.0
_PATIENCE = 1.5  # seconds of a seeming rest before an estimate that disagrees gives way
_TURN_PATIENCE = 20.0  # the same, when it has the body turning about the vertical, which would look alike
_UPRIGHT = 0.95  # the cosine within which a turn is about the vertical
_CREEP = 2e-4  # rad/s of a body at rest, as a mean over one second
_ONSET = 0.05  # seconds: before a rest's end is noticed, the rate gains one sample's noise of wdot this long
_GAIN_SHARE = 0.15  # of a sensor's bias: what its scale and misalignment make of gravity
_SMOOTHING = 0.2  # seconds, of the specific force
_QUICK_SMOOTHING = 0.08  # seconds, of the nine signals
_MEMORY = 5.0  # seconds, of the mean that they must stay near
_VIBRATION_MEMORY = 0.3  # seconds
_SETTLES_IN = 0.4  # seconds of steady signals before the rate is held
_GROWTH = 12.0  # times the vibration so far: the most that one frame can show
_JOLT = 50.0  # times the noise's variance, for one frame's distance from the mean,
_DRIFT = 40.0  # and for the smoothed signals'
_STEADY_FORCE = 0.15  # m/s2 of sway, past which a change between frames is motion and not vibration
_STRIDE = 0.04  # m/s2


class Stillness:
    # wdot, the centripetal measurements and the specific force, each over its noise
    smoothed: Annotated[np.ndarray, floats(_SIGNALS)]
    mean: Annotated[np.ndarray, floats(_SIGNALS)]
    last: Annotated[np.ndarray, floats(_SIGNALS)]
    vibration: Annotated[np.ndarray, floats(_SIGNALS // 3)]  # each three's variance from frame to frame
    steady_frames: int
    steady_for: float
    resting: Annotated[np.ndarray, floats(BIASES)]  # the mean at the last rest
    resting_frames: int
    slow_force: Vector
    last_stride: Vector
    since_stride: float
    opened: bool  # whether the run's first steady spell is over, or has become a rest
    agrees: bool  # whether the estimate allows a rest
    unturning: bool
    noise_met: float  # over the stated variance, by the accelerometers' disagreement and their vibration


class Still(Signed, Resting):
    stillness: Stillness


@compiled
def _unit(f: Still, i: int) -> float:
    """The noise of one of the nine signals."""
    return (
        math.sqrt(f.sensors.geometry.noise[ANGULAR_ACCELERATION + i, ANGULAR_ACCELERATION + i])
        if i < 3
        else 1.0
    )


@compiled
def _is_steady(s: Stillness, first: int, value: Vec, tolerance: float, calm: bool, dt: float) -> bool:
    """Whether three of the signals stay near their mean, for the vibration that they show."""
    step = sub(value, vec_at(s.last, first))
    put_vec(s.last, first, value)
    variance = max(1.0, 0.5 * s.vibration[first // 3])
    if dt and calm:
        # It grows by steps, so that the start of a motion is not taken for vibration.
        shown = min(dot(step, step) / 6.0, _GROWTH * variance)
        s.vibration[first // 3] += min(1.0, dt / _VIBRATION_MEMORY) * (shown - s.vibration[first // 3])
    k = min(1.0, dt / _QUICK_SMOOTHING)
    smoothed = mix(1.0 - k, vec_at(s.smoothed, first), k, value) if s.steady_frames else value
    mean = vec_at(s.mean, first) if s.steady_frames else value
    share = max(1.0 / (s.steady_frames + 1), min(1.0, dt / _MEMORY))
    put_vec(s.smoothed, first, smoothed)
    put_vec(s.mean, first, mix(1.0 - share, mean, share, value))
    jolt, drift = sub(value, mean), sub(smoothed, mean)
    # The smoothed signal starts from one sample, and forgets its noise step by step.
    noise = 0.5 * k + share + max(0.0, 1.0 - 0.25 * k * s.steady_frames) ** 4
    quiet = dot(jolt, jolt) < _JOLT * (tolerance**2 + variance * (1.0 + share))
    return quiet and dot(drift, drift) < tolerance**2 + _DRIFT * variance * noise


@compiled
def _watch_turning(f: Still, dt: float) -> None:
    """Tell the weighing of rests what gyros would: whether the body may be turning."""
    s, frame = f.stillness, f.frame
    calm = pooled(f.window.sway, FORCE_AXES) < _STEADY_FORCE**2 or f.window.closed < BLOCKS
    x, y, z = vec_at(frame.angular_acceleration, 0)
    steady = _is_steady(s, 0, (x / _unit(f, 0), y / _unit(f, 1), z / _unit(f, 2)), _TOLERANCE, calm, dt)
    for row in (0, 3):
        steady &= _is_steady(s, 3 + row, vec_at(frame.centripetal, row), _TOLERANCE, calm, dt)
    steady &= f.sensors.geometry.sees_rotation != 0 and not is_falling(f, vec_at(frame.force, 0))
    unit = math.sqrt(f.sensors.geometry.noise[FORCE + 2, FORCE + 2])
    steady &= _is_steady(
        s, BIASES, scale(1.0 / unit, vec_at(frame.force, 0)), _FORCE_TOLERANCE / unit, calm, dt
    )
    s.steady_for, s.steady_frames = (s.steady_for + dt, s.steady_frames + 1) if steady else (0.0, 0)
    _let_biases_follow_force(f, dt)
    s.unturning = steady and _is_unturning(f)
    if steady and f.sign.held and not (s.agrees or f.modes.aligning):  # the start of a slow turn
        s.unturning, s.steady_for, s.steady_frames = False, 0.0, 0
    f.levelling.turned |= f.levelling.frames > 0 and not s.unturning
    f.rest.turns_unseen = not s.unturning or s.steady_for < _SETTLES_IN


@compiled
def _is_unturning(f: Still) -> bool:
    s, w, misfit = f.stillness, estimate(f, RATE), 0.0
    for i in range(BIASES):
        unit, k = _unit(f, i), bias_place(f, i)
        misfit += (s.mean[i] - f.x[k] / unit) ** 2 / (_variance_of_mean(f) + variance_of(f, k) / unit**2)
    s.agrees = misfit < _GATE and dot(w, w) < 0.5 * _GATE * max(variances(f, RATE))
    up = vec_at(s.slow_force, 0)
    patience = _TURN_PATIENCE if abs(dot(w, up)) > _UPRIGHT * norm(w) * norm(up) else _PATIENCE
    if _shows_turn(f, up) or _shows_turn(f, w):
        return False
    return s.agrees != 0 or f.modes.aligning != 0 or not s.opened or s.steady_for > patience


@compiled
def _variance_of_mean(f: Still) -> float:
    s = f.stillness
    return max(1.0, 0.5 * max(vec_at(s.vibration, 0))) / s.steady_frames + f.period / _MEMORY


@compiled
def _shows_turn(f: Still, axis: Vec) -> bool:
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
def _let_biases_follow_force(f: Still, dt: float) -> None:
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
    if f.motion_noise and f.sensors.geometry.sees_rotation and not f.modes.aligning:
        variance = _GAIN_SHARE**2 * f.centripetal_variance * min(stride / f.gravity, s.since_stride)
        for i in range(3):
            widen_state(f, f.at.accel_bias + i, variance * f.sensors.geometry.noise[i, i])
        for i in range(BIASES):
            widen_state(f, bias_place(f, i), variance * _unit(f, i) ** 2)
    put_vec(s.last_stride, 0, vec_at(s.slow_force, 0))
    s.since_stride = 0.0


@compiled
def _open(f: Still) -> None:
    """A run from a given pose is taken to start at rest, unless its first readings prove otherwise."""
    s = f.stillness
    s.opened = not s.unturning or s.steady_for >= _SETTLES_IN
    if s.unturning:
        seat(f, ZERO, mat_scale(_CREEP**2, IDENTITY))
    else:
        f.following_sign = False


@compiled
def _hold_still(f: Still, dt: float) -> None:
    """Update from a rest, if this is one."""
    s, r = f.stillness, f.rest
    if not (s.opened or f.modes.aligning):
        _open(f)
    s.opened |= f.modes.aligning
    was_held = f.sign.held
    # While fixes come, they know better than steady readings whether the body moves.
    moving = is_aided(f.modes) and not (is_at_rest(f.modes) or f.modes.aligning)
    f.sign.held = (
        s.steady_for >= _SETTLES_IN and s.unturning and (f.modes.aligning or r.zero_rate) and not moving
    )
    if not f.sign.held:
        if was_held:
            set_resting(f.modes, False)
            widen(f, RATE, scale(_ONSET**2, (_unit(f, 0) ** 2, _unit(f, 1) ** 2, _unit(f, 2) ** 2)))
        return
    s.resting_frames = min(s.steady_frames, int(1.0 / _variance_of_mean(f)) + 1)
    for i in range(BIASES):
        s.resting[i] = s.mean[i]
    variance = _CREEP**2 / dt
    if s.agrees and not f.modes.aligning:
        term(f, RATE, IDENTITY)
        innovate(f, scale(-1.0, estimate(f, RATE)))
        correct(f, (variance, variance, variance))
        return
    admit_wrong_rate(f, latest(f, RATE), s.steady_for)
    seat(f, ZERO, mat_scale(variance, IDENTITY))
    for i in range(BIASES):
        forget(f, bias_place(f, i), 1, _variance_of_mean(f) * _unit(f, i) ** 2)
        f.x[bias_place(f, i)] = s.mean[i] * _unit(f, i)


@entry
def take_rate(f: Still) -> None:
    """All that a frame says of the rate, without gyros."""
    _watch_turning(f, f.dt)
    s = f.stillness
    s.noise_met += min(1.0, f.dt / _MEMORY) * (max(f.frame.misfit, s.vibration[0]) - s.noise_met)
    follow_sign(f, f.dt)
    _hold_still(f, f.dt)
