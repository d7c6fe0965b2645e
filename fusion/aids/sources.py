"""What every kind of measurement shares: the queue, each source's record, and the measurement in hand."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.heading_search import measured_in_world
from arraynav.fusion.core.kalman import innovate
from arraynav.fusion.core.layout import SIZE, VELOCITY
from arraynav.fusion.core.modes import Navigating
from arraynav.fusion.maths.algebra import Vec, sub, vec_at
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.plug_in import PlugIn
from arraynav.fusion.maths.records import Matrix, Vector, integers, records

QUEUE = 256
SOURCES = 16
COUNTS = ("accepted", "rejected", "duplicate", "out_of_order", "late", "early", "invalid", "resets")
ACCEPTED, REJECTED, DUPLICATE, OUT_OF_ORDER, LATE, EARLY, INVALID, RESETS = range(len(COUNTS))


class Kind(NamedTuple):
    name: str
    block: int
    """The three states that it measures. They give way to a source that keeps disagreeing."""
    predict: PlugIn
    """Lists the Jacobian's terms for `f.in_hand`, then calls `innovate`."""
    way_back: PlugIn | None = None
    """Gives way to such a source, where moving that block is not enough."""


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


class Source:
    predict: int  # the addresses of its kind's plug-ins
    way_back: int
    block: int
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
    # What `predict` may add:
    in_world: bool  # whether it is in the world's axes, and so shows the heading
    pace: float  # how fast the value is surely changing


class Measuring(Navigating):
    queue: Annotated[Sequence[Entry], records(Entry, QUEUE)]  # a ring, in order of time
    taken: int
    queued: int
    sources: Annotated[Sequence[Source], records(Source, SOURCES)]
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
def innovate_in_world(f: Measuring, predicted: Vec, origin: Vec) -> None:
    """`innovate`, for a value in the world's axes. Another heading would turn it about `origin`."""
    value = vec_at(f.in_hand.value, 0)
    innovate(f, sub(value, predicted))
    measured_in_world(f, sub(value, origin))
    f.in_hand.in_world = True
