"""Other libraries on the mean of the array's IMUs, each used as its documentation advises."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from arraynav.extras import require
from arraynav.studies.bench.timing import Contender

Prepare = Callable[[], Callable[[], object]]

_KEYFRAME = 100  # samples between resets of GTSAM's preintegration


def _gtsam(accel: np.ndarray, gyro: np.ndarray, dt: float) -> Prepare:
    gtsam = require("gtsam")
    parameters = gtsam.PreintegrationCombinedParams.MakeSharedU(9.81)
    parameters.setAccelerometerCovariance(1e-6 * np.eye(3))
    parameters.setGyroscopeCovariance(1e-8 * np.eye(3))
    parameters.setIntegrationCovariance(1e-8 * np.eye(3))
    rows = list(zip(accel, gyro, strict=True))
    keyframes = [rows[first : first + _KEYFRAME] for first in range(0, len(rows), _KEYFRAME)]

    def prepare() -> Callable[[], None]:
        summary = gtsam.PreintegratedCombinedMeasurements(parameters, gtsam.imuBias.ConstantBias())
        integrate = summary.integrateMeasurement

        def work() -> None:
            for keyframe in keyframes:
                summary.resetIntegration()
                for force, rate in keyframe:
                    integrate(force, rate, dt)

        return work

    return prepare


def _pyins(accel: np.ndarray, gyro: np.ndarray, dt: float) -> Prepare:
    pyins, pandas = require("pyins"), require("pandas")
    columns = pyins.util.GYRO_COLS + pyins.util.ACCEL_COLS
    imu = pandas.DataFrame(np.hstack([gyro, accel]), np.arange(len(gyro)) * dt, columns)
    start = pandas.Series(0.0, pyins.util.TRAJECTORY_COLS, name=0.0)

    def prepare() -> Callable[[], object]:
        integrator = pyins.strapdown.Integrator(start)
        return lambda: integrator.integrate(pyins.strapdown.compute_increments_from_imu(imu, "rate"))

    return prepare


def _filterpy(accel: np.ndarray, gyro: np.ndarray, dt: float) -> Prepare:
    kalman = require("filterpy.kalman")

    def prepare() -> Callable[[], None]:
        linear = kalman.KalmanFilter(dim_x=21, dim_z=3)
        linear.F, linear.H = np.eye(21) + dt * np.eye(21, k=3), np.eye(3, 21)

        def work() -> None:
            for rate in gyro:
                linear.predict()
                linear.update(rate)

        return work

    return prepare


def _vqf(accel: np.ndarray, gyro: np.ndarray, dt: float) -> Prepare:
    rows = list(zip(gyro, accel, strict=True))

    def prepare() -> Callable[[], object]:
        vqf = require("vqf").VQF(dt)
        return lambda: [(vqf.update(rate, force), vqf.getQuat6D()) for rate, force in rows]

    return prepare


def _imufusion(accel: np.ndarray, gyro: np.ndarray, dt: float) -> Prepare:
    fusion, rows = require("imufusion"), list(zip(np.degrees(gyro), accel / 9.81, strict=True))

    def prepare() -> Callable[[], object]:
        ahrs = fusion.Ahrs()
        ahrs.set_settings(fusion.AhrsSettings(sample_rate=1 / dt))
        return lambda: [
            (ahrs.update_no_magnetometer(rate, force), ahrs.get_quaternion()) for rate, force in rows
        ]

    return prepare


_PEERS = {
    "gtsam": (_gtsam, "one IMU: combined preintegration with its 15 x 15 covariance; no pose"),
    "pyins": (
        _pyins,
        "one IMU: python-ins strapdown on a round Earth, all samples in one call; no covariance",
    ),
    "filterpy": (_filterpy, "21 states: predict and a three-row update with fixed matrices; no model"),
    "vqf": (_vqf, "one IMU: attitude only"),
    "imufusion": (_imufusion, "one IMU: attitude only"),
}


def peers(accel: np.ndarray, gyro: np.ndarray, dt: float) -> tuple[dict[str, Contender], list[str]]:
    """Those that are installed, and the names of the rest."""
    missing = [name for name in _PEERS if find_spec(name) is None]
    found = {name: entry for name, entry in _PEERS.items() if name not in missing}
    return {
        name: Contender(text, make(accel, gyro, dt), len(gyro)) for name, (make, text) in found.items()
    }, missing
