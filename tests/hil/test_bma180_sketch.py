"""The Arduino sketch's own binary, on a simulated Uno with modelled chips."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.drivers.registry import board_class
from arraynav.firmware_protocol.bma180 import FULL_SCALE, NO_READING, Kind, Status
from support.firmware import POSITIONS
from support.service import Rig, column
from support.sketch import Sketch, SketchDevice

G = 9.80665
ANSWER_S = 0.01


def test_it_reads_each_chip_on_its_own_pin_and_keeps_its_rate(tmp_path):
    forces = np.random.default_rng(0).uniform(-3, 3, (5, 3))
    sketch = Sketch(tmp_path, unplugged=[3], celsius=31.5)
    sketch.feel(forces)
    for command in [(Kind.SET_RANGE, 4), (Kind.SET_RATE, 500), (Kind.START, None)]:
        assert sketch.ask(*command, seconds=ANSWER_S) == Status.OK
    samples = sketch.samples(0.4)
    expected = np.round(forces / 4 * FULL_SCALE)
    expected[3] = NO_READING
    assert (samples["triads"]["counts"] == expected).all()
    assert (samples["triads"]["temperature"][:, 0] == 15).all()
    assert len(samples) == pytest.approx(200, abs=2)
    assert set(np.diff(samples["sequence"])) == {1}
    assert np.diff(samples["time_us"]).mean() == pytest.approx(2000, abs=2)
    assert sketch.get("baud") == board_class("bma180").default_baud
    assert sketch.count("misuses") == 0


def test_it_gives_poses_through_the_service(tmp_path):
    """The board rests tilted, then is spun up about the vertical at 4 rad/s2 for a second."""
    up = Rotation.from_euler("xy", [20, -10], degrees=True).inv().apply([0, 0, 1])
    start_s = math.inf

    def forces_g(seconds):
        pushed_s = min(max(seconds - start_s, 0), 1)
        rate, acceleration = 4 * pushed_s * up, 4 * (0 < pushed_s < 1) * up
        return up + (np.cross(acceleration, POSITIONS) + np.cross(rate, np.cross(rate, POSITIONS))) / G

    device = SketchDevice(lambda: Sketch(tmp_path, noise_g=0.002), forces_g)
    with Rig('range_g = 4\n[filter]\nmodel = "gyro-free"', model="bma180") as rig:
        rig.plug(device)
        rig.until_aligned()
        resting = rig.more_poses(40)[-1]
        start_s = device.firmware.now + 0.1
        rig.until(lambda: rig.poses[-1]["device_time_ns"] > (start_s + 1.3) * 1e9, patience=120)
        spinning, status = rig.poses[-1], rig.fresh_status()
    for pose, rate in (resting, 0), (spinning, 4):
        assert Rotation.from_quat(pose["orientation"]).inv().apply([0, 0, 1]) == pytest.approx(up, abs=0.05)
        assert pose["angular_velocity"] == pytest.approx(rate * up, abs=0.15)
    assert np.diff(column(rig.poses, "device_time_ns")) == pytest.approx(5e6, abs=2e5)
    assert (status["dropped_frames"], status["checksum_errors"], status["excluded_imus"]) == (0, 0, ())
    assert status["boards"][0]["board_id"] == "0000000000000001"
    assert device.firmware.count("misuses") == 0
