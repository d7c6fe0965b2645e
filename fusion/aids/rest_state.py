"""What the filter remembers of its rests."""

from typing import Annotated

import numpy as np

from arraynav.fusion.aids.calm_travel import Course
from arraynav.fusion.aids.rest_evidence import Calm
from arraynav.fusion.core.layout import SIZE
from arraynav.fusion.core.modes.state import Navigating
from arraynav.fusion.maths.records import Matrix, Vector, floats


class Rival:
    """The other account of a rest: a constant velocity, as the fixes have it. One filter an axis."""

    running: bool
    time_ns: int
    position: Vector
    velocity: Vector
    cov: Matrix  # rows: of the position, between the two, of the velocity


class Rest:
    zero_velocity: bool  # settings
    zero_rate: bool
    travels: bool  # whether the body can keep up a velocity at all
    # The spell of steady readings:
    steady_for: float
    steady_mean: Annotated[np.ndarray, floats(6)]
    scatter: Annotated[np.ndarray, floats(2)]  # its blocks' variance about that, of force and of rate
    rested: bool  # whether it has been shown to be a rest,
    cruising: bool  # or travel,
    turning: bool  # or a turn
    turn: Vector  # the rate, where the gyros show one beyond their bias
    turns_unseen: bool  # without gyros: whether the accelerometers cannot rule a turn out
    still_for: float  # seconds for which the velocity has been taken as zero
    awaited: float  # and for which a rest has been likely, before that
    limb_rate: Vector  # the gyros' mean in a rest,
    limb_sway: float  # and the variance that a hand's or a foot's swaying adds to a block
    stand_rate: Vector  # the mean of the blocks that have been measured
    tilted: float  # radians that the body had turned about level axes, before the rest
    used_block: int  # the last block that was measured
    has_rested: bool
    calm: Calm
    course: Course
    calm_for: float  # seconds for which that alone has favoured a rest
    evidence: Vector  # at the last weighing: by calm, by acceleration and by velocity
    speed2: float  # while adrift: the estimate's recent mean square speed, on one axis
    # How to take a rest back:
    unproved: bool  # whether one was assumed, which nothing has confirmed yet
    taken_back: bool  # whether one ever was
    lasted: float  # seconds
    before: Annotated[np.ndarray, floats(2, SIZE)]  # the estimate and its variances, before it
    rival: Rival


class Resting(Navigating):
    rest: Rest
