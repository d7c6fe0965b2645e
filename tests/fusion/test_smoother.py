import tempfile

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Settings, smooth
from arraynav.hil import motions
from arraynav.hil.simulator import make_sensors
from support.filtering import CORNERS, Run, all_finite, rms


@pytest.mark.parametrize("model", ["array", "array2", "gyro1", "exact"])
def test_bridges_an_outage_and_knows_the_heading_from_the_start(model):
    run, world = Run(motions.vehicle(), 50, rate_hz=100), Rotation.from_euler("z", 2.5)
    fixes = [
        (m, time, world.apply(place) + 40, std)
        for m, time, place, std in run.fixes(20, 0.1)
        if not 2500 < m < 4000
    ]
    settings = Settings(model=model)
    live = run.navigate(settings, fixes)
    with tempfile.TemporaryFile() as scratch:
        smoothed = np.concatenate(list(smooth(run.array, settings, run.blocks(fixes), scratch=scratch)))
    assert np.array_equal(smoothed["time_ns"], run.time_ns)
    errors = [poses["position"] - world.apply(run.truth.position) - 40 for poses in (live, smoothed)]
    assert rms(errors[1][2500:4000]) < 0.4 * rms(errors[0][2500:4000])
    assert 0.3 < rms(errors[1] / smoothed["position_std"]) < 1.7
    assert (Rotation.from_quat(smoothed["orientation"][0]) * world.inv()).magnitude() < np.radians(1.5)
    assert np.all(np.sum(smoothed["orientation"][1:] * smoothed["orientation"][:-1], axis=1) > 0)


def test_the_last_pose_is_the_filters_and_no_deviation_grows():
    run = Run(motions.tour(), 14, rate_hz=100)
    live = run.navigate()
    smoothed = np.concatenate(list(smooth(run.array, Settings(), run.blocks())))
    assert np.allclose(smoothed["position"][-1], live["position"][-1], rtol=0, atol=1e-12)
    assert np.all(smoothed["velocity_std"] <= 1.001 * live["velocity_std"])
    assert rms(smoothed["velocity"] - run.truth.velocity) < 0.5 * rms(live["velocity"] - run.truth.velocity)


@pytest.mark.parametrize("model", ["array", "gyro-free"])
def test_survives_saturation_gaps_and_missing_readings(model):
    run = Run(motions.spin(), 12, make_sensors(5 * CORNERS, gyro_limit=35.0))
    run.keep((run.t < 7) | (run.t > 8))
    run.readings[1800:1805] = np.nan
    smoothed = np.concatenate(list(smooth(run.array, Settings(model=model), run.blocks())))
    assert (
        all_finite(smoothed)
        and rms((smoothed["angular_velocity"] - run.truth.angular_velocity)[700:900]) < 0.3
    )


def test_no_frames_give_no_poses():
    assert list(smooth(Run(motions.rest(), 0.1).array, Settings(), [])) == []
