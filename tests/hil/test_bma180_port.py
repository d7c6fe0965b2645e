"""The Python driver against the C firmware, over a pseudo-terminal."""

import select
import time
from contextlib import closing

import numpy as np
import pytest

from arraynav.drivers.bma180 import STEPS, Bma180
from arraynav.drivers.frames import concatenate
from arraynav.drivers.link import Link
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.hil.emulator import Emulator
from support.firmware import POSITIONS, Firmware, FirmwareDevice

FORCES_G = np.random.default_rng(0).uniform(-3, 3, (5, 3))


def emulate(folder, **keys):
    def make():
        firmware = Firmware(folder, celsius=31.5, **keys)
        firmware.feel(FORCES_G[: firmware.triads])
        return firmware

    return Emulator(FirmwareDevice(make), folder / "port")


def connect(emulator, **keys):
    return closing(Link(Bma180(BoardSettings(model="bma180", port=emulator.port, **keys))))


def read_until(link, done):
    blocks, deadline = [link.board.empty], time.monotonic() + 30
    while not done():
        assert time.monotonic() < deadline, link.detail
        link.tick(time.monotonic_ns())
        if select.select([] if link.fileno() is None else [link], [], [], 0.02)[0]:
            now = time.monotonic_ns()
            blocks.append(link.board.decode(link.read(now), now))
    return concatenate(blocks)


def read(link, count):
    total = link.board.counters.frames + count
    return read_until(link, lambda: link.board.counters.frames >= total)


def test_the_driver_sets_up_a_board_left_streaming_and_reads_it(tmp_path):
    with emulate(tmp_path) as emulator:
        emulator.command(b"".join(step.send for step in Bma180(BoardSettings(model="bma180")).handshake()))
        with connect(emulator, range_g=4, bandwidth_hz=150, rate_hz=400, trigger="leader") as link:
            read(link, 20)
            frames = read(link, 100)
            registers = emulator.device.firmware.memory(4)
    assert (registers[0x35] >> 1 & 7, registers[0x20] >> 4) == (4, 4)
    assert abs(frames.readings[:, :3] - 9.80665 * FORCES_G.T).max() <= STEPS[4] / 2
    assert (frames.temperature == 31.5).all()
    assert np.diff(frames.time_ns) == pytest.approx(2.5e6, abs=3e4)
    assert link.board.board_id == "b180000000000007"
    assert link.board.pulses.min() >= 0
    assert link.board.counters.checksum_errors == 0


def test_it_survives_noise_a_reboot_and_a_new_cable(tmp_path):
    with emulate(tmp_path) as emulator, connect(emulator, range_g=4) as link:
        counters = link.board.counters
        blocks = [read(link, 200)]
        emulator.flip_bits(3)
        blocks.append(read_until(link, lambda: counters.dropped_frames))
        emulator.reboot()
        blocks.append(read_until(link, lambda: counters.restarts == 1))
        emulator.unplug()
        blocks.append(read_until(link, lambda: link.state == "absent"))
        emulator.plug()
        blocks.append(read(link, 20))
    frames = concatenate(blocks)
    assert (np.diff(frames.time_ns) > 0).all()
    assert abs(frames.readings[:, :3] - 9.80665 * FORCES_G.T).max() <= STEPS[4] / 2


def test_firmware_built_for_another_layout_is_refused(tmp_path):
    moved = POSITIONS + np.outer([0, 0, 1, 0, 0], [0.05, 0, 0])
    with (
        emulate(tmp_path, positions=moved) as emulator,
        connect(emulator) as link,
        pytest.raises(InputError, match=r"triad 3 at \[0.15, -0.1, -0.1\]"),
    ):
        read(link, 1)


def test_a_board_with_no_chips_is_explained(tmp_path, caplog):
    with emulate(tmp_path, unplugged=range(5)) as emulator, connect(emulator) as link:
        read_until(link, lambda: caplog.messages)
    assert caplog.messages == ["bma180: no BMA180 answers: check the wiring"]
