"""Tracks the clock of each chip, from ages that are only seen relative to one another.

A chip's age, in periods, is the fractional part of a phase that slips at a steady rate against the board's
clock. Each chip has a two-state Kalman filter for phase and slip. Near the edge of the sawtooth there are two
hypotheses, wrapped or not, weighed by the prior and by the frame. The frames in which chips really wrap are
the only evidence of the phase that all of them share, which one more two-state filter follows.
"""

import math

import numpy as np

from arraynav.fusion.maths.jit import Record, compiled

UNIFORM = 1 / 12
"""The variance of a phase about which nothing is known."""

# Random walks, per second: of a phase, of one chip's slip, and of the slip that temperature gives them all.
_PHASE_WALK = 0.01**2
_SLIP_WALK = 0.003**2
_SHARED_SLIP_WALK = 0.005**2
# Periods a second, squared: 0.5% of a 1 kHz chip's clock.
_MAX_SLIP_VAR = 5.0**2
# An age is never seen better than this: the readings are not quite linear over one period.
_SEEN_FLOOR = 0.03**2
# The errors of the seen ages stay alike for about this long.
_ERROR_MEMORY_S = 0.016
# Ages with less variance than this among the chips are all alike.
_ALIKE = 0.1 * UNIFORM
# A chip whose innovations keep one sign, at this mean in deviations, is given more freedom.
_STRAIN_LIMIT = 1.2
# One whose innovations have this mean square has locked on a false slip, and starts again.
_SCATTER_LIMIT = 3.0
# Beyond it the logistic function is 0 or 1, and the eighth power must not overflow.
_FLAT_LOGISTIC = 200.0
# Of a logistic distribution of unit deviation: sqrt(3) / pi.
_LOGISTIC_SCALE = 0.55
# Periods. The edge of the sawtooth is never taken to be sharper.
_LEAST_SOFTNESS = 0.002
# Natural logarithm of the odds against a wrap, bounded so that a clear frame can overturn them.
_LONGEST_ODDS = 20.0
# Deviations, beyond which a seen age counts for less.
_OUTLIER = 3.0
# An edge can give negative information; this bounds by how much a variance then grows, to 1 / 0.7.
_LEAST_DAMPING = 0.7
# Of each fresh frame in the mean of the innovations, which so spans about ten.
_STRAIN_SHARE = 0.1
# The same for their mean square, which needs more frames to be sure of.
_SCATTER_SHARE = 0.04
# A lagging chip's slip gets twice its deviation...
_LOOSEN = 4.0
# ...and this much more variance, in periods a second, squared, in case it had none left.
_LOOSEN_FLOOR = 0.01
# Long enough that ages which only pass each other do not count as alike.
_VARIETY_MEMORY_S = 0.15
# Deviations by which one frame may move the shared phase, since one false wrap moves every chip.
_LARGEST_SHARED_STEP = 1.5
# Periods: the half that an age can lie from the middle, and a margin for the estimate's error.
_LARGEST_LAG = 0.6


@compiled
def logistic(x: float) -> float:
    """Close to 1 / (1 + exp(-x)), in arithmetic that has vector instructions."""
    grown = 1.0 + min(abs(x), _FLAT_LOGISTIC) * (0.125 + min(abs(x), _FLAT_LOGISTIC) / 128)
    grown *= grown
    grown *= grown
    tail = 1.0 / (1.0 + grown * grown)
    return tail if x < 0.0 else 1.0 - tail


@compiled
def _grown(phase: float, cross: float, slip: float, dt: float, walk: float) -> tuple[float, float, float]:
    """A clock's covariance `dt` later. No phase is less known than a uniform one."""
    phase += dt * (2.0 * cross + dt * slip + _PHASE_WALK)
    cut, slip_cut = UNIFORM / max(phase, UNIFORM), _MAX_SLIP_VAR / max(slip + dt * walk, _MAX_SLIP_VAR)
    return cut * phase, cut * slip_cut * (cross + dt * slip), slip_cut * (slip + dt * walk)


@compiled
def advance(s: Record, dt: float) -> None:
    """Let the clocks run for `dt`, and find how likely each chip is to be across the nearest edge."""
    shared = _grown(s.shared_phase_var, s.shared_cross_var, s.shared_slip_var, dt, _SHARED_SLIP_WALK)
    s.shared_phase_var, s.shared_cross_var, s.shared_slip_var = shared
    periods = dt / s.period
    periods -= np.rint(periods)
    for k in range(s.count):
        phase = s.phase[k] + periods + dt * s.slip[k]
        phase -= np.floor(phase)
        own = _grown(s.phase_var[k], s.cross_var[k], s.slip_var[k], dt, _SLIP_WALK)
        s.phase[k] = phase
        s.phase_var[k], s.cross_var[k], s.slip_var[k] = own
        # The logistic distribution of this scale has the phase's deviation.
        softness = _LOGISTIC_SCALE * math.sqrt(own[0] + shared[0]) + _LEAST_SOFTNESS
        chance = logistic((abs(phase - 0.5) - 0.5) / softness)
        s.softness[k] = softness
        s.expected_wrap[k] = s.wrap[k] = math.copysign(chance, phase - 0.5)


@compiled
def _mean_age(s: Record) -> tuple[float, float]:
    """What to add to the relative ages to match the clocks, and its variance."""
    total = offset = 0.0
    for k in range(s.count):
        wrap = abs(s.wrap[k])
        weight = 1.0 / (s.phase_var[k] + s.seen_variance[k] + _SEEN_FLOOR + wrap * (1.0 - wrap))
        total += weight
        offset += weight * (s.phase[k] - s.wrap[k] - s.seen_age[k])
    return offset / total, 1.0 / total


@compiled
def observe(s: Record, dt: float) -> None:
    """Take in `seen_age`: each chip's age less an unknown common one, with `seen_variance`."""
    mean, mean_var = _mean_age(s)
    for k in range(s.count):
        side = math.copysign(1.0, s.phase[k] - 0.5)
        miss = s.seen_age[k] + mean - s.phase[k]
        spread = s.phase_var[k] + s.seen_variance[k] + _SEEN_FLOOR + mean_var
        prior_odds = max((abs(s.phase[k] - 0.5) - 0.5) / s.softness[k], -_LONGEST_ODDS)
        s.wrap[k] = side * logistic(prior_odds - (miss * side + 0.5) / spread)
    mean, _ = _mean_age(s)
    score = information = 0.0
    # Frames closer together than their errors' memory are worth less each.
    fresh = min(1.0, dt / _ERROR_MEMORY_S)
    pace = math.sqrt(fresh)
    for k in range(s.count):
        before, after = abs(s.expected_wrap[k]), abs(s.wrap[k])
        doubt = after * (1.0 - after)
        phase_var, cross_var, slip_var = s.phase_var[k], s.cross_var[k], s.slip_var[k]
        miss = s.seen_age[k] + mean - s.phase[k] + s.wrap[k]
        spread = phase_var + s.seen_variance[k] + _SEEN_FLOOR
        deviations = max(-_OUTLIER, min(_OUTLIER, miss / math.sqrt(spread + doubt)))
        # Slope and curvature of the log-likelihood: from the ramp, whose outliers count for less...
        inverse = 1.0 / max(spread + _SEEN_FLOOR * (1.0 / fresh - 1.0), miss * miss / _OUTLIER**2)
        slope, curvature = miss * inverse, inverse * max(0.0, 1.0 - doubt * inverse)
        # ...and from the edge, where the frame says whether the chip has wrapped.
        sharpness = 1.0 / s.softness[k]
        edge_slope = (s.wrap[k] - s.expected_wrap[k]) * sharpness
        edge_curvature = (before * (1.0 - before) - doubt) * sharpness * sharpness
        score += edge_slope
        information += edge_curvature
        left = 1.0 - curvature * phase_var
        damping = left * left / max(1.0 + left * phase_var * edge_curvature, _LEAST_DAMPING)
        slope += edge_slope * (1.0 - inverse * phase_var) * damping
        curvature += edge_curvature * damping
        s.phase[k] += phase_var * slope
        s.slip[k] += cross_var * slope
        strain = s.strain[k] + _STRAIN_SHARE * pace * (deviations - s.strain[k])
        s.scatter[k] += _SCATTER_SHARE * pace * (deviations * deviations - s.scatter[k])
        lagging = abs(strain) > _STRAIN_LIMIT
        slip_var -= curvature * cross_var * cross_var
        s.strain[k] = 0.0 if lagging else strain
        s.slip_var[k] = _LOOSEN * slip_var + _LOOSEN_FLOOR if lagging else slip_var
        s.cross_var[k] = cross_var * (1.0 - curvature * phase_var)
        s.phase_var[k] = phase_var * (1.0 - curvature * phase_var) + (miss * miss if lagging else 0.0)
    _move_together(s, score, information)
    _restart_lost(s)
    _centre_if_alike(s, dt)


@compiled
def _centre_if_alike(s: Record, dt: float) -> None:
    """Chips that sample together would wrap together, unseen. Their shared phase must not be made up."""
    age = square = slip = 0.0
    for k in range(s.count):
        age += s.phase[k] - s.wrap[k]
        square += (s.phase[k] - s.wrap[k]) ** 2 + s.phase_var[k]
        slip += s.slip[k]
    age, square, slip = age / s.count, square / s.count, slip / s.count
    s.variety += dt / (dt + _VARIETY_MEMORY_S) * (square - age * age - s.variety)
    if s.variety < _ALIKE:
        for k in range(s.count):
            s.phase[k] += 0.5 - age - s.wrap[k]
            s.slip[k] -= slip
            s.wrap[k] = 0.0
        s.shared_phase_var, s.shared_cross_var, s.shared_slip_var = _ALIKE, 0.0, 1.0


@compiled
def _restart_lost(s: Record) -> None:
    # Counted first, since a masked vector store is slow even where it stores nothing.
    lost = 0
    for k in range(s.count):
        lost += s.scatter[k] > _SCATTER_LIMIT
    for k in range(s.count if lost else 0):
        if s.scatter[k] > _SCATTER_LIMIT:
            s.phase_var[k], s.slip_var[k] = UNIFORM, _MAX_SLIP_VAR
            s.slip[k] = s.cross_var[k] = s.scatter[k] = 0.0


@compiled
def _move_together(s: Record, score: float, information: float) -> None:
    """Update the phase and slip that all chips share."""
    phase_var, cross_var = s.shared_phase_var, s.shared_cross_var
    damping = 1.0 / max(1.0 + phase_var * information, _LEAST_DAMPING)
    most = _LARGEST_SHARED_STEP / math.sqrt(phase_var)
    slope = max(-most, min(most, score * damping))
    for k in range(s.count):
        s.phase[k] += phase_var * slope
        s.slip[k] += cross_var * slope
    s.shared_slip_var -= (1.0 - damping) * cross_var * cross_var / phase_var
    s.shared_cross_var *= damping
    s.shared_phase_var *= damping


@compiled
def lags(s: Record) -> None:
    """Each chip's expected age less half a period. It tends to zero as the phase becomes unknown."""
    mean = 0.0
    for k in range(s.count):
        known = max(0.0, 1.0 - s.phase_var[k] / UNIFORM)
        s.lag[k] = known * (s.phase[k] - s.wrap[k] - 0.5)
        mean += s.lag[k]
    # Left alone, the mean age of N chips has the variance UNIFORM / N: a worse estimate must not replace it.
    excess = mean * s.shared_phase_var / (UNIFORM + s.count * s.shared_phase_var)
    for k in range(s.count):
        s.lag[k] = max(-_LARGEST_LAG, min(_LARGEST_LAG, s.lag[k] - excess))
