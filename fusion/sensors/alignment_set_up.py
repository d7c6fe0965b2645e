"""Starts self-alignment from an array's description, and reads out what it has learnt."""

import numpy as np

from arraynav.fusion.maths.jit import Record
from arraynav.fusion.sensors.alignment import COLUMNS, PARTS, UNKNOWN_GAIN, Alignment
from arraynav.fusion.sensors.alignment_model import GAIN, LAG, OFFSET, ROTATION, SHIFT, STATES, set_matrices
from arraynav.fusion.sensors.array import Array

_CROSS_AXIS = 0.007  # of a chip's axes toward each other, and of its accelerometer against its gyro
_LEAST_OFFSETS = 0.3, 0.03  # m/s2 and rad/s: a consumer chip's, since a stated bias is often a hope
_EXACT = 1e-14  # a variance, for what is stated with no deviation
_FIRST_NOISE = 4.0  # times the stated variance, so that the first lessons are not taken too firmly

# How far each state may wander in one second. Warming moves offsets and gains; clocks slip.
_WALKS = {
    LAG: 1e-4,  # seconds
    ROTATION: 5e-5,  # radians
    SHIFT: 2e-5,  # metres
    GAIN: 3e-5,  # a fraction; shear too
    OFFSET: 2e-3,  # m/s2
    OFFSET + 3: 1.5e-4,  # rad/s
    OFFSET + 6: 1e-5,  # radians of twist
}


def start_aligner(a: Record, array: Array, alignment: Alignment) -> None:
    n = len(array)
    std = np.full((n, STATES), _CROSS_AXIS)
    std[:, :COLUMNS] = alignment.std
    for half, stated in enumerate((array.accel_bias, array.gyro_bias)):
        std[:, OFFSET + 3 * half : OFFSET + 3 * half + 3] = np.maximum(stated, _LEAST_OFFSETS[half])[:, None]
    prior = std**2 + _EXACT
    a.prior[:n], a.covariance[:n] = prior, prior[:, None] * np.eye(STATES)
    a.state[:n, :COLUMNS] = a.stated[:n, :COLUMNS] = alignment.value
    a.share[:n] = _shares(array, prior)
    for first, walk in _WALKS.items():
        a.walk[first:] = walk**2
    a.place[:, :n] = (array.positions - array.centre).T
    noise = np.array([array.accel_noise, np.where(array.has_gyro, array.gyro_noise, 1.0)]) ** 2
    a.stated_noise[:, :n], a.noise[:, :n] = noise, _FIRST_NOISE * noise.repeat(3, axis=0)
    for k in range(n):
        set_matrices(a, k)


def _shares(array: Array, prior: np.ndarray) -> np.ndarray:
    """The better a state is known beforehand, the more it says of the ideal IMU."""
    weights = 1.0 / prior
    for first in range(GAIN + 3, OFFSET + 6, 6):
        weights[~array.has_gyro, first : first + 3] = 0.0
    return weights / weights.sum(axis=0)


def learnt_alignment(a: Record, count: int) -> Alignment:
    value = a["state"][:count, :COLUMNS].copy()
    variance = np.abs(a["covariance"][:count].diagonal(axis1=1, axis2=2)[:, :COLUMNS])
    # A place is found as a force over a turn, so it also bears the gain error that all the IMUs share.
    arms = np.linalg.norm(a["place"][:, :count].T + value[:, PARTS["shift"]], axis=1, keepdims=True)
    variance[:, PARTS["shift"]] += (UNKNOWN_GAIN * arms) ** 2 / count
    return Alignment(value, np.sqrt(variance))
