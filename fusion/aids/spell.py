"""A spell of steady readings, and the noise that they show."""

from typing import NamedTuple

from arraynav.fusion.aids.rest_state import Rest, Resting
from arraynav.fusion.core.error_state import latest, stated_variances
from arraynav.fusion.core.layout import VELOCITY
from arraynav.fusion.core.modes.state import ANY_SPEED, DECISIVE, unmodelled_tilt
from arraynav.fusion.core.window import BLOCK_S, BLOCKS, GYRO_AXES, block_at, of_block_mean, pooled
from arraynav.fusion.maths.algebra import dot, sub, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.sensors.geometry import FORCE
from arraynav.fusion.sensors.reduction import GYRO

AGREES = 18.0  # squared deviations on three axes, which chance passes once in 2000 tries
TREND = 1.0  # seconds: sway beyond the noise may be a slow motion, whose size is its slope times this
SETTLING = 0.01  # m/s2, and
STEADY_RATE = 5e-4  # rad/s: what steady readings may wander by, beyond their noise
_STATED_SHARE = 0.1  # of the stated variance: the least noise that is believed, for readings that round alike
_SPELL_MEMORY = 60.0  # seconds, over which a sensor's own drift does not end a spell


class Noise(NamedTuple):
    """Variances of one block's mean reading, on one axis."""

    sway: float  # as measured in the window
    white: float  # what vibration alone would give
    stated: float


@compiled
def noise_of(f: Resting, first: int) -> Noise:
    w = f.window
    stated = f.sensors.geometry.noise[FORCE + 2, FORCE + 2]
    if first == GYRO_AXES:
        stated = 1.0 / f.sensors.total_weight[GYRO] if f.has_gyro else 0.0
    stated = of_block_mean(w, stated)
    white = max(of_block_mean(w, pooled(w.vibration, first)), _STATED_SHARE * stated)
    return Noise(pooled(w.sway, first), white, stated)


@compiled
def beyond_noise(noise: Noise) -> float:
    """The part of the sway that is surely motion."""
    return max(0.0, noise.sway - 3.0 * noise.white)


@compiled
def restlessness(noise: Noise, resting: float) -> float:
    """The sway's variance over a rest's, which has the sensor's own noise too."""
    return noise.sway / (resting * resting + min(noise.stated, noise.white))


@compiled
def test_variance(r: Rest, noise: Noise, sensor: int) -> float:
    """The variance to test a reading with: what has been measured of it."""
    return max(noise.sway, r.scatter[sensor], _STATED_SHARE * noise.stated)


@compiled
def update_variance(r: Rest, noise: Noise, sensor: int) -> float:
    """The variance to measure with. The longer a spell has lasted, the less its sway can be a trend."""
    trend = beyond_noise(noise) * (TREND / BLOCK_S / (1.0 + r.steady_for / TREND)) ** 2
    return max(test_variance(r, noise, sensor), noise.stated) + trend


@compiled
def follow_spell(f: Resting, force: Noise, gyro: Noise) -> None:
    r, w, block = f.rest, f.window, block_at(f.window, 1)
    steady, changes = w.whole > 1, (0.0, 0.0)
    for sensor, noise, least in ((0, force, SETTLING), (1, gyro, STEADY_RATE)):
        change = sub(vec_at(block.mean, 3 * sensor), vec_at(r.steady_mean, 3 * sensor))
        # The window's vibration may still hold the motion before this block.
        white = min(noise.white, 2.0 * of_block_mean(w, pooled(block.vibration, 3 * sensor)) + noise.stated)
        steady &= dot(change, change) < AGREES * (white + least * least) or not (f.has_gyro or sensor == 0)
        changes = changes[1], min(dot(change, change) / 3.0, 3.0 * white)
    r.steady_for = r.steady_for + block.seconds if steady else 0.0
    share = block.seconds / (min(r.steady_for, _SPELL_MEMORY) + block.seconds)
    for i in range(6):
        r.steady_mean[i] += share * (block.mean[i] - r.steady_mean[i])
    for sensor in range(2):
        r.scatter[sensor] += share * ((changes[sensor] if steady else 0.0) - r.scatter[sensor])
    r.rested &= steady
    r.cruising &= steady
    r.turning &= steady


@compiled
def is_opening(f: Resting) -> bool:
    """Whether the readings have been steady from the first frame, and no fix has refuted a rest."""
    w = f.window
    return f.rest.steady_for > (w.closed - BLOCKS - 0.5) * block_at(w, 1).seconds and not f.rest.taken_back


@compiled
def unmodelled_speed(f: Resting, tilt: float) -> float:
    """The variance that errors outside the model may have added to the velocity, given this error of tilt."""
    m = f.modes
    if not f.rest.travels:
        return ANY_SPEED**2
    seconds = m.unconfirmed_for - f.rest.steady_for if f.rest.cruising else m.unconfirmed_for
    return (0.5 * f.gravity * seconds) ** 2 * (min(unmodelled_tilt(m), 1.0) ** 2 + tilt * tilt)


@compiled
def is_travelling(f: Resting) -> bool:
    """Whether the body surely has a velocity."""
    v = latest(f, VELOCITY)
    unsure = max(stated_variances(f, VELOCITY)) + unmodelled_speed(f, 0.0)
    return f.rest.cruising != 0 or dot(v, v) > DECISIVE * (unsure + SETTLING**2)
