import numpy as np
import pytest
from scipy.linalg import expm

from arraynav.fusion import kinematics as k
from arraynav.fusion.maths.increments import exact_increment, exact_increment_jacobians

RANDOM = np.random.default_rng(0)
POSE = k.exp(RANDOM.normal(size=9))
AXIS, FORCE = np.array([2.0, -3.0, 6.0]) / 7, np.array([1.5, -4.0, 9.0])
ANGLES = [0.0, 1e-9, 1e-4, 0.099, 0.101, 0.999, 1.001, 3.1]
METHODS = ["exact", "constant_acceleration"]


def hat(tangent):
    matrix = np.zeros((5, 5))
    matrix[:3, :3] = np.cross(np.eye(3), tangent[:3])
    matrix[:3, 3], matrix[:3, 4] = tangent[3:6], tangent[6:]
    return matrix


def numeric(function, size, h=1e-6):
    return np.column_stack([(function(h * d) - function(-h * d)) / (2 * h) for d in np.eye(size)])


def plus(pose, error, side):
    return k.exp(error) @ pose if side == "left" else pose @ k.exp(error)


def minus(pose, base, side):
    return k.log(pose @ k.inverse(base) if side == "left" else k.inverse(base) @ pose)


@pytest.mark.parametrize("angle", ANGLES)
def test_the_group_maps(angle):
    tangent = np.concatenate([angle * AXIS, FORCE, [0.3, 2.0, -1.0]])
    pose = k.exp(tangent)
    np.testing.assert_allclose(pose, expm(hat(tangent)), rtol=0, atol=1e-13)
    np.testing.assert_allclose(k.log(pose), tangent, rtol=0, atol=1e-13)
    np.testing.assert_allclose(
        hat(k.adjoint(POSE) @ tangent), POSE @ hat(tangent) @ k.inverse(POSE), atol=1e-13
    )
    for side, jacobian in (("left", k.left_jacobian), ("right", k.right_jacobian)):
        expected = numeric(lambda d, side=side: minus(k.exp(tangent + d), pose, side), 9)
        np.testing.assert_allclose(jacobian(tangent), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("angle", [*ANGLES, 2 * np.pi, 40.0])
def test_exact_propagation_is_the_matrix_exponential(angle):
    dt, rate = 0.5, 2 * angle * AXIS
    pull, push = (
        hat(np.array([0, 0, 0, 0, 0, -9.7, 0, 0, 0])),
        hat(np.concatenate([rate, FORCE, np.zeros(3)])),
    )
    pull[3, 4], push[3, 4] = -1, 1
    expected = expm(dt * pull) @ POSE @ expm(dt * push)
    np.testing.assert_allclose(k.propagate(POSE, rate, FORCE, dt, gravity=9.7), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("angle", [*ANGLES, 2 * np.pi, 40.0])
def test_increment_jacobians(angle):
    dt, rate = 0.5, 2 * angle * AXIS
    dv_dw, dv_ds, dp_dw, dp_ds = map(np.array, exact_increment_jacobians(tuple(rate), tuple(FORCE), dt))
    expected = numeric(lambda d: np.ravel(exact_increment(tuple(rate + d[:3]), tuple(FORCE + d[3:]), dt)), 6)
    np.testing.assert_allclose(np.block([[dv_dw, dv_ds], [dp_dw, dp_ds]]), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("angle", [0.0, 0.02, 2.0])
def test_the_transition_matrix_matches_finite_differences(side, method, angle):
    dt, rate = 0.5, 2 * angle * AXIS
    after = k.propagate(POSE, rate, FORCE, dt, method=method)

    def carried(e):
        moved = k.propagate(plus(POSE, e[:9], side), rate - e[9:12], FORCE - e[12:], dt, method=method)
        return np.concatenate([minus(moved, after, side), e[9:]])

    matrix = k.transition(POSE, rate, FORCE, dt, side=side, method=method)
    np.testing.assert_allclose(matrix, numeric(carried, 15), rtol=0, atol=1e-7)


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_continuous_jacobians_are_the_rate_of_the_transition_matrix(side):
    f, noise = k.continuous_jacobians(POSE, AXIS, FORCE, side=side)
    rate = numeric(lambda dt: k.transition(POSE, AXIS, FORCE, dt[0], side=side).ravel(), 1).reshape(15, 15)
    np.testing.assert_allclose(f, rate, rtol=0, atol=1e-8)
    # Noise on a reading acts as its bias does.
    np.testing.assert_allclose(noise, np.hstack([rate[:, 9:], np.eye(15)[:, 9:]]), rtol=0, atol=1e-8)
    if side == "right":
        np.testing.assert_allclose(
            k.transition(POSE, AXIS, FORCE, 0.7, side=side), expm(0.7 * f), rtol=0, atol=1e-12
        )


def test_gtsam_is_the_constant_acceleration_method_and_converges_on_the_exact_one():
    gtsam = pytest.importorskip("gtsam")
    rate = 3 * AXIS

    def theirs(steps):
        state = gtsam.NavState(gtsam.Rot3(POSE[:3, :3]), POSE[:3, 4], POSE[:3, 3])
        summed = gtsam.PreintegratedImuMeasurements(gtsam.PreintegrationParams.MakeSharedU(9.81))
        for _ in range(steps):
            summed.integrateMeasurement(FORCE, rate, 0.5 / steps)
        end = summed.predict(state, gtsam.imuBias.ConstantBias())
        return k.make_pose(end.attitude().matrix(), end.velocity(), end.position())

    ours = POSE
    for _ in range(10):
        ours = k.propagate(ours, rate, FORCE, 0.05, method="constant_acceleration")
    np.testing.assert_allclose(ours, theirs(10), rtol=0, atol=1e-12)
    coarse, fine = (np.abs(theirs(n) - k.propagate(POSE, rate, FORCE, 0.5)).max() for n in (100, 1000))
    assert fine < 1e-3 and coarse / fine == pytest.approx(10, rel=0.01)


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="'up' is neither 'left' nor 'right'"):
        k.transition(POSE, AXIS, FORCE, 0.1, side="up")
    with pytest.raises(ValueError, match=r"\(5, 5\), not \(4, 4\)"):
        k.log(np.eye(4))
