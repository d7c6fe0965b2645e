"""The last half second of readings, as three blocks: their means, and how unsteady they are.

Two measures of unsteadiness serve every decision. Vibration is the change from frame to frame, which
integrates to almost nothing. Sway is the change from block to block, which is real motion.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from arraynav.fusion.maths.algebra import Vec, dot, mix, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import floats, records
from arraynav.fusion.sensors.reduction import Frame

BLOCKS = 3
BLOCK_S = 0.16  # three of them fit in the levelling, and one averages an engine's hum away
FORCE_AXES, GYRO_AXES = 0, 3
"""Where each sensor's channels begin."""

_TAPER_GAIN = 1.43  # of white noise's variance in a tapered mean, over that in a plain one
_DISTURBED = (0.06, 0.004)  # m/s and radians: more than a body at rest gains within one block
_CHANCE = 25.0  # times the variance that vibration gives that
_ACTIVITY_MEMORY = 2.0  # seconds


class WindowBlock:
    # Its taper keeps a hum out of the mean. Until the block closes, this and `vibration` are sums.
    mean: Annotated[np.ndarray, floats(6)]
    vibration: Annotated[np.ndarray, floats(6)]  # as the variance of one sample
    weight: float
    integral: Annotated[np.ndarray, floats(6)]
    moment: Annotated[np.ndarray, floats(6)]  # the integral, weighted by the time since the block began
    seconds: float
    frames: int


class Window:
    blocks: Annotated[Sequence[WindowBlock], records(WindowBlock, BLOCKS + 1)]  # a ring; one is being filled
    closed: int  # blocks so far
    whole: int  # of them, since readings were last missing or saturated
    last: Annotated[np.ndarray, floats(6)]
    # Over the closed blocks:
    mean: Annotated[np.ndarray, floats(6)]
    vibration: Annotated[np.ndarray, floats(6)]
    sway: Annotated[np.ndarray, floats(6)]  # the variance of their means
    activity: Annotated[np.ndarray, floats(6)]  # the recent mean square of a new block's distance from `mean`


@compiled
def block_at(w: Window, age: int) -> WindowBlock:
    """Age 0 is the block being filled, and 1 the newest closed one."""
    return w.blocks[(w.closed + BLOCKS + 1 - age) % (BLOCKS + 1)]


@compiled
def pooled(values: np.ndarray, first: int) -> float:
    """The mean over one sensor's three axes."""
    return (values[first] + values[first + 1] + values[first + 2]) / 3.0


@compiled
def of_block_mean(w: Window, variance: float) -> float:
    """The variance that white noise of this variance gives a block's mean."""
    return variance * min(1.0, _TAPER_GAIN / block_at(w, 1).frames)


@compiled
def follow_readings(w: Window, frame: Frame, dt: float, period: float) -> bool:
    """Take one frame. Returns whether it closed a block."""
    block, length = block_at(w, 0), max(BLOCK_S, 2.0 * period)
    middle = block.seconds + 0.5 * dt
    taper = max(middle * (length - middle), 0.01 * length * length) ** 2
    for i in range(6):
        value = frame.force[i] if i < GYRO_AXES else frame.gyro[i - GYRO_AXES]
        if dt > 0.0:
            area = 0.5 * dt * (value + w.last[i])
            block.mean[i] += taper * value
            block.vibration[i] += (value - w.last[i]) ** 2
            block.integral[i] += area
            block.moment[i] += area * middle
        w.last[i] = value
    if dt == 0.0:
        return False
    block.weight += taper
    block.seconds += dt
    block.frames += 1
    if block.seconds < length - 0.5 * dt:
        return False
    _close(w, block)
    return True


@compiled
def is_disturbed(w: Window, period: float) -> bool:
    """Whether a motion has begun in the block that is being filled."""
    block, disturbed = block_at(w, 0), False
    for sensor in range(2):
        gained = mix(1.0, vec_at(block.integral, 3 * sensor), -block.seconds, vec_at(w.mean, 3 * sensor))
        chance = _CHANCE * pooled(w.vibration, 3 * sensor) * block.seconds * period
        disturbed |= dot(gained, gained) > _DISTURBED[sensor] ** 2 + chance
    return disturbed


@compiled
def shift_force(w: Window, change: Vec) -> None:
    """The same motion now reads this much more, because other sensors are in use."""
    for i in range(3):
        w.mean[i] += change[i]
        w.last[i] += change[i]
        for age in range(BLOCKS + 1):
            block = block_at(w, age)
            block.mean[i] += change[i] * (1.0 if age else block.weight)
            block.integral[i] += change[i] * block.seconds
            block.moment[i] += change[i] * 0.5 * block.seconds**2


@compiled
def spoil(w: Window) -> None:
    """The block being filled holds readings that say nothing of steadiness."""
    w.whole = -1


@compiled
def _close(w: Window, block: WindowBlock) -> None:
    w.closed += 1
    w.whole += 1
    count, fresh = min(w.closed, BLOCKS), block_at(w, 0)
    share = max(1.0 / w.closed, min(1.0, block.seconds / _ACTIVITY_MEMORY))
    for i in range(6):
        block.mean[i] /= block.weight
        block.vibration[i] /= 2.0 * block.frames
        if w.closed > 1:
            w.activity[i] += share * ((block.mean[i] - w.mean[i]) ** 2 - w.activity[i])
        mean = vibration = sway = 0.0
        for age in range(1, count + 1):
            mean += block_at(w, age).mean[i] / count
            vibration += block_at(w, age).vibration[i] / count
        for age in range(1, count + 1):
            sway += (block_at(w, age).mean[i] - mean) ** 2 / (BLOCKS - 1)
        w.mean[i], w.vibration[i], w.sway[i] = mean, vibration, sway
        fresh.mean[i] = fresh.vibration[i] = fresh.integral[i] = fresh.moment[i] = 0.0
    fresh.weight, fresh.seconds, fresh.frames = 0.0, 0.0, 0
