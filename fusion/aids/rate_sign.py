"""Keeps the rate's sign right without gyros.

The centripetal acceleration is the same for w and -w. To a flat layout it is also the same for their mirror
images in its plane. So there are four hypotheses, each a three-state filter of the rate: one that shadows the
main filter, and three rivals. When the rate changes, only the true one agrees with the angular acceleration.
A rival that predicts clearly better than the shadow gives the main filter its rate.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from arraynav.fusion.aids.centripetal import (
    BIASES,
    Centripetal,
    Fit,
    bias_place,
    bias_variance,
    couple,
    fit_rate,
    form,
    measured,
    measurement_noise,
    update_centripetal,
)
from arraynav.fusion.core.error_state import latest
from arraynav.fusion.core.kalman import covariance_of, variances, widen_state
from arraynav.fusion.core.layout import RATE
from arraynav.fusion.core.modes.rate import admit_wrong_rate, seat
from arraynav.fusion.core.process_noise import LASTING, rate_noise
from arraynav.fusion.core.propagation import angular_acceleration
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    diagonal,
    dot,
    inverse,
    mat_at,
    mat_mix,
    mat_scale,
    matmul,
    mix,
    norm,
    put_mat,
    put_vec,
    scale,
    sub,
    trace,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import Matrix, Vector, floats, records
from arraynav.fusion.sensors.array import Array
from arraynav.fusion.sensors.geometry import ANGULAR_ACCELERATION, of_products_jacobian

HYPOTHESES = 4

# Evidence is a difference of squared misfits: twice the logarithm of a likelihood ratio.
_SURE = 25.0
_MOST = 2.0 * _SURE  # a rival that is this far behind starts again from the filter's mirror image
_MOST_IN_A_FRAME = 8.0
# Chance adds about one to it for each radian turned, so it fades.
_MEMORY_ANGLE = 6.0  # radians
_MEMORY_TIME = 10.0  # seconds
_RECENT, _OLDER = 0.1, 0.5  # seconds
_CHANGED = 40.0  # squared deviations
_MOST_BIAS = 1.0  # squared deviations
_DISTINCT = 16.0  # squared deviations between two rates
_APART = 0.25  # of the rate: a rival nearer than this is no matter of sign
_UNKNOWN_RATE = 3.0  # rad/s
_UNEXPLAINED = 60.0  # squared deviations of the measurements from the filter's rate,
_UNEXPLAINED_FOR = 0.3  # and for so many seconds, before the rate is found afresh


class Hypothesis:
    mirror: Matrix
    rate: Vector
    cov: Matrix
    behind: float  # the evidence against it, beside the shadow


class Sign:
    bank: Annotated[Sequence[Hypothesis], records(Hypothesis, HYPOTHESES)]
    settled: bool
    reseated: bool  # whether the bank has to start again from the filter's rate
    coasted: Vector  # the rate by integration alone, since the sign was last known
    coasted_variance: float
    means: Annotated[np.ndarray, floats(2, 6)]  # of the centripetal measurements: recent, and older
    doubted_for: float
    trusted_biases: Annotated[np.ndarray, floats(BIASES)]
    unexplained_for: float
    time_ns: int
    held: bool  # whether a rest holds the rate at zero
    blind: bool  # whether the sensors in use could not see some rotation


class Signed(Centripetal):
    sign: Sign


def mirrors(array: Array) -> np.ndarray:
    """(4, 3, 3): what turns the rate into each hypothesis. The plane is the best fit to the sensors."""
    offsets = array.positions - array.centre
    normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
    reflection = np.eye(3) - 2.0 * np.outer(normal, normal)
    return np.array([np.eye(3), -np.eye(3), reflection, -reflection])


@compiled
def follow_sign(f: Signed, dt: float) -> None:
    """Give this frame's centripetal measurements to the filter and the bank. It also runs while aligning."""
    s = f.sign
    stale = not f.following_sign or (f.time_ns - s.time_ns) * 1e-9 > 1.5 * dt
    blind = not f.sensors.geometry.sees_rotation
    stale |= s.blind and not blind
    s.time_ns, f.following_sign, s.blind = f.time_ns, True, blind
    couple(f, True)
    if stale:
        size = math.sqrt(_unexplained(f, ZERO))
        seat(f, ZERO, mat_scale(_blur(f, size + 2.0 * math.sqrt(1.0 + bias_variance(f))), IDENTITY))
        for row in range(6):
            s.means[0, row] = s.means[1, row] = f.frame.centripetal[row]
        _doubt(s)
        s.unexplained_for, f.rate_renewal = _UNEXPLAINED_FOR, 1.0
    else:
        if not f.modes.aligning:
            update_centripetal(f, dt)
        _weigh(f, dt)
    _find_afresh(f, dt)
    _judge(f, dt)


@compiled
def _doubt(s: Sign) -> None:
    s.settled, s.coasted_variance, s.reseated = False, math.inf, True


@compiled
def _blur(f: Signed, size: float) -> float:
    """The squared rate whose measurements are no larger than `size`, about the axis that is seen worst."""
    u, weakest = f.sensors.geometry.centripetal, math.inf
    for axis in range(3):
        weakest = min(weakest, norm((u[0, axis], u[1, axis], u[2, axis])))
    return min(size / weakest, _UNKNOWN_RATE**2)


@compiled
def _step_noise(f: Signed, dt: float, wdot0: Vec, wdot1: Vec) -> Mat:
    """For a filter of the rate alone, to which the bias of wdot is a lasting noise."""
    lasting = diagonal(variances(f, f.at.angular_acceleration_bias))
    return mat_mix(1.0, rate_noise(f, dt, ZERO, wdot0, wdot1), LASTING * dt, lasting)


@compiled
def _advance(f: Signed, w: Vec, covariance: Mat, dt: float) -> Fit:
    """One step of a filter of the rate alone, which borrows the main filter's biases."""
    wdot0 = angular_acceleration(f, f.previous, w)
    wdot1 = angular_acceleration(f, f.frame, mix(1.0, w, dt, wdot0))
    a = mat_scale(-dt, of_products_jacobian(f.sensors.geometry.coupling, ANGULAR_ACCELERATION, w))
    transition = mat_mix(1.0, IDENTITY, 1.0, matmul(a, mat_mix(1.0, IDENTITY, 0.5, a)))
    carried = matmul(matmul(transition, covariance), transpose(transition))
    w = mix(1.0, w, 0.5 * dt, add(wdot0, wdot1))
    # Once the filter runs, its rate and biases err together, and little of that shows in a measurement.
    bias = bias_variance(f) if f.modes.aligning else min(bias_variance(f), _MOST_BIAS)
    noise = measurement_noise(f, w) + bias * max(1.0, LASTING / dt)
    return fit_rate(f, w, mat_mix(1.0, carried, 1.0, _step_noise(f, dt, wdot0, wdot1)), noise, LASTING / dt)


@compiled
def _is_changing(f: Signed, dt: float) -> bool:
    """Whether the centripetal measurements' recent mean has left their older one."""
    recent, older = f.sign.means[0], f.sign.means[1]
    share, change = min(1.0, dt / _RECENT), 0.0
    for row in range(6):
        recent[row] += share * (f.frame.centripetal[row] - recent[row])
        older[row] += min(1.0, dt / _OLDER) * (f.frame.centripetal[row] - older[row])
        change += (recent[row] - older[row]) ** 2
    return change > _CHANGED * (share / (2.0 - share) * f.frame.misfit + min(bias_variance(f), 0.1))


@compiled
def _weigh(f: Signed, dt: float) -> None:
    """Advance the bank, and let a rival win if it is far enough ahead."""
    s = f.sign
    kept = math.exp(-dt * (norm(latest(f, RATE)) / _MEMORY_ANGLE + 1.0 / _MEMORY_TIME))
    changing = _is_changing(f, dt)
    best, shadow_cost, shadow_volume = 0, 0.0, 1.0
    for k in range(HYPOTHESES):
        h = s.bank[k]
        rate, covariance, cost, volume = _advance(f, vec_at(h.rate, 0), mat_at(h.cov, 0, 0), dt)
        put_vec(h.rate, 0, rate)
        put_mat(h.cov, 0, 0, covariance)
        if k == 0:
            shadow_cost, shadow_volume = cost, volume
            if f.modes.aligning:
                seat(f, rate, covariance)
            continue
        # What even the better of the two cannot explain shows that the noise is understated.
        lead = (cost - shadow_cost) / max(1.0, min(cost, shadow_cost) / 6.0) + math.log(
            volume / shadow_volume
        )
        shadow = vec_at(s.bank[0].rate, 0)
        if not changing and norm(add(rate, shadow)) < 2.0 * _APART * norm(shadow):
            lead = 0.0  # a steady turn reads the same either way round, so any lead is chance
        h.behind = kept * h.behind + max(-_MOST_IN_A_FRAME, min(lead, _MOST_IN_A_FRAME))
        if h.behind < s.bank[best].behind:
            best = k
    winner = s.bank[best]
    if winner.behind < -0.5 * _SURE:
        s.settled, s.coasted_variance, s.unexplained_for = False, math.inf, 0.0
    s.doubted_for = s.doubted_for + dt if winner.behind < 0.0 or not s.settled else 0.0
    if not (changing and s.doubted_for):
        for i in range(BIASES):
            s.trusted_biases[i] = f.x[bias_place(f, i)]
    if winner.behind < -_SURE:
        # Since the doubt began, the biases have been explaining the wrong rate.
        for i in range(BIASES):
            k = bias_place(f, i)
            widen_state(f, k, 2.0 * (f.x[k] - s.trusted_biases[i]) ** 2)
        covariance = mat_mix(1.0, mat_at(winner.cov, 0, 0), 1.0, covariance_of(f, RATE, RATE))
        _give_way(f, vec_at(winner.rate, 0), covariance, s.doubted_for)


@compiled
def _give_way(f: Signed, w: Vec, covariance: Mat, wrong_for: float) -> None:
    """Take another rate, and admit what the old one may have done to the pose in `wrong_for` seconds."""
    admit_wrong_rate(f, sub(w, latest(f, RATE)), wrong_for)
    seat(f, w, mat_scale(2.0, covariance))
    _doubt(f.sign)
    f.sign.doubted_for = f.sign.unexplained_for = 0.0


@compiled
def _unexplained(f: Signed, w: Vec) -> float:
    total = 0.0
    for row in range(6):
        total += (measured(f, row) - dot(w, apply(form(f, row), w))) ** 2
    return total


@compiled
def _find_afresh(f: Signed, dt: float) -> None:
    """If the filter's rate has not explained the measurements for a while, look for one that does.

    This is how a turn is found that was under way at the start: at w = 0 the measurements have no gradient.
    """
    s, w = f.sign, latest(f, RATE)
    noise = measurement_noise(f, w) + bias_variance(f)
    misfit = _unexplained(f, w)
    s.unexplained_for = s.unexplained_for + dt if misfit > _UNEXPLAINED * noise else 0.0
    if s.unexplained_for < _UNEXPLAINED_FOR:
        return
    guess = _rough_rate(f)
    size2 = dot(guess, guess)
    if not size2 > 0.0:
        return
    found = scale(math.copysign(1.0, dot(guess, w)), guess)
    for _ in range(3):
        found = fit_rate(f, found, mat_scale(0.03 * size2, IDENTITY), noise, 0.0)[0]
    if _unexplained(f, found) < 0.25 * misfit:
        # Across a flat layout's axis only the square is seen, and the frames to come will bound it too.
        blur = _blur(f, math.sqrt(noise)) / 32.0 + 0.25 * _blur(f, math.sqrt(bias_variance(f)))
        covariance = fit_rate(f, found, mat_scale(blur, IDENTITY), noise, 0.0)[1]
        _give_way(f, found, covariance, s.unexplained_for if dt else 0.0)


@compiled
def _rough_rate(f: Signed) -> Vec:
    """The direction in which a small rate explains the most, at the size that explains the most."""
    gradient = diagonal(ZERO)
    for row in range(6):
        gradient = mat_mix(1.0, gradient, measured(f, row), form(f, row))
    # Shifted to be positive and squared repeatedly, a symmetric matrix tends to its top eigenvector's square.
    power = mat_mix(1.0, gradient, math.sqrt(trace(matmul(gradient, gradient))), IDENTITY)
    for _ in range(12):
        power = mat_scale(1.0 / trace(power) ** 2, matmul(power, power))
    direction = power[0] if power[0][0] > 0.3 else power[1] if power[1][1] > 0.3 else power[2]
    squares = 0.0
    for row in range(6):
        squares += dot(direction, apply(form(f, row), direction)) ** 2
    return scale(math.sqrt(max(0.0, dot(direction, apply(gradient, direction))) / squares), direction)


@compiled
def _renew_rivals(s: Sign, afresh: bool) -> bool:
    """Mirror the shadow into each rival that has lost or merged with it. Returns whether all are beaten."""
    w, covariance = vec_at(s.bank[0].rate, 0), mat_at(s.bank[0].cov, 0, 0)
    information = inverse(covariance)
    afresh |= not dot(w, apply(information, w)) > 0.25 * _DISTINCT
    beaten = True
    for k in range(1, HYPOTHESES):
        h = s.bank[k]
        gap = sub(vec_at(h.rate, 0), w)
        apart = dot(gap, apply(information, gap)) > 0.25 * _DISTINCT and norm(gap) > _APART * norm(w)
        if afresh or h.behind > _MOST or not apart:
            mirror = mat_at(h.mirror, 0, 0)
            put_vec(h.rate, 0, apply(mirror, w))
            put_mat(h.cov, 0, 0, matmul(matmul(mirror, covariance), mirror))
            h.behind = 0.0 if afresh else _MOST
        beaten &= h.behind > _SURE
    return beaten


@compiled
def _judge(f: Signed, dt: float) -> None:
    """Start the beaten rivals again, and decide whether the sign is known."""
    s, w, covariance = f.sign, latest(f, RATE), covariance_of(f, RATE, RATE)
    # A rate within its own deviation of zero has no sign, and its covariance says so.
    signed = dot(w, apply(inverse(covariance), w)) > _DISTINCT
    shadow = s.bank[0]
    gap = sub(vec_at(shadow.rate, 0), w)
    if s.reseated or s.held or not dot(gap, apply(inverse(mat_at(shadow.cov, 0, 0)), gap)) < _DISTINCT:
        put_vec(shadow.rate, 0, w)
        put_mat(shadow.cov, 0, 0, covariance)
    beaten = _renew_rivals(s, s.reseated or not signed)
    s.reseated = False
    if s.settled or s.held:
        put_vec(s.coasted, 0, w)
        s.coasted_variance = trace(covariance)
    else:
        wdot = angular_acceleration(f, f.frame, w)
        put_vec(s.coasted, 0, mix(1.0, vec_at(s.coasted, 0), dt, wdot))
        s.coasted_variance += trace(_step_noise(f, dt, wdot, wdot))
    carried = 4.0 * dot(vec_at(s.coasted, 0), w) > _SURE * s.coasted_variance / 3.0
    s.settled = signed and (s.settled or beaten or carried)
    f.sign_ambiguous = signed and not s.settled
    if not signed:
        s.doubted_for = 0.0
