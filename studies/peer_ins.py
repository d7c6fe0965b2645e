"""python-ins's feedback filter on one IMU, in arraynav's frames and units."""

from typing import Any, NamedTuple

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from arraynav.extras import require
from arraynav.fusion import Array, Settings, Start

_ENU_TO_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_TO_DOWN = np.array([1.0, -1.0, -1.0])  # its body has z down
_COVARIANCE_STEP = 0.5  # seconds; its manual allows up to 1


class Aids(NamedTuple):
    fixes: np.ndarray
    """(K, 4): seconds, and east, north and up at the origin."""
    fix_std: float | np.ndarray
    """One for all, or (K, 1) or (K, 3)."""
    speeds: np.ndarray | None = None
    """(L, 2): seconds, and m/s forward. It takes the other two axes to have none."""
    speed_std: float = 0.2
    forward: tuple[float, ...] = (1.0, 0.0, 0.0)
    """The body's velocity for a speed of 1. It cannot find the mounting or the speed's scale for itself."""


def _give_deviations(position: Any, aids: Aids) -> None:
    """As it comes, it takes one deviation for all fixes and axes, which would put it at a disadvantage."""
    north_first = np.broadcast_to(aids.fix_std, (len(aids.fixes), 3))[:, [1, 0, 2]]
    variances, compute = dict(zip(aids.fixes[:, 0], north_first**2, strict=True)), position.compute_matrices

    def with_its_own(time: float, *rest: Any) -> Any:
        found = compute(time, *rest)
        return found and (*found[:2], np.diag(variances[time]))

    position.compute_matrices = with_its_own


def navigate(
    seconds: np.ndarray, readings: np.ndarray, array: Array, settings: Settings, start: Start, aids: Aids
) -> np.ndarray:
    """(M, 4): seconds and positions. `readings` are (M, 6), and `settings` must have an origin."""
    pyins, frame = require("pyins", "bench"), require("pandas", "bench").DataFrame
    assert settings.origin
    origin = settings.origin

    def geodetic(points: Any) -> np.ndarray:
        return np.column_stack(pymap3d.enu2geodetic(*np.atleast_2d(points).T, *origin))

    def model(noise: np.ndarray, bias: np.ndarray, walk: float) -> Any:
        density = noise[0] * np.sqrt(np.median(np.diff(seconds)))
        return pyins.inertial_sensor.EstimationModel(bias_sd=bias[0], noise=density, bias_walk=walk)

    imu = frame(
        np.hstack([readings[:, 3:] * _TO_DOWN, readings[:, :3] * _TO_DOWN]),
        seconds,
        [*pyins.util.GYRO_COLS, *pyins.util.ACCEL_COLS],
    )
    attitude = _ENU_TO_NED * Rotation.from_quat(start.orientation) * Rotation.from_matrix(np.diag(_TO_DOWN))
    first = [
        *geodetic(start.position)[0],
        *_ENU_TO_NED.apply(start.velocity),
        *attitude.as_euler("xyz", degrees=True),
    ]
    fixes = frame(geodetic(aids.fixes[:, 1:]), aids.fixes[:, 0], pyins.util.LLA_COLS)
    position = pyins.measurements.Position(fixes, 1.0, np.multiply(settings.lever_arm, _TO_DOWN))
    _give_deviations(position, aids)
    measurements = [position]
    if aids.speeds is not None:
        speeds = frame(aids.speeds[:, 1:] * aids.forward * _TO_DOWN, aids.speeds[:, 0], ["VX", "VY", "VZ"])
        measurements.append(pyins.measurements.BodyVelocity(speeds, aids.speed_std))
    track = pyins.filters.run_feedback_filter(
        frame([first], seconds[:1], pyins.util.TRAJECTORY_COLS).iloc[0],
        start.position_std,
        start.velocity_std,
        *np.degrees([start.orientation_std] * 2),
        pyins.strapdown.compute_increments_from_imu(imu, "rate"),
        model(array.gyro_noise, array.gyro_bias, settings.gyro_bias_walk),
        model(array.accel_noise, array.accel_bias, settings.accel_bias_walk),
        measurements,
        _COVARIANCE_STEP,
    ).trajectory
    places = pymap3d.geodetic2enu(*track[pyins.util.LLA_COLS].to_numpy().T, *origin)
    return np.column_stack([track.index, *places])
