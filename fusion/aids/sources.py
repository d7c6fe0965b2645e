"""What every kind of measurement shares: the queue, each source's record, and the measurement in hand."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.heading_search import measured_in_world
from arraynav.fusion.core.kalman import innovate, term
from arraynav.fusion.core.layout import SIZE, VELOCITY
from arraynav.fusion.core.modes.state import Navigating
from arraynav.fusion.maths.algebra import ZERO, Vec, mix, scale, sub, transpose, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.plug_in import PlugIn
from arraynav.fusion.maths.records import Matrix, Vector, integers, records

QUEUE = 256
SOURCES = 16
COUNTS = ("accepted", "rejected", "duplicate", "out_of_order", "late", "early", "invalid", "resets", "unused")
ACCEPTED, REJECTED, DUPLICATE, OUT_OF_ORDER, LATE, EARLY, INVALID, RESETS, UNUSED, AGAIN = range(
    len(COUNTS) + 1
)
"""What becomes of a measurement. `AGAIN` is no count: the estimate has been reset, and predicts anew."""
LEFT_OUT = 1e7
"""The deviation of an axis that is not measured."""


class OwnState(NamedTuple):
    """One that a source adds to the filter."""

    name: str
    std: float
    """At the start."""
    walk: float = 0.0
    """Its change in one second."""


class Kind(NamedTuple):
    name: str
    size: int
    """Its numbers: 1 or 3."""
    block: int
    """`POSITION` or `VELOCITY` if it holds that, `HEADING` for a heading, and otherwise `ABSENT`."""
    predict: PlugIn
    """Lists the Jacobian's terms for `f.in_hand`, then calls `innovate`."""
    way_back: PlugIn | None = None
    """Gives way to a source that keeps disagreeing, or leaves the verdict `REJECTED`."""
    states: tuple[OwnState, ...] = ()
    """Each source's own. Such a source must be announced in the settings."""
    heading_only: bool = False
    """Whether it may correct nothing but the heading and those."""


class Entry:
    time_ns: int
    source: int
    value: Vector
    std: Vector


class Refusals:
    """An unbroken run of rejected measurements that agree with each other."""

    count: int
    first_ns: int
    last_ns: int
    first: Vector  # innovations
    last: Vector
    abrupt: bool  # whether it began while the source and the estimate had long agreed


class Track:
    """A source, and its record so far."""

    predict: int  # the addresses of its kind's plug-ins
    way_back: int
    block: int
    heading_only: bool
    slot: int  # its number among the sources of its kind
    first: int  # of its own states
    states: int
    delay: int  # the state that refines its delay, or `ABSENT`
    lever_arm: Vector  # from the array's centre
    declination: float
    seated: int  # `findings.positions_set` + 1 when its states were last started
    counts: Annotated[np.ndarray, integers(len(COUNTS))]
    innovation: Entry  # the last one, with its expected deviation
    # Of the last measurement that was used:
    used: Entry
    leftover: Vector  # its distance from the corrected estimate
    pace: float  # how fast its value was surely changing
    trail: Vector  # the recent mean of the values
    agreed_for: float  # seconds
    excess: float  # how many times their expected variance the recent innovations were
    whiteness: Vector  # the share of the stated variance that shows from one measurement to the next
    trouble: float  # seconds of the last minute or so in which it disagreed
    refusals: Refusals
    # While its value has not changed:
    seen: Vector
    dragged: Vector  # how far it has held the estimate back,
    drag_variance: float  # and how far chance would
    stuck: bool
    # While the body is taken to rest, the mean velocity that it shows:
    creep: Vector
    creep_variance: float
    creep_ns: int


class InHand:
    source: int
    value: Vector
    variance: Vector
    age: float  # seconds
    repeated: bool  # whether `predict` has already seen this one
    # From its time until now, in the world's axes:
    delta_v: Vector  # the integral of the specific force
    moment: Vector  # the same, weighted by the time since then
    attitude: Matrix  # then
    rate: Vector  # then, in the body
    acceleration: Vector
    ahead: float  # seconds from there to its true time, where the buffer cannot follow
    # What `predict` may add:
    verdict: int
    lasting: Vector  # the variance of errors that last,
    lasts: float  # and for how many seconds
    in_world: bool  # whether it is in the world's axes, and so shows the heading
    pace: float  # how fast the value is surely changing


class Measuring(Navigating):
    queue: Annotated[Sequence[Entry], records(Entry, QUEUE)]  # a ring, in order of time
    taken: int
    queued: int
    sources: Annotated[Sequence[Track], records(Track, SOURCES)]
    accepted_ns: Annotated[np.ndarray, integers(SIZE)]  # when each block was last measured
    rejected_ns: int
    rejecting: bool  # whether the last measurement was rejected
    gated: bool
    in_hand: InHand


@compiled
def is_due(f: Measuring) -> bool:
    return f.taken < f.queued and f.queue[f.taken % QUEUE].time_ns <= f.time_ns


@compiled
def past_velocity(f: Measuring) -> Vec:
    """The estimate's velocity at the time of the measurement in hand."""
    x, y, z = sub(estimate(f, VELOCITY), vec_at(f.in_hand.delta_v, 0))
    return x, y, z + f.gravity * f.in_hand.age


@compiled
def track_of(f: Measuring) -> Track:
    return f.sources[f.in_hand.source]


@compiled
def own_term(f: Measuring, state: int, slope: Vec) -> None:
    """`term`, for a single state."""
    term(f, state, transpose((slope, ZERO, ZERO)))


@compiled
def at_its_time(f: Measuring, predicted: Vec, slope: Vec) -> Vec:
    """A prediction that changes by `slope` each second, at the true time. Lists the delay's term."""
    own_term(f, track_of(f).delay, scale(-1.0, slope))
    return mix(1.0, predicted, f.in_hand.ahead, slope)


@compiled
def innovate_in_world(f: Measuring, value: Vec, predicted: Vec, origin: Vec) -> None:
    """`innovate`, for a value in the world's axes. Another heading would turn it about `origin`."""
    innovate(f, sub(value, predicted))
    measured_in_world(f, sub(value, origin))
    f.in_hand.in_world = True


@compiled
def axes_used(m: InHand) -> Vec:
    """1 for each axis that the measurement has, and 0 for the others."""
    x, y, z = vec_at(m.variance, 0)
    return 1.0 * (x < LEFT_OUT**2), 1.0 * (y < LEFT_OUT**2), 1.0 * (z < LEFT_OUT**2)
