"""The modes themselves, and what is known against the estimate."""

import math
from typing import TYPE_CHECKING, Annotated

import numpy as np

from arraynav.fusion.core.heading_search import HeadingSearch
from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import variance_of, widen, widen_state
from arraynav.fusion.core.layout import ATTITUDE, POSITION, VELOCITY
from arraynav.fusion.core.levelling import Levelling
from arraynav.fusion.core.modes.reasons import REASONS
from arraynav.fusion.maths.algebra import ZERO, Vec, dot, put_vec, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.records import Vector, floats, integers

AIDED_FOR = 2.0  # seconds after a measurement
ANY_SPEED = 30.0  # m/s
WALKING = 1.0  # m/s: the deviation of the velocity at a start, until fixes say that it may be anything
LINEAR_TILT = 0.3  # radians: a larger error is levelled away, since an update would not find it
DECISIVE = 25.0  # squared deviations, which chance reaches once in 60,000 tries on three axes
LOG = 16  # the newest resets, for whoever reports them
SLIP = 0.02  # of each tilting turn: the error that a cheap gyro's scale adds, if the model leaves it out
_FALLING = 0.1  # of gravity


class Modes:
    aligning: bool
    resting: bool  # by the weight of the evidence
    standing: bool  # a foot, on the ground
    adrift: float  # above zero while the velocity is only being held: the mean square of the real one
    strayed: float  # the deviation of the position meanwhile
    position_lost: bool  # from then until it is next measured or set
    since_aided: float  # seconds since the position or the velocity was measured,
    since_world: float  # in the world's axes,
    since_fix: float  # and the position
    # How far the estimate may be off beyond its covariance, from the motion since it was last confirmed:
    tilted_by: Vector  # the turn of the last moments, in which vibration cancels
    tilting: float  # radians turned about level axes
    overloaded: bool  # whether the sensors lost track
    unconfirmed_for: float
    since_drift: float
    drifts: int  # in a row


class Findings:
    """What outlasts a start over."""

    anchored: bool  # whether the position is in the measurements' frame
    oriented: bool  # whether anything has been measured in the world's axes, so that the heading matters
    velocity_measured: bool  # whether the velocity is more than the convention of a start
    heading_known: bool
    heading_shown: bool  # by the motion, which then outweighs a source of headings
    heading_disputed: bool  # whether the motion has overturned one, and not yet shown another
    heading_by_course: bool  # whether it rests on the travel's being forward,
    reverses: bool  # and whether that has ever been wrong
    at_start: Annotated[np.ndarray, integers(2)]  # `anchored` and `heading_known`, as they were set up
    positions_set: int  # how often the position has been set, not reached
    checks_heading: bool  # a setting: whether a heading that is taken as known may be overturned
    first_shift: Vector  # what the first fix added to the position
    first_turn: float  # and what finding the heading added to that
    first_heading_found: bool
    resets: Annotated[np.ndarray, integers(len(REASONS))]
    log: Annotated[np.ndarray, integers(LOG, 2)]  # a ring of times and reasons
    logged: int


class Navigating(Inertial):
    modes: Modes
    findings: Findings
    levelling: Levelling
    search: HeadingSearch
    last_position: Vector  # as published
    last_orientation: Annotated[np.ndarray, floats(4)]
    if TYPE_CHECKING:  # `state.py` lays these over the fields that starting over renews
        words: np.ndarray
        words_at_start: np.ndarray


@compiled
def note_reset(f: Navigating, reason: int) -> None:
    found = f.findings
    found.resets[reason] += 1
    found.log[found.logged % LOG, 0], found.log[found.logged % LOG, 1] = f.time_ns, reason
    found.logged += 1


@compiled
def is_aided(m: Modes) -> bool:
    return m.since_aided <= AIDED_FOR


@compiled
def is_fixed(m: Modes) -> bool:
    return m.since_fix <= AIDED_FOR


@compiled
def is_seeking(found: Findings) -> bool:
    """Whether the heading matters, and is not known."""
    return found.oriented != 0 and not found.heading_known


@compiled
def is_at_rest(m: Modes) -> bool:
    return (m.resting != 0 or m.standing != 0) and not m.aligning


@compiled
def set_resting(m: Modes, resting: bool) -> None:
    m.resting = resting


@compiled
def set_standing(m: Modes, standing: bool) -> None:
    m.standing = standing


@compiled
def confirm(m: Modes) -> None:
    """Something outside the integration has agreed with the estimate."""
    m.tilting, m.overloaded, m.unconfirmed_for = 0.0, False, 0.0
    put_vec(m.tilted_by, 0, ZERO)


@compiled
def note_aiding(f: Navigating, block: int, in_world: bool) -> None:
    """The position or the velocity has been measured."""
    m = f.modes
    m.since_aided, f.findings.velocity_measured = 0.0, True
    m.since_world = 0.0 if in_world else m.since_world
    if block == POSITION:
        m.since_fix, m.position_lost = 0.0, False


@compiled
def unmodelled_tilt(m: Modes) -> float:
    """A deviation, in radians."""
    return math.pi if m.overloaded else SLIP * m.tilting


@compiled
def pass_time(f: Navigating, dt: float) -> None:
    m = f.modes
    m.since_aided += dt
    m.since_world += dt
    m.since_fix += dt
    m.since_drift += dt
    m.unconfirmed_for += dt


@compiled
def is_falling(f: Navigating, force: Vec) -> bool:
    return dot(force, force) < (_FALLING * f.gravity) ** 2


@compiled
def tilt_variance(f: Navigating) -> float:
    return max(variance_of(f, ATTITUDE), variance_of(f, ATTITUDE + 1))


@compiled
def keep_spread(f: Navigating) -> None:
    for block in (ATTITUDE, VELOCITY, POSITION):
        widen(f, block, vec_at(f.spread, block))
        put_vec(f.spread, block, ZERO)


@compiled
def doubt_sensors(f: Navigating, tilt: float) -> None:
    """The biases may have been explaining some other error, so learnt and nominal values stay open."""
    widen(f, ATTITUDE, (tilt * tilt, tilt * tilt, 0.0))
    for i in range(f.at.gyro_bias if f.has_gyro else f.at.accel_bias, f.at.sources):
        widen_state(f, i, max(0.0, f.prior[i] + f.x[i] ** 2 - variance_of(f, i)))
