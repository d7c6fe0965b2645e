"""An IMU with known biases that only turns, as the identifier assumes."""

import numpy as np

from arraynav.hil import motions
from arraynav.hil.signals import sine

BIAS = np.array([0.05, -0.03, 0.08, 0.002, -0.001, 0.003])


def turning(motion, seconds, rate_hz=50):
    times = np.arange(seconds * rate_hz) / rate_hz
    truth = motion(times)
    return times, np.hstack([truth.specific_force(9.81), truth.angular_velocity]) + BIAS, truth.orientation


def tumble():
    return sum(
        (motions.turn(a, sine(2.0, hz)) for a, hz in ((motions.Y, 0.023), (motions.Z, 0.037))),
        motions.turn(motions.X, sine(2.0, 0.013)),
    )
