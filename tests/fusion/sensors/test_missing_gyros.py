import numpy as np
import pytest

from arraynav.fusion import Alignment, Array, Navigator, Settings


@pytest.mark.parametrize("frames", [1, 2])
def test_a_self_aligning_array_keeps_its_attitude_through_a_frame_or_two_without_gyros(frames):
    places, seconds = np.zeros((4, 3)), np.arange(1200) / 100
    readings = np.random.default_rng(0).normal(size=(1200, 6, 4)) * np.repeat([0.02, 0.002], 3)[:, None]
    readings[:, 2] += 9.81
    readings[:, 5] += (np.sin(seconds - 5) * (seconds > 5))[:, None]
    broken = readings.copy()
    broken[1000 : 1000 + frames, 3:] = np.nan
    poses = []
    for given in (readings, broken):
        array = Array(places, alignment=Alignment.unknown(places))
        navigator = Navigator(array, Settings(motion_noise=2e-4))
        poses.append(navigator.run(np.arange(1200) * 10**7, given)[1010])
        assert not navigator.resets["tilt_lost"]
    assert np.abs(poses[1]["orientation"] - poses[0]["orientation"]).max() < 2e-3
    assert poses[1]["orientation_std"].max() < 2 * poses[0]["orientation_std"].max()
