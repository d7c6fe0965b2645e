import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.cli.main import main
from arraynav.drivers.bma180 import DEFAULT_POSITIONS
from arraynav.drivers.frames import Frames
from arraynav.fusion import Array, Flag, LayoutError, Navigator, Settings, Start
from arraynav.fusion.tan import cube
from arraynav.hil import motions
from arraynav.hil.sensor_errors import IDEAL, REALISTIC
from arraynav.hil.signals import TIME, ramp
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.studies import captures
from arraynav.studies import schopp as study
from arraynav.studies.simulated import service_settings
from support.shared import shared

BMA180 = {"accel_noise": 0.022, "accel_bias": 0.3, "gyro_noise": math.inf}
IDEAL_SETTINGS = Settings(model="gyro-free")
REAL_SETTINGS = replace(IDEAL_SETTINGS, motion_noise=5e-4)
RATE_HZ = 200


class Run:
    """Simulated triads through the Navigator, judged ten times a second."""

    def __init__(self, motion, seconds, seed=0, errors=None, positions=DEFAULT_POSITIONS, spoil=None, **how):
        simulator = Simulator(make_sensors(positions, **BMA180), motion, RATE_HZ, errors, seed=seed)
        frames = simulator.record(seconds)
        frames = spoil(frames) if spoil else frames
        navigator = Navigator(
            Array(positions, **BMA180), how.get("settings", IDEAL_SETTINGS), how.get("start")
        )
        poses, rate_std = [], []
        for first in range(0, len(frames.time_ns), RATE_HZ // 10):
            block = [array[first : first + RATE_HZ // 10] for array in frames[:3]]
            if how.get("fixes"):
                navigator.add_fix(block[0][0], simulator.fixes(block[0][0], 0.02).position[0], 0.02)
            poses.append(navigator.run(*block)[-1])
            names, covariance = navigator.covariance()
            rate_std.append(
                np.sqrt(covariance.diagonal()[[name.startswith("angular_vel") for name in names]])
            )
        self.poses, self.rate_std = np.array(poses), np.array(rate_std)
        self.time, truth = self.poses["time_ns"] / 1e9, simulator.truth(self.poses["time_ns"])
        self.rate_error = self.poses["angular_velocity"] - truth.angular_velocity
        self.position_error = self.poses["position"] - truth.position
        found = Rotation.from_quat(self.poses["orientation"])
        self.attitude_error = (Rotation.from_quat(truth.orientation) * found.inv()).as_rotvec()

    def flagged(self, flag):
        return self.poses["flags"] & flag > 0

    def rate_dps(self, after):
        return math.degrees(np.sqrt((self.rate_error[self.time > after] ** 2).sum(axis=1).mean()))


@pytest.mark.parametrize("fixes", [False, True])
def test_five_uncalibrated_triads_give_a_full_pose_with_an_honest_covariance(fixes):
    runs = [Run(motions.tour(), 20, seed, fixes=fixes) for seed in range(8)]
    moving = runs[0].time > 3
    for error, std in (
        ([run.rate_error for run in runs], [run.rate_std for run in runs]),
        ([run.attitude_error for run in runs], [run.poses["orientation_std"] for run in runs]),
        ([run.position_error for run in runs], [run.poses["position_std"] for run in runs]),
    ):
        assert 0.35 < np.mean((np.array(error) / std)[:, moving] ** 2) < 1.8
    assert max(run.rate_dps(1) for run in runs) < 0.7
    assert np.abs([run.position_error[moving] for run in runs]).mean() < (0.02 if fixes else 1.0)
    assert all(run.flagged(Flag.AT_REST)[(run.time > 13.5) & (run.time < 15)].all() for run in runs)
    assert not any(run.flagged(Flag.SIGN_AMBIGUOUS).any() for run in runs)


def test_scale_and_placement_errors_widen_the_covariance_to_match():
    runs = [Run(motions.tour(), 20, seed, REALISTIC, settings=REAL_SETTINGS, fixes=True) for seed in range(4)]
    assert max(run.rate_dps(1) for run in runs) < 6
    assert np.mean([(run.rate_error / run.rate_std) ** 2 for run in runs]) < 2.5


def test_with_the_services_defaults_the_deviations_cover_scale_and_placement_errors():
    settings = service_settings("gyro-free", calibrated=False)
    runs = [Run(motions.tour(), 30, seed, REALISTIC, settings=settings, fixes=True) for seed in range(6)]
    tilt = [(run.attitude_error / run.poses["orientation_std"])[run.time > 3, :2] for run in runs]
    assert 0.2 < np.mean(np.square(tilt)) < 1.5


def test_error_falls_with_the_number_of_triads_and_their_area():
    layouts = (0, 1, 2, 3, 4), (1, 2, 3), (0, 1, 2), (0, 1, 3)
    areas = [study.enclosed_area(study.TRIADS[list(chosen)]) for chosen in layouts]
    assert areas == pytest.approx([0.04, 0.02, 0.01044, 0.00424], rel=0.01)
    errors = [study.layout_errors(chosen, seed=0, seconds=30) for chosen in layouts]
    for name in ("ukf", "ekf", "ours"):
        assert np.diff([error[name] for error in errors]).min() > 0


@pytest.mark.parametrize("seed", range(1000, 1006))
def test_the_plain_filters_lock_on_the_wrong_sign_and_ours_does_not(seed):
    run = study.sign_run(seed)
    assert run.rates["ours"][100] * run.truth[100] < 0
    assert run.delay("ours") < 0.5
    assert run.delay("ukf") == run.delay("ekf") == math.inf
    assert run.delay("ukf_started_right") == 0
    assert run.ambiguous[run.time < study.STEADY_SECONDS].all()
    assert not run.ambiguous[(run.time > 4) & (run.time < 4.5)].any()


@pytest.mark.parametrize("sign", [1, -1])
def test_an_uncalibrated_start_in_a_turn_finds_the_sign_and_admits_the_lost_heading(sign):
    run = Run(motions.turn(motions.Z, sign * 6.0 * (TIME - ramp(2, 4))), 5)
    assert np.abs(run.rate_error[run.time > 4]).max() < 0.3
    lost = run.attitude_error[-1, 2] - run.attitude_error[run.flagged(Flag.ALIGNING)][-1, 2]
    assert abs(lost) < 3 * run.poses["orientation_std"][-1, 2]


@pytest.mark.parametrize("positions", [DEFAULT_POSITIONS, study.SIGN_TRIADS])
def test_a_long_steady_turn_keeps_its_sign_and_is_no_rest(positions):
    run = Run(motions.turn(motions.Z, -3.5 * ramp(3, 1)), 60, positions=positions, settings=REAL_SETTINGS)
    assert np.abs(run.rate_error[:, 2]).max() < 0.1
    assert not run.flagged(Flag.AT_REST | Flag.SIGN_AMBIGUOUS)[run.time > 4].any()


def test_a_start_in_motion_finds_the_rate_and_the_biases():
    assert Run(motions.carlsson(1.5), 10).rate_dps(5) < 0.7


def test_a_given_start_at_rest_keeps_its_attitude_whatever_the_biases():
    run = Run(motions.rest(), 2, start=Start(orientation_std=1e-3), seed=1)
    assert run.rate_dps(0) < 0.2
    assert np.abs(run.attitude_error[:, 2]).max() < 3e-3


@pytest.mark.parametrize("settings", [REAL_SETTINGS, replace(IDEAL_SETTINGS, health=False)])
def test_the_rate_recovers_from_saturated_accelerometers(settings):
    run = Run(motions.spin(3000, (1, 0, 1)) + motions.tour(), 11, settings=settings)
    assert run.flagged(Flag.ACCEL_SATURATED).sum() > 5
    assert run.rate_dps(7) < 3
    assert np.abs(run.rate_error / run.rate_std)[run.time > 1].max() < 5


@pytest.mark.parametrize("lost", [[1], [1, 2], [1, 2, 3], [0, 1, 2, 3, 4]])
def test_the_rate_survives_triads_that_leave_and_return(lost):
    def spoil(frames):
        frames.readings[1200:1600, :, lost] = np.nan
        return frames

    assert Run(motions.tour(3, 30), 14, spoil=spoil, settings=REAL_SETTINGS).rate_dps(10) < 2.5


@pytest.mark.parametrize("seconds", [0.05, 0.25, 2.0])
def test_the_rate_is_found_again_after_a_gap(seconds):
    def spoil(frames):
        kept = (frames.time_ns < 6e9) | (frames.time_ns > (6 + seconds) * 1e9)
        return Frames(*(array[kept] for array in frames))

    assert Run(motions.tour(3, 30), 14, spoil=spoil).rate_dps(7.5 + seconds) < 1


def test_tans_cube_navigates_by_integration_alone():
    array = cube(0.1, accel_noise=1e-3)
    simulator = Simulator(make_sensors(array.positions, axes=array.axes), motions.tour(), 1000, IDEAL)
    frames = simulator.record(8)
    poses, truth = Navigator(array, IDEAL_SETTINGS).run(*frames[:3]), simulator.truth(frames.time_ns)
    assert poses["angular_velocity"] == pytest.approx(truth.angular_velocity, abs=5e-3)
    assert poses["position"] == pytest.approx(truth.position, abs=0.3)


def test_the_gyros_are_ignored():
    frames = Simulator(make_sensors(DEFAULT_POSITIONS), motions.shake(1, 3), RATE_HZ).record(5)
    poses = Navigator(Array(DEFAULT_POSITIONS), IDEAL_SETTINGS).run(*frames[:3])
    frames.readings[:, 3:], frames.clipped[::7, 3:] = (
        np.random.default_rng(0).normal(0, 9, (1000, 3, 5)),
        True,
    )
    assert (Navigator(Array(DEFAULT_POSITIONS), IDEAL_SETTINGS).run(*frames[:3]) == poses).all()


def test_collinear_triads_are_refused_at_the_start():
    with pytest.raises(LayoutError, match="rotation about the line along x"):
        Navigator(Array([[0, 0, 0], [0.1, 0, 0], [0.3, 0, 0]]), IDEAL_SETTINGS)


def test_real_shaking_without_gyros_and_past_their_range():
    figures = captures.rates(shared("captures/mimu4444_3.bin")).figures()
    assert figures["median_error_dps"] < 200
    assert figures["sign_right"] > 0.97
    assert figures["ratio_to_clipped"] < 0.25


def test_a_folder_without_captures_is_refused(tmp_path, capsys):
    assert main(["study", "captures", str(tmp_path), "--json"]) == 2
    assert "holds no mimu4444_N.bin" in capsys.readouterr().err
