"""The part of the state that every model and every aid builds on."""

from typing import Annotated

import numpy as np

from arraynav.fusion.core.delay_buffer import Buffered
from arraynav.fusion.core.layout import SIZE
from arraynav.fusion.core.window import Window
from arraynav.fusion.maths.records import Vector, floats
from arraynav.fusion.sensors.reduction import Frame, SensorSet


class Inertial(Buffered):
    """The estimate, with the sensors that carry it and their noise."""

    sensors: SensorSet
    frame: Frame
    previous: Frame
    window: Window
    started: bool
    placed: bool  # whether the position has been set, not reached, since an aid last looked
    time_ns: int
    dt: float  # the seconds of this tick
    origin: Vector  # the body's, from the array's centre
    period: float  # the usual seconds between frames
    gravity: float
    scheme: int  # of integration
    has_rate: bool  # whether the rate is a state
    has_gyro: bool
    last_dt: float  # these two give wdot from the gyros
    last_slope: Vector
    walk: Annotated[np.ndarray, floats(SIZE)]  # each state's variance per second
    latency: float
    motion_noise: float
    aliased: Annotated[
        np.ndarray, floats(2)
    ]  # the share of a rough rate and force that ends up in its integral
    differences: Annotated[np.ndarray, floats(2, 15)]  # of rate and force: the last input of each stage
    smooth_frames: int
    in_line: bool  # whether the sensors in use were in a line beside the centre, at the last step
    rate_renewal: float  # the variance that the last step added to the rate, summed over the axes
