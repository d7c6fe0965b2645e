"""`arraynav.fusion` and `arraynav.fusion.kinematics`."""

import io
from dataclasses import replace

import numpy as np
import pytest

from arraynav.fusion import (
    POSE,
    Array,
    Flag,
    LayoutError,
    Navigator,
    Settings,
    Start,
    flag_names,
    kinematics,
    smooth,
)
from arraynav.hil.motions import tour
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.simulator import Simulator, make_sensors

PLACES = 0.1 * np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
NOISE = {"accel_noise": 0.02, "gyro_noise": 0.002, "accel_bias": 0.02, "gyro_bias": 0.002}
FLAGS = (
    "aligning at_rest gyro_saturated accel_saturated unaided heading_unknown gap free_fall no_data "
    "imu_excluded sign_ambiguous fix_rejected"
)
FIX_COUNTS = {"accepted", "rejected", "duplicate", "out_of_order", "late", "early", "invalid", "resets"}
EVERY_SETTING = Settings(
    model="array",
    gravity=9.81,
    motion="free",
    zero_velocity=True,
    zero_rate=True,
    health=True,
    gate=True,
    lever_arm=(0.0, 0.0, 0.3),
    lever_arm_std=0.001,
    heading=0.0,
    heading_std=0.05,
    gyro_bias_walk=1e-4,
    accel_bias_walk=4e-4,
    scale_std=0.001,
    delay_std=0.001,
    motion_noise=2e-4,
)


@pytest.fixture(scope="module")
def walk():
    simulator = Simulator(make_sensors(PLACES, **NOISE), tour(), 200, Errors())
    frames = simulator.record(8)
    fixes = simulator.fixes(frames.time_ns[10::20], 0.02, EVERY_SETTING.lever_arm)
    return frames, fixes, simulator.truth(frames.time_ns)


def worst(poses, truth, name):
    return np.abs(poses[name] - getattr(truth, name))[400:].max()


def test_array():
    array = Array(positions=PLACES, **NOISE, gyro_limit=30.0, axes=[[0, 0, 2]] + [[0, 0, 0]] * 4)
    assert len(array) == 5 and array.has_gyro.all() and array.centre == pytest.approx([0, 0, 0])
    assert np.array_equal(array.positions, PLACES) and array.axes[0].tolist() == [0, 0, 1]
    assert np.trace(array.projectors, axis1=1, axis2=2).tolist() == [1, 3, 3, 3, 3]
    for name, value in {**NOISE, "gyro_limit": 30.0}.items():
        assert getattr(array, name).tolist() == [value] * 5
    with pytest.raises(LayoutError):
        Navigator(Array([[0, 0, 0]], gyro_noise=np.inf), Settings(model="gyro-free"))
    assert issubclass(LayoutError, ValueError)


def test_flags_and_the_fields_of_a_pose():
    for bit, name in enumerate(FLAGS.split()):
        assert Flag[name.upper()] == 1 << bit and flag_names(flags=1 << bit) == (name,)
    vectors = "position velocity angular_velocity angular_acceleration specific_force"
    for name in f"{vectors} position_std velocity_std orientation_std".split():
        assert POSE[name] == np.dtype((float, 3))
    assert POSE["time_ns"] == POSE["flags"] == np.int64 and POSE["orientation"] == np.dtype((float, 4))


@pytest.mark.parametrize("model", ["array", "array2", "array1", "gyro2", "gyro1", "exact"])
def test_navigator(walk, model):
    frames, fixes, truth = walk
    navigator = Navigator(
        array=Array(PLACES, **NOISE), settings=replace(EVERY_SETTING, model=model), start=None
    )
    navigator.prepare()
    assert navigator.innovation is None
    navigator.add_fix(time_ns=fixes.time_ns[0], position=fixes.position[0], std=[0.02, 0.02, 0.02])
    navigator.add_fixes(time_ns=fixes.time_ns[1:], position=fixes.position[1:], std=fixes.std[1:])
    navigator.add_fix(0, [np.nan, 0, 0], 0.02)
    poses = navigator.run(time_ns=frames.time_ns, readings=frames.readings, clipped=frames.clipped)
    assert poses.dtype == POSE and np.array_equal(poses["time_ns"], frames.time_ns)
    assert worst(poses, truth, "position") < 0.15 and worst(poses, truth, "velocity") < 0.3
    assert worst(poses, truth, "orientation") < 0.05 and worst(poses, truth, "angular_velocity") < 0.05

    counts = navigator.fix_counts
    assert counts.keys() >= FIX_COUNTS and counts["accepted"] >= 70 and counts["invalid"] == 1
    time_ns, residual, deviation = navigator.innovation
    assert time_ns == fixes.time_ns[-1] and (np.abs(residual) < 5 * deviation).all()
    names, matrix = navigator.covariance()
    x = names.index("position_x")
    assert np.sqrt(matrix[x, x]) == pytest.approx(poses["position_std"][-1, 0], rel=0.2)
    value, std = navigator.biases()["gyro_bias"]
    assert value.shape == std.shape == (3,) and navigator.faults == {}


@pytest.mark.parametrize("motion", ["free", "bounded", "foot"])
def test_a_known_start_and_a_dead_sensor(walk, motion):
    frames = walk[0]
    start = Start(
        position=(1.0, 2.0, 3.0),
        velocity=(0.0, 0.0, 0.0),
        orientation=(0.0, 0.0, 1.0, 0.0),
        position_std=0.01,
        velocity_std=0.01,
        orientation_std=0.01,
    )
    navigator, readings = (
        Navigator(Array(PLACES, **NOISE), Settings(motion=motion), start),
        frames.readings[:500].copy(),
    )
    readings[100:, :, 2] = 0
    before, last = navigator.run(frames.time_ns[:500], readings)[[99, -1]]
    assert before["position"] == pytest.approx([1, 2, 3], abs=0.1) and abs(before["orientation"][2]) > 0.99
    assert navigator.faults == {2: "dead"} and last["flags"] & Flag.IMU_EXCLUDED


def test_without_gyros(walk):
    frames, fixes, truth = walk
    array = Array(PLACES, **NOISE | {"gyro_noise": np.inf})
    navigator = Navigator(array, replace(EVERY_SETTING, model="gyro-free"))
    navigator.add_fixes(*fixes)
    assert worst(navigator.run(frames.time_ns, frames.readings), truth, "position") < 0.3


@pytest.mark.parametrize("in_a_file", [False, True])
def test_smooth(walk, in_a_file):
    frames, fixes, truth = walk
    blocks = [(frames.time_ns, frames.readings, frames.clipped, list(zip(*fixes, strict=True)))]
    done, scratch = [], io.BytesIO() if in_a_file else None
    array = Array(PLACES, **NOISE)
    smoothed = smooth(
        array=array, settings=EVERY_SETTING, blocks=blocks, start=None, scratch=scratch, advance=done.append
    )
    poses = np.concatenate(list(smoothed))
    assert len(poses) == sum(done) == 1600 and worst(poses, truth, "position") < 0.05


def test_kinematics():
    k, tangent = kinematics, np.linspace(-0.4, 0.4, 9)
    pose = k.make_pose(rotation=np.eye(3), velocity=[1, 0, 0], position=k.ZERO)
    moved = k.exp(tangent=tangent)
    assert k.log(pose=moved) == pytest.approx(tangent)
    assert k.inverse(pose=moved) @ moved == pytest.approx(np.eye(5))
    assert k.left_jacobian(tangent=tangent) == pytest.approx(
        k.adjoint(pose=moved) @ k.right_jacobian(tangent=tangent)
    )
    given = {"pose": pose, "rate": [0, 0, 0.5], "force": [0, 0.5, 9.8], "gravity": 9.8}
    # Half of a circle of radius 2 m, and then its tangent parabola.
    assert k.propagate(**given, dt=2 * np.pi, method="exact")[:3, 4] == pytest.approx([0, 4, 0], abs=1e-9)
    assert k.propagate(**given, dt=2, method="constant_acceleration")[:3, 4] == pytest.approx([2, 1, 0])
    for side in ("left", "right"):
        dynamics, noise = k.continuous_jacobians(**given, side=side)
        step = k.transition(**given, dt=1e-6, side=side, method="exact")
        assert noise.shape == (15, 12) and (step - np.eye(15)) / 1e-6 == pytest.approx(dynamics, abs=1e-4)
