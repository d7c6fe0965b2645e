"""Takes a rest back when the fixes show that it was travel.

A filter that holds the velocity at zero cannot learn otherwise. So while it does, a small rival follows the
fixes at any constant velocity.
"""

import math

from arraynav.fusion.aids.rest_evidence import by_velocity
from arraynav.fusion.aids.rest_state import Resting, Rival
from arraynav.fusion.core.error_state import latest
from arraynav.fusion.core.kalman import variance_of, variances
from arraynav.fusion.core.layout import POSITION, VELOCITY
from arraynav.fusion.core.modes.rests import take_back_rest
from arraynav.fusion.core.modes.state import ANY_SPEED, DECISIVE
from arraynav.fusion.core.window import BLOCK_S, BLOCKS
from arraynav.fusion.maths.algebra import ZERO, Vec, add, diagonal, even, put_vec, scale, squares, vec_at
from arraynav.fusion.maths.jit import compiled

PROVED = 4.0  # log odds: 50 to 1
REFUTED = 3.0  # log odds: 20 to 1 against it
VELOCITY_WALK = 1e-4  # (m/s)^2 a second, so that the rival stays awake to a creep that begins later
_WANDER = 0.03  # m/s for each metre of deviation: how fast a receiver's error may drift while it stands still
_CONTRADICTS = 16.0  # squared deviations
_SETTLED = 15.0  # seconds of agreeing fixes, after which the rest's legacy is borne out


@compiled
def open_rest(f: Resting, evidence: float) -> None:
    """Remember what was known before a rest. The velocity's `evidence` tells whether it is an assumption."""
    r, rival = f.rest, f.rest.rival
    assumed = evidence < PROVED or not r.has_rested
    if not r.unproved:
        r.lasted = 0.0
        for i in range(f.size):
            r.before[0, i], r.before[1, i] = f.x[i] + f.dx[0, i], variance_of(f, i)
        if not (r.has_rested or f.findings.velocity_measured):
            put_vec(r.before[1], VELOCITY, even(ANY_SPEED**2))
        put_vec(rival.velocity, 0, vec_at(r.before[0], VELOCITY))
        # The estimate has had its say. Only fixes are to refute the rest.
        unsure = add(vec_at(r.before[1], VELOCITY), vec_at(f.spread, VELOCITY))
        put_vec(rival.cov[2], 0, add(unsure, squares(vec_at(rival.velocity, 0))))
    r.unproved |= assumed
    rival.running, rival.time_ns = False, f.time_ns


@compiled
def witness_fix(f: Resting, position: Vec, variance: Vec, age: float) -> None:
    r, rival = f.rest, f.rest.rival
    if not (r.still_for and r.zero_velocity):
        return
    time_ns = f.time_ns - int(age * 1e9)
    dt = max(0.0, (time_ns - rival.time_ns) * 1e-9)
    if not rival.running:
        put_vec(rival.position, 0, position)
        put_vec(rival.cov[0], 0, variance)
        put_vec(rival.cov[1], 0, ZERO)
    elif not _follow(rival, position, variance, dt):
        rival.time_ns = time_ns
        return
    rival.running, rival.time_ns = True, time_ns
    velocity = vec_at(rival.velocity, 0)
    unsure = add(vec_at(rival.cov[2], 0), scale(_WANDER**2, variance))
    odds = by_velocity(velocity, diagonal(unsure), 0.0)
    if odds < -REFUTED:
        take_back(f, velocity, unsure, r.still_for, True)
    elif odds > PROVED:
        r.unproved = False
    elif r.unproved:
        for i in range(3):  # the rival may yet be right
            away = rival.position[i] - f.x[POSITION + i]
            f.floor[POSITION + i] = max(
                f.floor[POSITION + i], (away * away - rival.cov[0, i]) / (1.0 + math.exp(odds))
            )


@compiled
def _follow(rival: Rival, position: Vec, variance: Vec, dt: float) -> bool:
    """Returns whether the fix was used. One that has jumped is no sign of travel."""
    p, distance = rival.cov, 0.0
    for i in range(3):
        rival.position[i] += dt * rival.velocity[i]
        p[0, i] += dt * (2.0 * p[1, i] + dt * p[2, i])
        p[1, i] += dt * p[2, i]
        p[2, i] += dt * VELOCITY_WALK
        distance += (position[i] - rival.position[i]) ** 2 / (p[0, i] + variance[i])
    if distance > DECISIVE:
        put_vec(rival.position, 0, position)
        put_vec(p[0], 0, variance)
        put_vec(p[1], 0, ZERO)
        return False
    for i in range(3):
        residual, total = position[i] - rival.position[i], p[0, i] + variance[i]
        rival.position[i] += residual * p[0, i] / total
        rival.velocity[i] += residual * p[1, i] / total
        p[2, i] -= p[1, i] * p[1, i] / total
        p[0, i], p[1, i] = p[0, i] * variance[i] / total, p[1, i] * variance[i] / total
    return True


@compiled
def question_rest(f: Resting, distance: float, seconds: float, agreed_for: float) -> None:
    """A rest that ended unproved is the first suspect when a fix, `seconds` after the last, disagrees."""
    r = f.rest
    if not r.unproved or r.still_for:
        return
    if distance > _CONTRADICTS and not agreed_for:  # one wild fix among good ones is no such evidence
        speed2 = add(vec_at(r.before[1], VELOCITY), squares(vec_at(r.before[0], VELOCITY)))
        take_back(f, latest(f, VELOCITY), add(speed2, variances(f, VELOCITY)), seconds, True)
    elif agreed_for > _SETTLED:
        r.unproved = False


@compiled
def take_back(f: Resting, velocity: Vec, variance: Vec, seconds: float, in_world: bool) -> None:
    r = f.rest
    take_back_rest(
        f, r.before, velocity, variance, max(r.lasted, BLOCKS * BLOCK_S), min(seconds, _SETTLED), in_world
    )
    r.unproved, r.still_for, r.rested, r.cruising, r.taken_back = False, 0.0, False, True, True
