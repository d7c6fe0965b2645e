"""Two boards on two pseudo-terminals, through the unmodified service."""

import time

import numpy as np

from arraynav.drivers.registry import make_board
from arraynav.hil import motions
from arraynav.hil.bma180_device import Bma180Device
from arraynav.hil.device import Device
from arraynav.hil.emulator import Emulator
from arraynav.hil.mimu_device import MimuDevice
from arraynav.hil.sensor_errors import Errors
from arraynav.pipeline.config import load_config
from support.service import Rig, column

SECOND = '\n[[board]]\nmodel = "bma180"\nport = "second"\nposition = [0.4, 0, 0]\nrpy_deg = [90, 0, 180]\n'


class OnOneBody(Device):
    """Gives a device the clock that began at `epoch`, so that several are in one motion."""

    def __init__(self, device, board, epoch):
        self._device, self._epoch, self._ahead = device, epoch, 0.0
        # A device's motion begins at its first start.
        device.receive(b"".join(step.send for step in board.handshake()) + board.stop_command(), 0.0)

    def _shared(self, now):
        self._ahead = time.monotonic() - self._epoch - now
        return now + self._ahead

    def receive(self, data, now):
        return self._device.receive(data, self._shared(now))

    def stream(self, now):
        return self._device.stream(self._shared(now))

    def next_due(self):
        due = self._device.next_due()
        return None if due is None else due - self._ahead

    def reboot(self, now):
        self._device.reboot(self._shared(now))


def plug_both(rig, motion):
    """The emulators, and the Unix time of the motion's zero."""
    epoch, unix, emulators = time.monotonic(), time.time(), []
    for seed, (entry, port) in enumerate(
        zip(load_config(rig.config).board, ("board", "second"), strict=True)
    ):
        board, errors = make_board(entry), Errors(bias=0.1)
        if entry.model == "bma180":
            device = Bma180Device(board, motion, errors, seed=seed, clock_ppm=100 * seed)
        else:
            device = MimuDevice.from_motion(entry, motion, errors=errors)
        emulators.append(rig.enter_context(Emulator(OnOneBody(device, board, epoch), rig.folder / port)))
    return emulators, unix


def alignments(rig):
    return [board["alignment"] for board in rig.status["boards"]]


def lose_each_in_turn(rig, emulators, together, rate_hz):
    for lost, emulator in enumerate(emulators):
        first = len(rig.poses)
        emulator.unplug()
        rig.until(lambda lost=lost: alignments(rig)[lost] == "missing" and not rig.status["connected"])
        rig.more_poses(rate_hz // 2)
        assert rig.fresh_status()["boards"][lost]["missed_ticks"] >= rate_hz // 2
        emulator.plug()
        rig.until(lambda: alignments(rig) == together and rig.status["connected"])
        poses = rig.poses[first:]
        assert (np.diff(column(poses, "seq")) == 1).all()
        assert np.diff(column(poses, "device_time_ns")).max() <= 2e9 / rate_hz
    rig.until(lambda: not rig.status["excluded_imus"])


def test_two_bma180_boards_on_one_trigger():
    first = 'rate_hz = 100\ntrigger = "leader"'
    second = 'rate_hz = 100\ntrigger = "follower"\n[filter]\nmodel = "gyro-free"'
    with Rig(first + SECOND + second, model="bma180") as rig:
        emulators, _ = plug_both(rig, motions.rest())
        rig.until(lambda: alignments(rig) == ["leading", "trigger"])
        assert [sensor["number"] for sensor in rig.status["sensors"]] == list(range(1, 11))
        assert len({board["board_id"] for board in rig.status["boards"]}) == 2
        rig.until_aligned()
        assert abs(column(rig.poses[-1:], "orientation")[:, :2]).max() < 0.02  # One board is on its side.
        lose_each_in_turn(rig, emulators, ["leading", "trigger"], 100)
        last = rig.poses[-1:]
        assert (abs(column(last, "position")) <= 4 * column(last, "position_std")).all()


def test_a_mimu_and_a_slower_bma180_board_by_their_clocks():
    motion = motions.tour()
    with Rig('imus = "1-8"\nrate_hz = 250' + SECOND + "rate_hz = 100") as rig:
        emulators, unix = plug_both(rig, motion)
        rig.until(lambda: rig.poses and rig.poses[-1]["timestamp"] > unix + 6)
        rig.until(lambda: alignments(rig) == ["leading", "clock"])
        poses = [pose for pose in rig.poses if unix + 4 < pose["timestamp"] < unix + 6]
        truth = motion(column(poses, "timestamp") - unix).angular_velocity
        error = column(poses, "angular_velocity") - truth
        assert np.sqrt(np.mean(error**2)) < 0.05 * np.sqrt(np.mean(truth**2))
        assert not rig.status["excluded_imus"]
        lose_each_in_turn(rig, emulators, ["leading", "clock"], 250)
