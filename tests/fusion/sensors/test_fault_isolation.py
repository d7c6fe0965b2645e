import numpy as np
import pytest

from arraynav.fusion import Flag, Navigator
from arraynav.hil import motions
from arraynav.hil.sensor_errors import REALISTIC
from arraynav.hil.simulator import make_sensors
from arraynav.studies import health
from arraynav.studies.simulated import mimu4444
from support.filtering import CORNERS, Run, flagged


def test_four_failing_imus_are_left_out_and_taken_back():
    figures = health.run(runs=6).figures
    assert set(figures["excluded_after_s"]) == set(health.FAULTS)
    assert max(figures["excluded_after_s"].values()) <= 0.5
    assert max(figures["returned_after_s"].values()) < 3
    assert figures["wrongly_excluded"] == 0
    assert figures["error_ratio"] < 1.2
    assert figures["position_rms_m"]["unchecked"] > 3 * figures["position_rms_m"]["healthy"]


@pytest.mark.parametrize("onset", [0.0, 1.5])
@pytest.mark.parametrize("kind", health.FAULTS)
@pytest.mark.parametrize(
    ("sensors", "rate_hz"), [(mimu4444(), 500), (make_sensors(CORNERS), 62.5)], ids=["32", "8"]
)
def test_each_fault_is_named_and_no_other_imu_blamed(sensors, rate_hz, kind, onset):
    run, first = Run(motions.rest(), 5, sensors, rate_hz, REALISTIC), round(onset * rate_hz)
    fault = health.FAULTS[kind](run.readings[first:, :, 5], np.random.default_rng(0))
    run.readings[first:, :, 5] = fault
    navigator, blamed = Navigator(run.array), set()
    for m in range(0, len(run.t), 5):
        poses = navigator.run(run.time_ns[m : m + 5], run.readings[m : m + 5])
        blamed |= set(navigator.faults)
    assert blamed == {5} and navigator.faults == {5: kind}
    assert flagged(poses, Flag.IMU_EXCLUDED).all() and flagged(poses, Flag.AT_REST).all()
    assert np.abs(poses["position"]).max() < 0.02


def test_leaving_out_a_biased_imu_does_not_shift_the_mean():
    run = Run(motions.rest(), 8, rate_hz=500)
    run.readings[:, :, 2] += [0.6, -0.6, 0.6, 0.04, 0.04, -0.04]
    run.readings[2000:, :, 2] = np.nan
    poses = run.navigate()
    assert run.navigator.faults == {2: "dead"}
    for field, step in (("specific_force", 0.6 / 7), ("angular_velocity", 0.04 / 7)):
        assert (
            np.abs(poses[field][2000:2300].mean(axis=0) - poses[field][1700:2000].mean(axis=0)).max()
            < 0.1 * step
        )


@pytest.mark.parametrize("rate_hz", [62.5, 1000])
@pytest.mark.parametrize(
    "motion", [motions.shake(1.0, 5.0, 3.0), motions.spin(start=1.0)], ids=["shake", "spin"]
)
def test_violent_motion_excludes_nobody(motion, rate_hz):
    poses = Run(motion, 7, mimu4444(), rate_hz, REALISTIC).navigate()
    assert flagged(poses, Flag.GYRO_SATURATED).any() and not flagged(poses, Flag.IMU_EXCLUDED).any()


def test_saturated_triads_leave_no_bias_behind():
    places = [[0, 0, 0], [0.2, 0, 0], [0, 0.2, 0], [0, 0, 0.2], [-0.1, -0.1, -0.1]]
    run = Run(motions.spin(axis=(1, 0, 1)), 10, make_sensors(places, gyro_noise=np.inf))
    poses = run.navigate()
    assert run.clipped[:, :3].any()
    assert np.abs(run.navigator._f.sensors.handed_over).max() < 20 and not run.navigator.faults
    assert np.abs(poses["angular_velocity"][-1]).max() < 0.02
