from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Alignment, Array, Flag, LayoutError, Navigator
from arraynav.fusion.sensors import alignment_model as model
from arraynav.hil import motions
from arraynav.hil.sensor_errors import LOOSE, REALISTIC
from arraynav.hil.signals import ramp
from arraynav.hil.simulator import make_sensors
from arraynav.pipeline.navigation import array_of
from arraynav.studies import health
from arraynav.tools.report.attitude import tilt_error
from support.filtering import CORNERS, Run, all_finite, flagged, rms
from support.loose import PLACES, RATE_HZ, SETTINGS, about_their_mean, loose_run

ONSET = 12 * RATE_HZ


@pytest.mark.parametrize("seed", range(3))
def test_lags_rotations_and_positions_are_found_within_their_deviations(seed):
    run = loose_run(40, seed=seed)
    poses = run.navigate(SETTINGS)
    drawn, found = run.simulator.drawn, run.navigator.alignment
    # The gyro's own misalignment is part of the turn that it shows.
    turns = Rotation.from_matrix(np.linalg.inv(drawn.gyro_gain))
    body = turns.mean().inv()
    turns, places = (body * turns).as_rotvec(), body.apply(drawn.positions)
    truths = {"lag": (drawn.lag[:, None], 5e-4), "rotation": (turns, 3e-3), "shift": (places, 5e-3)}
    for name, (truth, limit) in truths.items():
        value, std = found.part(name)
        error = value - about_their_mean(truth)
        assert rms(error) < limit, name
        assert rms(error / std) < 4, name
    assert not flagged(poses, Flag.IMU_EXCLUDED).any()


def test_the_jacobian_is_the_derivative_of_the_correction():
    a = Navigator(loose_run(0.1).array)._f.aligner
    a.place[:, 1] = 0.1, -0.2, 0.3
    motion = np.random.default_rng(0).normal(size=(5, 6))

    def corrected(state, half):
        a.state[1] = state
        model.set_matrices(a, 1)
        reading = tuple(motion[model.VALUE, 3 * half : 3 * half + 3])
        return np.add(model.straightened(a, 1, half, reading), model.carried(a, 1, half, motion))

    for half in range(2):
        numeric = np.transpose(
            [(corrected(d, half) - corrected(-d, half)) / 2e-6 for d in 1e-6 * np.eye(model.STATES)]
        )
        a.state[1] = 0.0
        model.set_jacobian(a, 1, half, motion)
        assert a.rows[:3] == pytest.approx(numeric, abs=1e-6)


def test_a_rest_shows_neither_lags_nor_positions():
    run = loose_run(120, motions.rest())
    run.navigate(SETTINGS)
    for name in ("lag", "shift"):
        assert (run.navigator.alignment.part(name)[1] > 0.8 * run.array.alignment.part(name)[1]).all()


def test_noise_is_measured_and_a_noisier_imu_weighs_less():
    run = loose_run(30, errors=replace(LOOSE, vibration=0.0, lag=0.015))
    run.readings[:, :, 2] += np.random.default_rng(0).normal(size=(len(run.t), 6)) * np.repeat(
        [0.16, 0.012], 3
    )
    poses = run.navigate(SETTINGS)
    truth = np.outer([0.04, 0.003], [1, 1, np.sqrt(17), 1, 1])
    assert run.navigator.noise == pytest.approx(truth, rel=0.4)
    assert not flagged(poses, Flag.IMU_EXCLUDED).any()
    plain = run.readings[-1000:, 3:].mean(axis=2)
    assert rms(np.diff(poses["angular_velocity"][-1000:], 4, axis=0)) < 0.8 * rms(np.diff(plain, 4, axis=0))


def coasting_errors(run):
    outages = [(start, start + 5) for start in range(20, 60, 10)]
    fixes = [fix for fix in run.fixes(10, 0.02) if not any(a < fix[1] / 1e9 <= b for a, b in outages)]
    poses = run.navigate(SETTINGS, fixes)
    return run.position_error(poses)[[end * RATE_HZ - 1 for _, end in outages]]


def test_an_undescribed_array_coasts_nearly_as_well_as_an_exact_one():
    loose, exact = [], []
    for seed in range(6):
        loose += [coasting_errors(loose_run(60, seed=seed))]
        run = loose_run(60, seed=seed, errors=replace(LOOSE, lag=0.0, rotation=0.0))
        described = replace(run.sensors, positions=run.simulator.drawn.positions)
        run.array = array_of(described, Alignment.unknown(described.positions))
        exact += [coasting_errors(run)]
    assert rms(loose) < 1.2 * rms(exact)


def late_start(run):
    run.readings[: 6 * RATE_HZ, :, 0] = np.nan


def repeated_samples(run):
    """As a logger writes them when an IMU has nothing new."""
    for m, k in np.argwhere(np.random.default_rng(0).random((len(run.t) - 1, 5)) < 0.05):
        run.readings[m + 1, :, k] = run.readings[m, :, k]


def dropped_samples(run):
    dropped = np.random.default_rng(0).random((len(run.t), 1, 5)) < 0.05
    run.readings[np.broadcast_to(dropped, run.readings.shape)] = np.nan


def wrong_place(run):
    stated = run.sensors.positions + np.outer(np.arange(5) == 1, [0.0, -0.2, 0.0])
    run.array = array_of(replace(run.sensors, positions=stated), Alignment.unknown(stated))


@pytest.mark.parametrize("spoil", [late_start, repeated_samples, dropped_samples, wrong_place])
def test_an_untidy_array_keeps_all_its_imus_and_most_of_its_gain(spoil):
    tidy, untidy = [], []
    for seed in range(2):
        run = loose_run(60, seed=seed, errors=replace(LOOSE, vibration=0.0))
        tidy += [coasting_errors(run)]
        spoil(run)
        untidy += [coasting_errors(run)]
        assert not run.navigator.faults
    assert rms(untidy) < 2.0 * rms(tidy)


def stepped(readings, rng):
    return readings + np.array([0, 0, 0, 0, np.radians(5), 0])


def very_noisy(readings, rng):
    return readings + rng.normal(size=readings.shape) * np.repeat([2.0, 0.1], 3)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [(health.FAULTS[kind], kind) for kind in ("dead", "stuck", "misoriented")]
    + [(stepped, "drifting"), (very_noisy, "noisy")],
)
@pytest.mark.parametrize("count", [3, 5])
def test_a_fault_is_named_does_no_harm_and_is_forgiven(fault, kind, count):
    run = loose_run(26, places=PLACES[:count], errors=replace(LOOSE, vibration=0.05))
    healthy = run.navigate(SETTINGS)
    mended = 20 * RATE_HZ
    run.readings[ONSET:mended, :, 1] = fault(run.readings[ONSET:mended, :, 1], np.random.default_rng(0))
    navigator = Navigator(run.array, SETTINGS)
    poses = navigator.run(run.time_ns[:mended], run.readings[:mended])
    assert navigator.faults == {1: kind}
    assert flagged(poses, Flag.IMU_EXCLUDED)[ONSET + 2 * RATE_HZ :].all()
    assert np.degrees(tilt_error(poses["orientation"], healthy["orientation"][:mended])).max() < 1.0
    navigator.run(run.time_ns[mended:], run.readings[mended:])
    assert not navigator.faults


@pytest.mark.parametrize("aligning", [True, False])
def test_half_the_array_frozen_is_noticed(aligning):
    run = loose_run(14, places=PLACES[:4]) if aligning else Run(motions.tour(1, 200), 14, rate_hz=RATE_HZ)
    half = run.readings.shape[2] // 2
    run.readings[ONSET:, :, :half] = run.readings[ONSET, :, :half]
    run.navigate(SETTINGS)
    assert run.navigator.faults == dict.fromkeys(range(half), "stuck")


def test_a_wild_or_missing_reading_leaves_no_trace():
    run = loose_run(16, errors=replace(LOOSE, vibration=0.0))
    healthy = run.navigate(SETTINGS)
    run.readings[ONSET, :, 0], run.readings[ONSET + 50 : ONSET + 53, :, 3] = 9e3, np.nan
    run.readings[ONSET + 99] = np.nan
    poses = run.navigate(SETTINGS)
    assert all_finite(poses) and not flagged(poses, Flag.IMU_EXCLUDED).any()
    assert np.degrees(tilt_error(poses["orientation"], healthy["orientation"])).max() < 0.3


def test_the_poses_do_not_depend_on_how_the_frames_are_cut():
    run = loose_run(5)
    whole, navigator = run.navigate(SETTINGS), Navigator(run.array, SETTINGS)
    parts = [navigator.run(run.time_ns[m : m + 7], run.readings[m : m + 7]) for m in range(0, len(run.t), 7)]
    assert (np.concatenate(parts) == whole).all()


LINE = np.outer([-2, -1, 0, 1, 2], [0.05, 0.05, 0.02]) + 0.002 * np.random.default_rng(0).normal(size=(5, 3))


@pytest.mark.parametrize("lost", [False, True], ids=["as mounted", "after a loss"])
def test_sensors_nearly_in_a_line_are_no_worse_than_their_mean(lost):
    places = np.vstack([LINE, [[0.1, -0.1, 0.0], [-0.1, 0.1, 0.1]]]) if lost else LINE
    errors = replace(REALISTIC, position=0.002)
    array, mean = [], []
    for seed in range(4):
        run = Run(motions.tour(3, 200), 25, make_sensors(places), RATE_HZ, errors, seed)
        run.readings[2 * RATE_HZ :, :, 5:] = np.nan
        settings = replace(SETTINGS, health=False)
        array += [tilt_error(run.navigate(settings)["orientation"], run.truth.orientation)]
        alone = Navigator(Array(LINE.mean(axis=0)), settings)
        poses = alone.run(run.time_ns, run.readings[:, :, :5].mean(axis=2, keepdims=True))
        mean += [tilt_error(poses["orientation"], run.truth.orientation)]
    assert rms(array) < 1.2 * rms(mean)


@pytest.mark.parametrize("aligning", [True, False])
def test_a_line_that_is_left_beside_the_centre_still_gives_the_centres_position(aligning):
    sensors = make_sensors(np.vstack([LINE[::2], [[0.2, -0.2, 0.0], [0.1, -0.1, 0.2]]]), accel_bias=0.1)
    whole, left = [], []
    for seed in range(2):
        run = Run(motions.tour(1, 200), 60, sensors, RATE_HZ, REALISTIC, seed)
        run.array = array_of(sensors, Alignment.unknown(sensors.positions) if aligning else None)
        whole += [coasting_errors(run)]
        run.readings[ONSET:, :, 3:] = np.nan
        left += [coasting_errors(run)]
    assert rms(left) < 3.0 * rms(whole)


def test_an_alignment_of_the_wrong_shape_is_refused():
    with pytest.raises(LayoutError, match="for each sensor"):
        Array(CORNERS, alignment=Alignment.unknown(PLACES))


def test_a_gentle_push_does_not_trade_offsets_for_rotations():
    """Without tilting, the two look alike. A filter that is linearised badly runs away along that line."""
    for seed in range(12):
        sensors = make_sensors(PLACES[:4], accel_noise=0.01, gyro_noise=0.001, accel_bias=0.03)
        run = Run(motions.move(motions.X, ramp(20, 2) * 0.3), 26, sensors, RATE_HZ, seed=seed)
        run.array = array_of(sensors, Alignment.unknown(sensors.positions))
        poses = run.navigate(SETTINGS)
        assert np.abs(run.navigator.alignment.value[:, model.ROTATION : model.SHIFT]).max() < 0.03, seed
        assert poses["velocity"][-1, 0] == pytest.approx(0.3, abs=0.05), seed
