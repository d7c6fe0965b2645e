"""Simulated calibration recordings, and the errors that were put into them."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.calibration.estimate import calibrate
from arraynav.calibration.model import Calibration, turned
from arraynav.calibration.series import collect
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import motions
from arraynav.hil.sensor_errors import AMBIENT, REALISTIC
from arraynav.hil.simulator import Simulator

WARMING = replace(REALISTIC, accel_walk=0.0, gyro_walk=0.0)
STEADY = replace(WARMING, warming=0.0)


def mimu(imus="3-6,27-30"):
    return make_board(BoardSettings(model="mimu4444", imus=imus)).sensors


def moved_by_hand(sensors, errors=STEADY, seed=0, rate_hz=125, poses=20, shaking=12.0):
    simulator = Simulator(sensors, motions.calibration(poses, shaking=shaking), rate_hz, errors, seed=seed)
    return simulator, collect(simulator.blocks(4.5 * poses - 1.5 + shaking, 4000), len(sensors.numbers))


def calibrated(recording, sensors):
    return calibrate(recording, sensors, Calibration("mimu4444", sensors.numbers), 9.81)


def injected(simulator, calibration):
    """The simulator's errors in chip axes, with the body's axes and centre as calibration defines them."""
    drawn, sensors = simulator.drawn, simulator.sensors
    single = sensors.axes.any(axis=1)[:, None, None]
    senses = np.where(single, sensors.axes[:, :, None] * sensors.axes[:, None, :], np.eye(3))
    body = np.eye(3)
    for _ in range(20):
        total = (senses @ drawn.accel_gain @ body).sum(axis=0) / np.einsum("kii->", senses) * 3
        twist = (total - total.T) / 2
        body = body @ Rotation.from_rotvec([twist[1, 2], twist[2, 0], twist[0, 1]]).as_matrix()
    offsets = drawn.positions @ body - sensors.positions
    offsets -= offsets.mean(axis=0)
    if np.isinf(sensors.gyro_noise).all():
        nominal = sensors.positions - sensors.positions.mean(axis=0)
        offsets = (nominal + offsets) * np.sum(nominal**2) / np.sum((nominal + offsets) * nominal) - nominal
    bias = drawn.bias + drawn.drift * np.nan_to_num(calibration.reference - AMBIENT)
    in_body = {
        "accel_scale": senses @ (drawn.accel_gain @ body - np.eye(3)),
        "gyro_scale": drawn.gyro_gain @ body - np.eye(3),
        "accel_bias": turned(senses, bias[:3].T),
        "gyro_bias": bias[3:].T,
        "accel_drift": turned(senses, drawn.drift[:3].T),
        "gyro_drift": drawn.drift[3:].T,
        "position_offset": offsets,
        "clock_error": sensors.chip_period / np.where(drawn.chip_period > 0, drawn.chip_period, np.nan) - 1,
    }
    return {name: turned(sensors.body_from_chip.transpose(0, 2, 1), value) for name, value in in_body.items()}


def deviations(simulator, calibration):
    """Each determined parameter's error over its stated deviation."""
    truth = injected(simulator, calibration)
    return {
        name: (value - truth[name])[std > 0] / std[std > 0]
        for name, (value, std) in calibration.estimates.items()
    }
