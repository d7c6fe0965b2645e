from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.hil import motions
from arraynav.hil.sensor_errors import AMBIENT, IDEAL, REALISTIC, Errors
from arraynav.hil.simulator import Simulator, make_sensors

POSITIONS = np.random.default_rng(0).uniform(-0.1, 0.1, (5, 3))
SENSORS = make_sensors(POSITIONS, chip_period=1e-3)
MOTION = motions.carlsson(10)


def differenced(point, t, h=1e-4):
    """What a triad at `point` reads, from the poses alone."""
    poses = [MOTION(t + k * h) for k in (-1, 0, 1)]
    turns = [Rotation.from_quat(pose.orientation) for pose in poses]
    before, now, after = (pose.position + turn.apply(point) for pose, turn in zip(poses, turns, strict=True))
    force = turns[1].inv().apply((before - 2 * now + after) / h**2 + [0, 0, 9.81])
    return np.hstack([force, (turns[0].inv() * turns[2]).as_rotvec() / (2 * h)])


def test_readings_are_the_differenced_poses_through_the_drawn_errors():
    errors = replace(REALISTIC, noise=0, accel_walk=0, gyro_walk=0, quantisation=False, warming_seconds=1)
    simulator = Simulator(SENSORS, MOTION, 250, errors, start_ns=10**12)
    frames, drawn = simulator.record(2), simulator.drawn
    t, ages = np.arange(500) / 250, simulator.ages(frames.time_ns)
    np.testing.assert_array_equal(frames.time_ns, 10**12 + 4_000_000 * np.arange(500))
    assert ages.min() >= 0 and 0.9e-3 < ages.max() < 1.02e-3 and frames.temperature[-1].min() > 30
    for k in range(5):
        true = differenced(drawn.positions[k], t - ages[:, k])
        expected = np.hstack([true[:, :3] @ drawn.accel_gain[k].T, true[:, 3:] @ drawn.gyro_gain[k].T])
        expected += drawn.bias[:, k] + np.outer(frames.temperature[:, k] - AMBIENT, drawn.drift[:, k])
        np.testing.assert_allclose(frames.readings[:, :, k], expected, atol=1e-4)


def test_a_seed_gives_the_same_frames_however_they_are_cut():
    def stream(size, seed=3):
        blocks = list(Simulator(SENSORS, MOTION, 1000, REALISTIC, seed=seed).blocks(0.6, size))
        assert all(array.flags.c_contiguous for block in blocks for array in block)
        return np.concatenate([block.readings for block in blocks])

    np.testing.assert_array_equal(stream(600), stream(7))
    assert (stream(600) != stream(600, seed=4)).mean() > 0.9


def test_noise_bias_and_walk_have_their_stated_sizes():
    many = make_sensors(np.zeros((256, 3)))
    simulator = Simulator(many, motions.rest(), 100)
    error = simulator.record(4).readings - np.array([0, 0, 9.81, 0, 0, 0])[:, None]
    np.testing.assert_allclose(error.mean(axis=0).reshape(2, -1).std(axis=1), [0.3, 0.02], rtol=0.1)
    np.testing.assert_allclose(error.std(axis=0).reshape(2, -1).mean(axis=1), [0.04, 0.003], rtol=0.02)
    walker = Simulator(many, motions.rest(), 100, replace(IDEAL, accel_walk=0.1, gyro_walk=0.01))
    last = list(walker.blocks(4, 50))[-1].readings[-1]
    np.testing.assert_allclose(walker.walk.reshape(2, -1).std(axis=1), [0.2, 0.02], rtol=0.1)
    np.testing.assert_allclose(last[3:], walker.walk[3:])


def test_chips_round_and_clip_along_their_own_axes():
    turned = Rotation.from_euler("x", [[0], [30]], degrees=True).as_matrix()
    sensors = replace(make_sensors(np.zeros((2, 3)), gyro_limit=35.0), body_from_chip=turned)
    errors = Errors(noise=0, bias=0, quantisation=True)
    frames = Simulator(sensors, motions.spin(start=0), 100, errors).record(2)
    chip = frames.readings[100, 3:, 1] @ turned[1]
    np.testing.assert_allclose(chip, [0, np.radians(1500), 35], atol=errors.gyro_step / 2)
    assert frames.clipped[100].T.tolist() == [[0, 0, 0, 0, 0, 1], [0, 0, 0, 0, 1, 1]]
    assert not frames.clipped[:10].any()
    counts = frames.readings[:, :3, 1] @ turned[1] / errors.accel_step
    np.testing.assert_allclose(counts, np.rint(counts), atol=1e-9)


def test_single_axis_sensors_without_gyros():
    axes = Rotation.random(5, rng=1).apply([1, 0, 0])
    frames = Simulator(make_sensors(POSITIONS, axes=axes, gyro_noise=np.inf), MOTION, 100, IDEAL).record(1)
    assert np.isnan(frames.readings[:, 3:]).all()
    for k, axis in enumerate(axes):
        along = differenced(POSITIONS[k], frames.time_ns / 1e9)[:, :3] @ axis
        np.testing.assert_allclose(frames.readings[:, :3, k], np.outer(along, axis), atol=1e-4)


def test_a_slow_chip_repeats_a_sample():
    simulator = Simulator(SENSORS, MOTION, 1000, Errors(age=True, clock=0.02), seed=1)
    repeats = (np.diff(simulator.record(2).readings, axis=0) == 0).all(axis=1).sum(axis=0)
    expected = np.maximum(2000 - 2 / simulator.drawn.chip_period, 0)
    assert expected.max() > 10
    np.testing.assert_allclose(repeats, expected, atol=1.1)


def test_fixes_scatter_about_the_antenna():
    simulator = Simulator(SENSORS, MOTION)
    fixes = simulator.fixes(np.arange(3000) * 10**7, std=0.05, lever_arm=(1, 0, 2))
    truth = simulator.truth(fixes.time_ns)
    antenna = truth.position + Rotation.from_quat(truth.orientation).apply([1, 0, 2])
    assert np.sqrt(np.mean((fixes.position - antenna) ** 2)) == pytest.approx(0.05, rel=0.03)
