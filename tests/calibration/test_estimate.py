"""Calibration against the errors that the simulator put in."""

from dataclasses import replace

import numpy as np
import pytest

from arraynav.calibration import series
from arraynav.calibration.apply import Corrector
from arraynav.calibration.coverage import Coverage
from arraynav.calibration.estimate import corrected
from arraynav.calibration.model import Calibration
from arraynav.calibration.rests import find_rests
from arraynav.calibration.series import collect
from arraynav.calibration.temperature import fit_drift
from arraynav.errors import InputError
from arraynav.hil import motions
from arraynav.hil.signals import keyframes, sine
from arraynav.hil.simulator import Simulator, make_sensors
from support.calibration import STEADY, WARMING, calibrated, deviations, mimu, moved_by_hand

TRIADS = [[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1], [-0.07, -0.07, -0.05]]


def assert_honest(simulator, calibration):
    """Of several hundred normal errors, one or two do lie past three sigma."""
    each = deviations(simulator, calibration)
    z = np.abs(np.concatenate(list(each.values())))
    assert np.mean(z < 3) >= 0.98 and z.max() < 4.5
    assert 0.5 < np.sqrt(np.mean(z**2)) < 1.3
    return {name for name, found in each.items() if len(found)}


def test_every_injected_parameter_comes_back_within_its_deviation():
    simulator, recording = moved_by_hand(mimu(), WARMING, seed=2)
    calibration = calibrated(recording, simulator.sensors)
    assert len(assert_honest(simulator, calibration)) == 8
    assert calibration.report["nominal"] == calibration.report["advice"] == []
    assert calibration.estimate("position_offset").std.max() < 5e-5
    assert calibration.scale_std < 5e-4
    assert calibration.noise["gyro_noise"] == pytest.approx(simulator.sensors.gyro_noise, rel=0.1)
    assert all(pair["after"] < pair["before"] / 5 for pair in calibration.report["residuals"].values())


def test_triads_without_gyros():
    sensors = make_sensors(TRIADS, gyro_noise=np.inf, accel_noise=0.02)
    simulator, recording = moved_by_hand(sensors, replace(STEADY, position=0.002), rate_hz=50)
    calibration = calibrated(recording, sensors)
    assert assert_honest(simulator, calibration) == {"accel_scale", "accel_bias", "position_offset"}
    assert "size" in calibration.report["nominal"][0]


def test_single_axis_accelerometers_learn_their_directions():
    places = 0.1 * np.array([[0, 0, -1], [0, -1, 0], [-1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    axes = [[1, 1, 0], [1, 0, 1], [0, 1, 1], [0, -1, 1], [-1, 0, 1], [-1, 1, 0]]
    sensors = make_sensors(places, axes=axes, gyro_noise=np.inf)
    simulator, recording = moved_by_hand(sensors, shaking=0)
    calibration = calibrated(recording, sensors)
    assert_honest(simulator, calibration)
    readings = corrected(recording, Corrector(calibration, sensors))[0].readings[:300, :3].mean(axis=0)
    directions = calibration.refine(sensors).axes
    assert np.abs(np.cross(readings.T, directions)).max() < 1e-5
    up = np.linalg.lstsq(directions, (readings.T * directions).sum(axis=1), rcond=None)[0]
    assert np.linalg.norm(up) == pytest.approx(9.81, abs=0.01)


def test_faulty_sensors_are_named_and_do_not_spoil_the_rest():
    simulator, recording = moved_by_hand(mimu(), poses=14)
    recording.readings[:, :, 0] = recording.readings[0, :, 0]
    recording.readings[:, :, 3] = np.nan
    recording.readings[:, :, 5] *= np.array([1, -1, -1] * 2, np.float32)
    recording.readings[100::997, 1, 6] = 90.0
    calibration = calibrated(recording, simulator.sensors)
    assert "accelerometer of IMU 3,6,28" in " ".join(calibration.report["advice"])
    assert "gyro_scale (all) of IMU 3,6,28" in calibration.report["nominal"]
    assert not any(found.value[[0, 3, 5]].any() for found in calibration.estimates.values())
    assert calibration.report["residuals"]["gravity_norm"]["after"] < 0.004
    assert calibration.report["residuals"]["gyro_disagreement"]["after"] < 0.005


def test_what_little_motion_cannot_show_stays_nominal_and_is_named():
    simulator, recording = moved_by_hand(mimu(), poses=7, shaking=0)
    calibration = calibrated(recording, simulator.sensors)
    named, advice = (" ".join(calibration.report[key]) for key in ("nominal", "advice"))
    for name in ("accel_scale", "position_offset", "clock_error"):
        value, std = calibration.estimate(name)
        assert name in named and np.isnan(std).any() and not value[np.isnan(std)].any()
    assert "shake" in advice and "-z" in advice


def test_too_few_poses_say_which_to_add():
    simulator, recording = moved_by_hand(mimu(), poses=3, shaking=0)
    with pytest.raises(InputError, match=r"rests in 3 .* directions up: .*-z"):
        calibrated(recording, simulator.sensors)


def test_poses_about_one_axis_leave_that_axis_nominal():
    angles = np.repeat(np.arange(9) * 0.65, 2)
    times = (np.arange(9)[:, None] * 4.0 + [0, 3]).ravel()
    simulator = Simulator(mimu(), motions.turn(motions.X, keyframes(times, angles)), 100, STEADY)
    calibration = calibrated(collect(simulator.blocks(35), 8), simulator.sensors)
    assert "+x" in calibration.report["advice"][0]
    assert np.isnan(calibration.estimate("accel_scale").std[0, :, 0]).all()
    assert calibration.report["residuals"]["gravity_norm"]["after"] < 0.02


def test_poses_held_by_hand_count():
    tremor = motions.turn(motions.X, sine(0.0004, 7.0)).timed(keyframes([0, 13.5, 14, 60], [0, 0, 30, 90]))
    simulator = Simulator(mimu(), motions.calibration(8, shaking=0) + tremor, 125, STEADY)
    assert len(find_rests(collect(simulator.blocks(34), 8), simulator.sensors)) == 8


def test_following_the_advice_completes_the_coverage():
    ups = [[0, 0, 1]]
    for name in Coverage(np.array(ups)).next_poses(26):
        ups.append([(f"+{axis}" in name) - (f"-{axis}" in name) for axis in "xyz"])
    assert Coverage(np.array(ups)).complete and not Coverage(np.array(ups[:-1])).complete


def test_a_long_recording_is_thinned_evenly_or_refused(monkeypatch):
    monkeypatch.setattr(series, "MAX_READINGS", 6 * 8 * 300)
    frames = Simulator(mimu(), motions.rest(), 1000).record(2)
    for size in (7, 501):
        thinned = collect(([part[i : i + size] for part in frames] for i in range(0, 2000, size)), 8)
        assert np.array_equal(thinned.time_ns, frames.time_ns[::8])
    with pytest.raises(InputError, match="too long"):
        collect([frames], 8, min_rate_hz=200)


def test_drift_from_a_warm_up_is_found_and_removed():
    sensors = mimu()
    simulator = Simulator(sensors, motions.rest(), 20, WARMING)
    recording = collect(simulator.blocks(400, 4000), 8)
    drift, last = fit_drift(recording, sensors)
    calibration = Calibration("mimu4444", sensors.numbers, estimates=drift, temperature=last)
    assert_honest(simulator, calibration)

    def change(readings):
        return np.abs(readings[:600].mean(axis=0) - readings[-600:].mean(axis=0)).max(axis=1)

    after = corrected(recording, Corrector(calibration, sensors))[0]
    assert (change(after.readings) < change(recording.readings) / 5).all()
    with pytest.raises(InputError, match=r"changes by only 0\.0 K"):
        fit_drift(recording._replace(temperature=0 * recording.temperature + 25), sensors)
    with pytest.raises(InputError, match="no temperatures"):
        fit_drift(recording._replace(temperature=np.nan * recording.temperature), sensors)


def test_a_hands_tremor_in_most_poses_stays_out_of_the_stored_noise():
    sensors = mimu("3-6")
    _, recording = moved_by_hand(sensors, rate_hz=62.5, poses=14, shaking=0.0)
    held = recording.seconds < 45
    recording.readings[held, :3] += 0.07 * np.sin(2 * np.pi * 10 * recording.seconds[held, None, None])
    found = calibrated(recording, sensors)
    assert found.report["poses"] >= 13
    assert found.noise["accel_noise"] == pytest.approx(sensors.accel_noise, rel=0.1)
