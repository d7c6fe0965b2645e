import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Flag
from arraynav.pipeline.config import Config
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from support.filtering import all_finite, flagged
from support.shared import shared


def middles_of_rests(readings):
    """Found from the readings alone: runs of one-second windows in which the mean gyro barely varies."""
    windows = readings[: len(readings) // 62 * 62, 3:].mean(axis=2).reshape(-1, 62, 3)
    quiet = np.concatenate([[0], windows.std(axis=1).max(axis=1) < np.radians(0.5), [0]])
    runs = np.flatnonzero(np.diff(quiet)).reshape(-1, 2)
    return [31 * (first + last) for first, last in runs if last - first > 10]


@pytest.mark.parametrize("model", ["array", "array2"])
@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_level_and_still_in_every_rest_and_no_imu_excluded(number, model):
    config = Config.model_validate(
        {"board": [{"model": "mimu4444", "imus": "3-6,27-30"}], "filter": {"model": model}}
    )
    path = shared(f"captures/mimu4444_{number}.bin")
    readings = np.concatenate([frames.readings for frames in Capture(path, config)])
    poses = np.concatenate(list(Replay(Capture(path, config)).poses()))
    assert all_finite(poses) and not flagged(poses, Flag.IMU_EXCLUDED).any()
    middles = middles_of_rests(readings)
    assert len(middles) >= 20  # a knock can split one
    for m in middles:
        up = Rotation.from_quat(poses["orientation"][m]).apply(
            readings[m - 60 : m + 60, :3].mean(axis=(0, 2))
        )
        assert np.degrees(np.arccos(up[2] / np.linalg.norm(up))) < 1.0
        assert np.linalg.norm(poses["velocity"][m]) < 0.02
