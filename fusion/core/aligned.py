"""The plug-in that reduces a frame of a self-aligning array, and tells the filter what it has shown."""

from typing import Annotated

import numpy as np

from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.core.kalman import widen_state
from arraynav.fusion.core.process_noise import LASTING
from arraynav.fusion.maths.algebra import norm, vec_at
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.records import floats
from arraynav.fusion.sensors.agreement import serve_next
from arraynav.fusion.sensors.aligned_frame import correct_frame
from arraynav.fusion.sensors.alignment_model import OFFSET, Aligner
from arraynav.fusion.sensors.fault_isolation import Isolation
from arraynav.fusion.sensors.reduction import ACCEL, GYRO, fit

_HELD_FRAMES = 2
_UNSEEN_WDOT = 5.0  # rad/s2, beyond the last that was seen


class Aligned(Inertial):
    aligner: Aligner
    isolation: Isolation
    granted: Annotated[np.ndarray, floats(2)]  # the variance added to each half's bias so far
    gyros_out: int  # frames in a row without any gyro


@compiled
def _misalignment(f: Aligned, half: int) -> float:
    """The variance that the unknown part of the alignment gives the consensus.

    The errors cancel in the mean that defines the ideal IMU. They count as far as the weights differ from it.
    """
    a, s, variance = f.aligner, f.sensors, 0.0
    for k in range(s.count if s.in_use[half] else 0):
        variance += (s.weight[half, k] / s.total_weight[half] - a.share[k, OFFSET + 3 * half]) ** 2 * a.doubt[
            half, k
        ]
    return variance


@compiled
def _doubt_biases(f: Aligned) -> None:
    for half in range(2):
        first = f.at.accel_bias if half == ACCEL else f.at.gyro_bias
        more = f.aligner.offset_spread[half] - f.prior[first] - f.granted[half]
        if more > 0.0:
            f.granted[half] += more
            for i in range(3):
                widen_state(f, first + i, more)


@compiled
def _hold_rate(f: Aligned) -> None:
    """Through a frame or two without gyros the last rate still holds, as well as a body can change it."""
    f.gyros_out = 0 if f.sensors.in_use[GYRO] else f.gyros_out + 1
    if 0 < f.gyros_out <= _HELD_FRAMES:
        change = f.gyros_out * f.sensors.step * (norm(vec_at(f.angular_acceleration, 0)) + _UNSEEN_WDOT)
        for i in range(3):
            f.frame.gyro_variance[i] = f.previous.gyro_variance[i] + change * change


@entry
def reduce_aligned(f: Aligned) -> None:
    s, frame = f.sensors, f.frame
    correct_frame(f.aligner, s, f.isolation, s.step)
    serve_next(f.aligner, s, f.isolation)
    fit(s, frame)
    frames = LASTING / max(f.period, s.step)
    frame.misfit = 1.0 + frames * _misalignment(f, ACCEL) * s.total_weight[ACCEL]
    for i in range(3):
        frame.gyro_variance[i] += frames * _misalignment(f, GYRO)
    _hold_rate(f)
    _doubt_biases(f)
