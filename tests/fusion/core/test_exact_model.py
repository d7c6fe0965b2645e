"""The compiled `exact` filter against Cohen's kinematics and against GTSAM."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Array, Navigator, Settings, Start, kinematics
from arraynav.hil import motions

PERIOD, FRAMES, ACCEL_NOISE, GYRO_NOISE = 0.01, 101, 0.04, 0.003
TRUTH = motions.carlsson(10)(PERIOD * np.arange(FRAMES))
FORCES, RATES = TRUTH.specific_force(), TRUTH.angular_velocity
FIRST = kinematics.make_pose(Rotation.from_quat(TRUTH.orientation[0]).as_matrix(), TRUTH.velocity[0])


def navigate(start_std, accel_bias, gyro_bias):
    array = Array(
        [0, 0, 0], accel_noise=ACCEL_NOISE, gyro_noise=GYRO_NOISE, accel_bias=accel_bias, gyro_bias=gyro_bias
    )
    start = Start(
        velocity=tuple(TRUTH.velocity[0]),
        orientation=tuple(TRUTH.orientation[0]),
        position_std=start_std,
        velocity_std=start_std,
        orientation_std=start_std,
    )
    navigator = Navigator(array, Settings(model="exact", gyro_bias_walk=0, accel_bias_walk=0), start)
    last = navigator.run(10_000_000 * np.arange(FRAMES), np.hstack([FORCES, RATES])[:, :, None])[-1]
    rotation = Rotation.from_quat(last["orientation"]).as_matrix()
    return kinematics.make_pose(rotation, last["velocity"], last["position"]), navigator.covariance()[1]


def test_estimate_and_covariance_follow_the_public_kinematics():
    pose, covariance = FIRST, np.diag(np.repeat([0.01, 0.01, 0.01, 0.02, 0.3], 3) ** 2)
    noise = np.diag(np.repeat([GYRO_NOISE, ACCEL_NOISE], 3) ** 2)
    for rate, force in zip(RATES[:-1], FORCES[:-1], strict=True):
        step = kinematics.transition(pose, rate, force, PERIOD, side="right")
        covariance = step @ covariance @ step.T
        covariance[:9, :9] += step[:9, 9:] @ noise @ step[:9, 9:].T
        pose = kinematics.propagate(pose, rate, force, PERIOD)
    to_world = np.eye(15)
    to_world[:9, :9] = np.kron(np.eye(3), pose[:3, :3])
    found, found_covariance = navigate(0.01, 0.3, 0.02)
    np.testing.assert_allclose(found, pose, rtol=0, atol=1e-11)
    np.testing.assert_allclose(found_covariance, to_world @ covariance @ to_world.T, rtol=0, atol=1e-7)


def test_gtsam_converges_on_it_as_its_steps_shrink():
    gtsam = pytest.importorskip("gtsam")
    found, _ = navigate(0.0, 0.0, 0.0)

    def distance(steps):
        state = gtsam.NavState(gtsam.Rot3(FIRST[:3, :3]), FIRST[:3, 4], FIRST[:3, 3])
        for rate, force in zip(RATES[:-1], FORCES[:-1], strict=True):
            summed = gtsam.PreintegratedImuMeasurements(gtsam.PreintegrationParams.MakeSharedU(9.81))
            for _ in range(steps):
                summed.integrateMeasurement(force, rate, PERIOD / steps)
            state = summed.predict(state, gtsam.imuBias.ConstantBias())
        return np.abs(
            kinematics.make_pose(state.attitude().matrix(), state.velocity(), state.position()) - found
        ).max()

    coarse, fine = distance(10), distance(100)
    assert fine < 5e-4 and coarse / fine == pytest.approx(10, rel=0.02)
