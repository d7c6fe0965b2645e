"""Bytes through a pseudo-terminal and the real service, to a subscriber."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import bma180_device, motions
from arraynav.hil.emulator import Emulator
from arraynav.hil.mimu_device import MimuDevice
from arraynav.pipeline.config import load_config
from support.calibration_file import write_calibration
from support.service import COMPILING, DATA, Rig, column, read_csv, send_fix
from support.shared import shared

COLUMNS = {
    "position": "px py pz",
    "velocity": "vx vy vz",
    "orientation": "qx qy qz qw",
    "angular_velocity": "wx wy wz",
    "position_std": "px_std py_std pz_std",
}


def demo(*words):
    command = [sys.executable, "-m", "arraynav", "demo", "--json", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=COMPILING)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_subscriber_gets_the_numbers_that_replay_gives(tmp_path):
    calibration = write_calibration(tmp_path / "board.json", (3, 4, 5, 6))
    with Rig(f'imus = "3-6"\nrate_hz = 125\ncalibration = "{calibration}"') as rig:
        sender = rig.sender()
        rig.plug(MimuDevice.from_capture(DATA / "tour.bin"), speed=4)
        rig.more_poses(1)
        # Sent ahead on the device's clock, so that they meet the same frames as in the replay.
        seconds = np.arange(6.0, 7.9, 0.1).round(1)
        fixes = np.column_stack([seconds, motions.tour()(seconds).position, np.full(len(seconds), 0.05)])
        for time_s, *position, std in fixes.tolist():
            send_fix(sender, position, std, device_time_ns=round(time_s * 1e9))
        rig.until(lambda: len(rig.poses) == 1000)
        assert rig.fresh_status()["fixes"]["accepted"] == len(fixes)

        np.savetxt(tmp_path / "fixes.csv", fixes, delimiter=",", header="time_s,x,y,z,std", comments="")
        words = [
            DATA / "tour.bin",
            "-c",
            rig.config,
            "-o",
            tmp_path / "o.csv",
            "--fixes",
            tmp_path / "fixes.csv",
        ]
        assert main(["replay", *map(str, words)]) == 0
    replayed = read_csv(tmp_path / "o.csv")
    assert column(rig.poses, "device_time_ns") / 1e9 == pytest.approx(replayed["time_s"], abs=1e-9)
    for field, names in COLUMNS.items():
        expected = np.column_stack([replayed[name] for name in names.split()])
        np.testing.assert_allclose(column(rig.poses, field), expected, rtol=1e-12, atol=1e-12)


def test_32_imus_at_1000_hz_give_one_pose_for_every_frame():
    """ARRAYNAV_LONG_SECONDS=60 makes it the full trial."""
    seconds = float(os.environ.get("ARRAYNAV_LONG_SECONDS", 3))
    frames = round(seconds * 1000)
    with Rig("rate_hz = 1000") as rig:
        rig.plug(MimuDevice.from_motion(BoardSettings(model="mimu4444"), motions.tour(), seconds=seconds))
        rig.until(lambda: len(rig.poses) == frames, seconds + 60)
        status = rig.fresh_status()
        assert "/scipy/" not in Path(f"/proc/{rig.service.process.pid}/maps").read_text()
        assert rig.resident_mb() < 200
    assert column(rig.poses, "seq").tolist() == list(range(frames))
    assert column(rig.poses, "device_time_ns").tolist() == list(range(0, frames * 10**6, 10**6))
    assert (status["frames"], status["dropped_frames"], status["checksum_errors"]) == (frames, 0, 0)


def test_a_real_capture_reaches_a_subscriber_as_its_replay():
    result = demo(shared("captures/mimu4444_2.bin"), "--imus", "3-6,27-30", "--speed", 200)
    assert (result["poses"], result["missed_poses"], result["dropped_frames"]) == (39301, 0, 0)
    assert result["largest_difference_from_replay"] < 1e-6


def test_a_real_capture_from_a_board_just_powered_on_equals_its_replay(tmp_path):
    capture, frames = tmp_path / "first_minute.bin", 3750
    capture.write_bytes(shared("captures/mimu4444_1.bin").read_bytes()[: 4 + 106 * frames])
    device = MimuDevice.from_capture(capture)
    device.receive(bytes.fromhex("280000000f410078"), -1.0)
    assert device.stream(-1.0)[4:-2] == bytes(52)
    with Rig('imus = "3-6,27-30"\nrate_hz = 62.5') as rig:
        rig.plug(device, speed=100)
        rig.until(lambda: len(rig.poses) == frames)
        assert main(["replay", str(capture), "-c", str(rig.config), "-o", str(tmp_path / "o.csv")]) == 0
        assert "warning: mimu4444: lost" not in rig.service.log
    replayed = read_csv(tmp_path / "o.csv")
    for field, names in COLUMNS.items():
        expected = np.column_stack([replayed[name] for name in names.split()])
        np.testing.assert_allclose(column(rig.poses, field), expected, rtol=1e-12, atol=1e-12)


def test_the_demo_follows_the_truth():
    result = demo("--seconds", 5, "--imus", "1-8")
    assert (result["poses"], result["missed_poses"]) == (2501, 0)
    assert result["fixes"]["accepted"] > 10
    assert result["error"]["position_m"]["median"] < 0.1
    assert 0 < result["error"]["tilt_deg"]["median"] < 2


def test_two_boards_make_one_array_that_outlives_either():
    second = '[[board]]\nmodel = "bma180"\nport = "triads"\nrate_hz = 100'
    with Rig(f'imus = "1-4"\nrate_hz = 250\n{second}') as rig:
        device = bma180_device.make_device(load_config(rig.config).board[1], "rest", 0)
        boards = [rig.plug(), rig.enter_context(Emulator(device, rig.folder / "triads"))]
        rig.until(lambda: rig.status["connected"] and rig.status["boards"][1]["alignment"] == "clock")
        assert [sensor["board"] for sensor in rig.status["sensors"]] == ["mimu4444"] * 4 + ["bma180"] * 5
        for index, board in enumerate(boards):
            board.unplug()
            rig.until(lambda: rig.status["boards"][index]["state"] == "absent")  # noqa: B023
            assert not rig.status["connected"]
            rig.more_poses(50)
            board.plug()
            rig.until(lambda: rig.status["connected"])
        assert rig.service.stop() == 0


def test_another_boards_calibration_stops_the_service(tmp_path):
    calibration = write_calibration(tmp_path / "board.json", (1, 2), board_id="abcdef")
    with Rig(f'imus = "1-2"\ncalibration = "{calibration}"') as rig:
        rig.plug()
        assert rig.service.process.wait(30) == 2
        assert "is for board 'abcdef'" in rig.service.log
