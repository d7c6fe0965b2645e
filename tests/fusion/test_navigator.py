from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Array, Flag, LayoutError, Navigator, Settings, flag_names
from arraynav.hil import motions
from arraynav.hil.sensor_errors import IDEAL, Errors
from arraynav.hil.signals import TIME, ramp, sine
from arraynav.hil.simulator import make_sensors
from arraynav.tools.report.attitude import tilt_error
from support.filtering import CORNERS, Run, all_finite, flagged, rms

MODELS = ["array", "array2", "array1", "gyro2", "gyro1", "exact"]


@pytest.mark.parametrize("model", MODELS)
def test_every_model_follows_a_tour_within_its_stated_error(model):
    run = Run(motions.tour(), 26, rate_hz=500)
    poses = run.navigate(Settings(model=model))
    assert flag_names(poses["flags"][0]) == ("aligning", "unaided")
    assert flagged(poses, Flag.AT_REST)[-1]
    assert np.all(np.abs(poses["position"] - run.truth.position)[-1] < 4 * poses["position_std"][-1])
    assert run.position_error(poses)[-1] < 0.5
    assert np.degrees(tilt_error(poses["orientation"], run.truth.orientation))[-1] < 0.2


def test_levels_by_the_least_rotation_and_learns_the_gyro_bias():
    run = Run(motions.rest(), 10, errors=Errors(bias=0.0))
    tilt, bias = Rotation.from_rotvec([2.0, -1.0, 0.0]), np.array([0.01, -0.02, 0.015])
    run.readings[:, :3] = tilt.inv().as_matrix() @ run.readings[:, :3]
    run.readings[:, 3:] += bias[:, None]
    last = run.navigate()[-1]
    assert (Rotation.from_quat(last["orientation"]) * tilt.inv()).magnitude() < 2e-3
    value, std = run.navigator.biases()["gyro_bias"]
    assert np.all(np.abs(value - bias) < 4 * std) and np.all(std < 1e-4)
    assert np.abs(last["position"]).max() < 0.01


def test_blocks_of_any_size_give_the_same_poses():
    run = Run(motions.tour(), 6)
    navigator, cuts = Navigator(run.array), [0, 1, 2, 2, 50, 777, 1200]
    parts = [navigator.run(run.time_ns[a:b], run.readings[a:b]) for a, b in pairwise(cuts)]
    assert np.concatenate(parts).tobytes() == run.navigate().tobytes()


def test_uneven_steps_come_from_the_timestamps():
    run = Run(motions.carlsson(1.5), 5, rate_hz=2000, errors=IDEAL)
    run.keep(np.cumsum(np.random.default_rng(0).integers(4, 7, 1500)))
    poses = run.navigate(start=run.start())
    assert run.position_error(poses).max() < 1e-3 and np.abs(run.attitude_error(poses)).max() < 1e-5


@pytest.mark.parametrize("places", [CORNERS + np.array([0.5, -0.2, 0.3]), [[0.5, -0.2, 0.3]]])
def test_the_pose_is_the_origins_wherever_the_array_is(places):
    run = Run(motions.carlsson(3), 3, make_sensors(places), rate_hz=1000, errors=IDEAL)
    poses = run.navigate(start=run.start())
    assert run.position_error(poses).max() < 2e-3
    assert np.abs(poses["velocity"] - run.truth.velocity).max() < 2e-3
    assert rms((poses["specific_force"] - run.truth.specific_force())[5:]) < 0.02
    names, covariance = run.navigator.covariance()
    position = [names.index(f"position_{axis}") for axis in "xyz"]
    assert np.allclose(np.sqrt(covariance[position, position]), poses["position_std"][-1])


def test_the_covariance_is_honest_from_a_blind_start():
    nees = []
    for seed in range(24):
        run = Run(motions.tour(), 11, rate_hz=100, seed=seed)
        poses = run.navigate(Settings(gyro_bias_walk=0.0, accel_bias_walk=0.0))
        errors = poses["position"] - run.truth.position, run.attitude_error(poses)
        nees.append(
            [
                np.mean((errors[0] / poses["position_std"])[-1] ** 2),
                np.mean((errors[1] / poses["orientation_std"])[-1, :2] ** 2),
            ]
        )
    assert np.all((np.mean(nees, axis=0) > 0.4) & (np.mean(nees, axis=0) < 1.8))


def test_a_steady_cruise_and_a_slow_turn_are_no_rests():
    cruise = Run(motions.move([1, 0, 0], TIME * 2.0).timed(ramp(3, 1)), 10)
    assert cruise.navigate()["velocity"][-1, 0] == pytest.approx(2.0, abs=0.1)
    turn = Run(motions.turn([0, 0, 1], TIME * 0.06).timed(ramp(3, 1)), 30)
    assert abs(turn.attitude_error(turn.navigate())[-1, 2]) < 0.01


def test_the_covariance_grows_across_a_gap():
    run = Run(motions.tour(), 27)
    run.keep((run.t < 5) | (run.t > 7))
    poses, after = run.navigate(), np.searchsorted(run.t, 6)
    assert {"gap", "aligning"} <= set(flag_names(poses["flags"][after]))
    assert np.all(poses["position_std"][after] > 10 * poses["position_std"][after - 1])
    assert np.degrees(tilt_error(poses["orientation"], run.truth.orientation))[-1] < 2
    assert np.linalg.norm(poses["velocity"][-1]) < 0.02


@pytest.mark.parametrize("model", [*MODELS, "gyro-free"])
@pytest.mark.parametrize(
    ("value", "clipped", "flag"),
    [
        (0.0, False, Flag.FREE_FALL),
        (np.nan, False, Flag.NO_DATA),
        (np.inf, False, Flag.NO_DATA),
        (150.0, True, Flag.ACCEL_SATURATED),
        (9e3, False, None),
    ],
)
def test_recovers_from_senseless_readings(model, value, clipped, flag):
    run = Run(motions.rest(), 25, rate_hz=100)
    bad = (run.t > 3) & (run.t < 5)
    run.readings[bad], run.clipped[bad] = value, clipped
    poses = run.navigate(Settings(model=model))
    assert all_finite(poses)
    assert flag is None or flagged(poses, flag)[bad].all()
    assert flag_names(poses["flags"][-1])[0] == "at_rest"
    assert np.linalg.norm(poses["velocity"][-1]) < 0.02
    assert np.degrees(tilt_error(poses["orientation"], run.truth.orientation))[-1] < 5
    np.linalg.cholesky(run.navigator.covariance()[1])


@pytest.mark.parametrize(
    ("field", "at", "value"), [("cov", (12, 12), np.nan), ("x", 15, 15.0), ("x", 12, 5.0)]
)
def test_a_broken_state_starts_over_where_it_was(field, at, value):
    run = Run(motions.rest(), 6)
    navigator = Navigator(run.array, start=run.start(position=(5.0, 6.0, 7.0)))
    navigator.run(run.time_ns[:400], run.readings[:400])
    navigator._f[field][at] = value
    poses = navigator.run(run.time_ns[400:], run.readings[400:])
    assert all_finite(poses) and flagged(poses, Flag.ALIGNING)[0] and flagged(poses, Flag.AT_REST)[-1]
    assert np.allclose(poses["position"][-1], (5, 6, 7), atol=0.05)


def test_a_frame_that_is_not_later_is_ignored():
    run = Run(motions.rest(), 2)
    run.time_ns[300] = run.time_ns[100]
    poses = run.navigate()
    assert flagged(poses, Flag.NO_DATA).tolist() == [m == 300 for m in range(400)]


def test_scale_errors_and_the_gyros_delay_are_learnt():
    wobble = sum(
        (motions.turn(axis, sine(1.0, hz)) for axis, hz in zip(np.eye(3)[1:], (0.7, 1.1), strict=True)),
        motions.turn([1, 0, 0], sine(1.0, 0.4)),
    )
    run = Run(wobble + motions.move([1, 0, 0], sine(0.5, 0.5)), 40, make_sensors([[0, 0, 0]]), rate_hz=250)
    run.readings[1:, 3:] = 1.005 * run.readings[:-1, 3:]
    settings = Settings(scale_std=0.005, delay_std=0.005)
    poses = run.navigate(settings, run.fixes(25, 0.01), run.start(orientation_std=0.03))
    found = run.navigator.biases()
    assert np.allclose(found["gyro_scale"][0][::4], -0.005, atol=1e-3)
    assert found["delay"][0][0] == pytest.approx(-0.004, abs=5e-4)
    plain = run.navigate(replace(settings, scale_std=0.0, delay_std=0.0), run.fixes(25, 0.01), run.start())
    assert rms(run.attitude_error(poses)[-2500:]) < 0.25 * rms(run.attitude_error(plain)[-2500:])


def test_a_model_that_the_sensors_cannot_serve_is_refused():
    with pytest.raises(LayoutError):
        Navigator(Array([[0, 0, 0]]), Settings(model="array2"))
    with pytest.raises(LayoutError, match="needs a gyro"):
        Navigator(Array(CORNERS, gyro_noise=np.inf), Settings(model="gyro1"))
    with pytest.raises(ValueError, match="model must be one of"):
        Settings(model="best")


@pytest.mark.parametrize("rate_hz", [200, 280, 470, 1000])
def test_levelling_leaves_the_tilt_as_unsure_as_the_bias_at_any_rate(rate_hz):
    poses = Run(motions.rest(), 1, rate_hz=rate_hz).navigate(Settings(model="array2"))
    assert np.allclose(poses["orientation_std"][-1, :2], 0.3 / np.sqrt(8) / 9.81, rtol=0.05)


def test_frames_of_the_wrong_shape_or_in_seconds_are_refused():
    with pytest.raises(ValueError, match=r"shape \(2, 6, 8\)"):
        Navigator(Array(CORNERS)).run([0, 1], np.zeros((2, 8, 6)))
    with pytest.raises(ValueError, match="whole nanoseconds"):
        Navigator(Array(CORNERS)).run([0.0, 0.002], np.zeros((2, 6, 8)))


def test_frames_of_any_layout_or_type_give_the_poses_of_plain_arrays():
    times = np.arange(300) * 10**7
    readings = np.random.default_rng(0).integers(-2, 3, (300, 6, 3)) / 64 + np.eye(6)[2, :, None] * 9.75
    clipped = np.zeros(readings.shape, bool)
    clipped[200, 5] = True

    def run(*frames):
        return Navigator(Array(np.eye(3))).run(*frames).tobytes()

    plain = run(times, readings, clipped)
    for change in (
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.array,
        lambda a: a.astype(a.dtype.newbyteorder(">")),
        lambda a: np.repeat(a, 2, axis=0)[::2],
        lambda a: a.astype({"i": np.longlong, "f": np.float32, "b": np.int64}[a.dtype.kind]),
    ):
        assert run(change(times), readings, clipped) == plain
        assert run(times, change(readings), clipped) == plain
        assert run(times, readings, change(clipped)) == plain
    for wrong in (readings[0], readings[None], readings[:-1], None):
        with pytest.raises(ValueError, match="need the shape"):
            run(times, wrong, clipped)
