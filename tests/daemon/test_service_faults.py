"""Faults of the board and its line, against the real process. The first tests share one service."""

import itertools
import os
import signal
import time

import numpy as np
import pytest
import serial

from arraynav.firmware_protocol import openshoe
from arraynav.hil.emulator import Emulator
from arraynav.hil.mimu_device import MimuDevice, Sample
from arraynav.hil.processes import Child
from support.service import Rig, column, resting_board, send_fix

RATE_HZ = 250
BOARD = f'imus = "1-8"\nrate_hz = {RATE_HZ}'


class Bench(MimuDevice):
    """A level board at rest, until `counts` is set to what all its chips should read instead."""

    def __init__(self):
        super().__init__(self._samples)
        self.counts = None

    def _samples(self, imus, rate_hz, warm, begin):
        random = np.random.default_rng(0)
        level = np.array([[0, 0, 2048 if imu % 2 else -2048, 0, 0, 0] for imu in imus])
        for k in itertools.count():
            noise = random.normal(0, [8, 8, 8, 3, 3, 3], level.shape).round()
            counts = level + noise if self.counts is None else self.counts(noise)
            seconds = begin + k / rate_hz
            yield Sample(seconds, round(seconds * openshoe.TICK_HZ), counts.astype(">i2").tobytes())


@pytest.fixture(scope="module")
def running():
    with Rig(BOARD) as rig:
        rig.board = rig.plug(Bench())
        rig.until_aligned()
        yield rig


@pytest.fixture
def rig(running):
    running.fresh_status()
    running.until(lambda: running.status["connected"] and "at_rest" in running.poses[-1]["flags"])
    return running


def across_the_gap(rig, first):
    """The poses on either side of the first long gap from pose `first` on."""

    def gaps():
        return np.flatnonzero(np.diff(column(rig.poses[first:], "device_time_ns")) > 0.2e9)

    rig.until(lambda: len(rig.poses) > first + 1 and len(gaps()))
    return rig.poses[first + gaps()[0] :][:2]


@pytest.mark.parametrize("fault", ["reboot", "silence"])
def test_a_board_that_stops_is_started_again(rig, fault):
    first, reconnects = len(rig.poses) - 1, rig.status["boards"][0]["reconnects"]
    rig.board.reboot() if fault == "reboot" else rig.board.silence(1.5)
    before, after = across_the_gap(rig, first)
    assert after["seq"] == before["seq"] + 1
    assert "gap" in after["flags"]
    assert (np.array(after["position_std"]) > before["position_std"]).all()
    device_gap = (after["device_time_ns"] - before["device_time_ns"]) / 1e9
    assert device_gap == pytest.approx(after["timestamp"] - before["timestamp"], abs=0.5)
    assert (np.diff(column(rig.poses, "timestamp")) > 0).all()
    rig.until(lambda: rig.status["boards"][0]["reconnects"] > reconnects)


def test_an_unplugged_board_streams_within_two_seconds_of_its_return(rig):
    rig.board.unplug()
    rig.until(lambda: rig.status["state"] == "absent")
    assert not rig.status["connected"]
    rig.board.plug()
    returned = time.time()
    assert rig.more_poses(1)[0]["timestamp"] - returned < 2
    rig.until(lambda: rig.status["connected"])


@pytest.mark.parametrize(("damage", "amount"), [("flip_bits", 1), ("lose_bytes", 7)])
def test_damage_costs_its_packet_alone_and_is_counted(rig, damage, amount):
    before, first = rig.status, len(rig.poses) - 1
    for _ in range(5):
        getattr(rig.board, damage)(amount)
        rig.more_poses(25)
    rig.fresh_status()
    after = rig.fresh_status()
    periods = np.rint(np.diff(column(rig.poses[first:], "device_time_ns")) * RATE_HZ / 1e9)
    lost = (periods - 1).sum()
    # Lost bytes can straddle two packets of a batch.
    assert 5 <= lost <= (5 if damage == "flip_bits" else 10)
    assert after["dropped_frames"] - before["dropped_frames"] == lost
    assert 5 <= after["checksum_errors"] - before["checksum_errors"] <= lost


@pytest.mark.parametrize("who", ["board", "service"])
def test_every_frame_of_a_burst_after_a_stall_is_used(rig, who):
    first = len(rig.poses) - 1
    if who == "board":
        rig.board.stall(0.5)
    else:
        rig.service.process.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        rig.service.process.send_signal(signal.SIGCONT)
    rig.more_poses(RATE_HZ)
    assert set(np.diff(column(rig.poses[first:], "device_time_ns"))) == {1e9 / RATE_HZ}
    # The frames keep the times at which they were taken, not that of their late arrival.
    assert np.diff(column(rig.poses[first:], "timestamp")).max() < 0.1


@pytest.mark.parametrize(
    ("counts", "flags"),
    [
        (lambda noise: noise, {"free_fall"}),
        (np.zeros_like, {"no_data"}),
        (lambda noise: np.full_like(noise, 32767), {"gyro_saturated", "accel_saturated"}),
    ],
    ids=["free fall", "zeros", "saturated"],
)
def test_impossible_readings_are_flagged_and_recovered_from(rig, counts, flags):
    rig.board.device.counts = counts
    try:
        rig.until(lambda: flags <= set(rig.poses[-1]["flags"]))
        rig.more_poses(RATE_HZ // 4)
    finally:
        rig.board.device.counts = None

    def recovered(pose):
        level = np.hypot(*pose["orientation"][:2]) < np.radians(1) / 2
        return level and np.linalg.norm(pose["velocity"]) < 0.02 and not flags & set(pose["flags"])

    rig.until(lambda: recovered(rig.poses[-1]))
    rig.until(lambda: not rig.status["excluded_imus"])


@pytest.mark.parametrize("shared", ["endpoint", "inbound", "port"])
def test_a_second_service_is_refused_by_name(rig, shared):
    text = rig.config.read_text()
    for name, old in (("endpoint", "ipc://out"), ("inbound", "ipc://in")):
        text = text if shared == name else text.replace(old, old + "2")
    (rig.folder / "second.toml").write_text(text)
    first = len(rig.poses) - 1
    with Child("run", "-c", rig.folder / "second.toml") as second:
        assert second.process.wait(60) == 2
        (message,) = second.log.splitlines()
    assert str(getattr(rig, shared)) in message
    assert "in use" in message
    rig.fresh_status()
    assert set(np.diff(column(rig.poses[first:], "device_time_ns"))) == {1e9 / RATE_HZ}
    assert rig.subscribe("pose").receive(30)[0] == "pose"


def test_a_board_that_is_absent_then_busy_and_in_another_mode_is_waited_for_and_stopped_at_the_end():
    with Rig(BOARD) as rig:
        rig.until(lambda: len(rig.statuses) >= 3)
        assert (rig.status["connected"], rig.status["state"]) == (False, "absent")
        assert np.median(np.diff(column(rig.statuses, "timestamp"))) < 1
        assert sum(str(rig.port) in line for line in rig.service.log.splitlines()) == 1

        board = rig.enter_context(Emulator(resting_board()))
        board.command(openshoe.raw_output(range(1, 13), 2 | openshoe.INERTIAL | openshoe.TEMPERATURE))
        with serial.Serial(board.port, exclusive=True):
            rig.port.symlink_to(board.port)
            rig.until(lambda: rig.status["state"] == "busy")
        freed = time.time()
        poses = rig.more_poses(100)
        assert poses[0]["timestamp"] - freed < 2
        assert set(np.diff(column(poses, "device_time_ns"))) == {1e9 / RATE_HZ}
        assert rig.fresh_status()["checksum_errors"] == 0

        assert rig.service.stop() == 0
        rig.until(lambda: rig.status["state"] == "absent")
        assert rig.status["frames"] == len(rig.poses)
        board.command(b"")
        assert board.device.next_due() is None


STEPPED_CLOCK = """
import os, time
real, real_ns = time.time, time.time_ns
def step():
    return int(os.readlink(os.path.join(os.path.dirname(__file__), "step")))
time.time = lambda: real() + step()
time.time_ns = lambda: real_ns() + step() * 10**9
"""


def test_steps_of_the_wall_clock_move_only_the_timestamp(tmp_path):
    def step(seconds):
        (tmp_path / "next").symlink_to(str(seconds))
        os.replace(tmp_path / "next", tmp_path / "step")

    (tmp_path / "sitecustomize.py").write_text(STEPPED_CLOCK)
    step(0)
    with Rig(BOARD, env={"PYTHONPATH": str(tmp_path)}) as rig:
        rig.plug()
        sender = rig.sender()
        rig.until_aligned()
        first = len(rig.poses)
        for seconds, sender_seconds in ((3600, 0), (3600, 3600), (-3600, -3600)):
            step(seconds)
            rig.until(lambda: abs(rig.poses[-1]["timestamp"] - time.time() - seconds) < 0.2)  # noqa: B023
            accepted = rig.status["fixes"]["accepted"]
            send_fix(sender, (0, 0, 0), timestamp=time.time() + sender_seconds)
            rig.until(lambda: rig.status["fixes"]["accepted"] > accepted)  # noqa: B023
        poses = rig.poses[first:]
        assert set(np.diff(column(poses, "device_time_ns"))) == {1e9 / RATE_HZ}
        assert np.abs(column(poses, "position")).max() < 0.02
        assert rig.status["wall_clock_steps"] == 2
        assert rig.status["boards"][0]["reconnects"] == 0
