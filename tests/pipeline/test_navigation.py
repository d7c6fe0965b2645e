"""The filter's settings that depend on more than one key."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.pipeline.config import Config
from arraynav.pipeline.navigation import settings_of
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay

RATE = 2.0


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """At rest for 3 s, and then speeding up to `RATE` about the vertical."""
    path, t = tmp_path_factory.mktemp("turning") / "imu.csv", np.arange(0, 5, 0.01)
    readings = np.random.default_rng(0).normal(0, 1e-3, (len(t), 6))
    readings[:, 2] += 9.81
    readings[:, 5] += RATE * np.clip(t - 3, 0, 1)
    np.savetxt(
        path, np.column_stack([t, readings]), "%.6f", ",", header="time_s,ax,ay,az,gx,gy,gz", comments=""
    )
    return path


def capture(log, board=None, **tables):
    return Capture(log, Config.model_validate({"board": [{"model": "csv", **(board or {})}], **tables}))


def last_heading(log, motion, **keys):
    poses = np.concatenate(list(Replay(capture(log, aiding={"motion": motion}, filter=keys)).poses()))
    return Rotation.from_quat(poses["orientation"][-1]).as_euler("zyx")[0]


@pytest.mark.parametrize(
    ("motion", "keys", "latency"),
    [("free", {}, 0.0), ("bounded", {}, 0.003), ("free", {"latency": 0.02}, 0.02)],
)
def test_the_pose_is_carried_forward_by_the_latency(log, motion, keys, latency):
    ahead = last_heading(log, motion, **keys) - last_heading(log, motion, latency=0)
    assert ahead == pytest.approx(RATE * latency, abs=5e-4)


@pytest.mark.parametrize(
    ("bias", "keys", "expected"),
    [
        (0.01, {"gyro_bias_walk_dps": 5e-5}, 2e-4),
        (3e-4, {}, 2e-4),
        (3e-4, {"gyro_bias_walk_dps": 5e-5}, 2e-5),
        (3e-4, {"gyro_bias_walk_dps": 5e-5, "motion_noise": 1e-3}, 1e-3),
    ],
)
def test_only_a_small_and_steady_bias_shows_a_better_grade(log, bias, keys, expected):
    opened = capture(log, {"gyro_bias": bias}, filter=keys)
    assert settings_of(opened.config, opened.sensors, False).motion_noise == pytest.approx(expected)
