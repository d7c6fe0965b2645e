"""The link against an emulated board on a real pseudo-terminal."""

import os
import select
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from arraynav.drivers import ports
from arraynav.drivers.frames import concatenate
from arraynav.drivers.link import Link
from arraynav.drivers.ports import PortError
from arraynav.firmware_protocol import openshoe
from arraynav.hil import motions
from arraynav.hil.emulator import Emulator
from arraynav.hil.mimu_device import MimuDevice
from support.boards import Host, assert_same_frames, mimu

STEP_NS = 2_000_000


@pytest.fixture
def emulator(tmp_path):
    with Emulator(MimuDevice.from_motion(mimu().settings, motions.rest()), tmp_path / "board") as running:
        yield running


@pytest.fixture
def host(emulator):
    with closing(Link(mimu(port=emulator.port))) as link:
        yield Host(link)


def assert_replays(host):
    again = mimu()
    assert_same_frames(concatenate([again.decode(*read) for read in host.reads]), host.frames)
    assert (again.counters, again.board_id) == (host.board.counters, host.board.board_id)


def assert_one_true_gap(host):
    """Device time keeps step with the host's across the gap."""
    assert (np.diff(host.frames.time_ns) != STEP_NS).sum() == 1
    blocks = zip(host.reads, host.blocks[1:], strict=True)
    offsets = np.array([now - block.time_ns[-1] for (_, now), block in blocks if len(block.time_ns)])
    after = np.argmax(np.diff([block.time_ns[-1] for block in host.blocks if len(block.time_ns)])) + 1
    assert abs(offsets[after:].min() - offsets[:after].min()) < 0.25e9
    assert_replays(host)


def test_it_starts_the_board_loses_no_frame_and_stops_it(emulator, host):
    host.more_frames(50)
    host.until(lambda: host.link.connected)
    assert host.frames.time_ns[:50].tolist() == list(range(0, 50 * STEP_NS, STEP_NS))
    assert host.board.board_id == emulator.device.serial.hex()
    assert_replays(host)
    host.link.close()
    deadline = time.monotonic() + 20
    while emulator.device.next_due() is not None and time.monotonic() < deadline:
        time.sleep(0.01)
    assert emulator.device.commands == [0x22, 0x30, 0x22, 0x04, 0x28, 0x22]


def test_a_board_left_streaming_other_imus_is_stopped_and_drained(emulator, host):
    # Packets of our size, and faster.
    emulator.command(openshoe.wake() + openshoe.raw_output([2, 7, 9, 11], 0x41))
    host.more_frames(50)
    assert set(np.diff(host.frames.time_ns)) == {STEP_NS}
    assert host.frames.readings[:, 2].min() > 8


def test_absent_at_first_then_unplugged_and_back(emulator, host):
    emulator.unplug()
    with pytest.raises(PortError, match="does not exist") as refusal:
        host.link.open()
    assert refusal.value.reason == host.link.state == "absent"
    emulator.plug()
    host.more_frames(100)
    emulator.unplug()
    host.until(lambda: host.link.state == "absent")
    emulator.plug()
    host.more_frames(100)
    host.until(lambda: host.link.connected)
    assert host.link.reconnects == host.board.counters.restarts == 1
    assert_one_true_gap(host)


@pytest.mark.parametrize("fault", [Emulator.reboot, lambda emulator: emulator.silence(1.5)])
def test_a_silent_board_is_started_again(emulator, host, fault):
    host.more_frames(100)
    fault(emulator)
    host.until(lambda: host.link.state == "silent")
    host.until(lambda: host.link.connected)
    host.until(lambda: emulator.device.commands[-1] == 0x28)
    host.more_frames(100)
    assert np.diff(host.frames.time_ns).min() > 0
    assert np.diff(host.frames.time_ns).max() > 0.9e9
    assert_replays(host)


def test_a_name_that_moves_to_another_device_is_followed(emulator, host):
    host.more_frames(100)
    emulator.silence(60)
    emulator.link.unlink()
    with Emulator(MimuDevice.from_motion(mimu().settings, motions.rest()), emulator.link):
        host.until(lambda: host.link.reconnects)
        host.more_frames(100)
    assert_one_true_gap(host)


def test_a_second_link_is_refused_and_gets_the_port_when_it_is_free(emulator, host):
    host.more_frames(10)
    with closing(Link(mimu(port=os.path.realpath(emulator.port)))) as second:
        with pytest.raises(PortError, match=r"/dev/pts/\d+ is busy"):
            second.open()
        host.more_frames(100)
        assert set(np.diff(host.frames.time_ns)) == {STEP_NS}
        host.link.close()
        Host(second).more_frames(10)


def test_damage_and_a_burst_cost_only_the_damaged_frames(emulator, host):
    counters = host.board.counters
    host.more_frames(10)
    for done in range(1, 4):
        emulator.flip_bits() if done < 3 else emulator.lose_bytes(1)
        host.until(lambda done=done: counters.dropped_frames == done)
    emulator.stall(0.5)
    host.more_frames(400)
    assert (counters.dropped_frames, counters.checksum_errors) == (3, 3)
    assert counters.frames + 3 == host.frames.time_ns[-1] // STEP_NS + 1
    assert_replays(host)


def test_a_stalled_host_does_not_blame_the_board(emulator, host):
    host.until(lambda: host.link.connected)
    host.link.tick(time.monotonic_ns())
    assert select.select([host.link.fileno()], [], [], 20)[0]
    host.link.tick(time.monotonic_ns() + 60 * 10**9)
    assert host.link.connected


def test_a_lost_acknowledgement_loses_no_frame(emulator, host):
    receive = emulator.device.receive
    emulator.device.receive = lambda *heard: receive(*heard).replace(openshoe.acknowledgement(0x28), b"")
    host.until(lambda: host.link.connected)
    assert host.frames.time_ns[0] == 0
    assert emulator.device.commands.count(0x28) == 1


def test_what_is_no_serial_port_is_refused(tmp_path):
    (tmp_path / "capture.bin").touch()
    for path in (tmp_path, tmp_path / "capture.bin", os.devnull):
        with pytest.raises(PortError, match="is not a serial port"):
            Link(mimu(port=str(path))).open()


@pytest.mark.skipif(os.geteuid() == 0, reason="root may open any port")
def test_a_forbidden_port_says_how_to_mend_it(emulator, host):
    os.chmod(emulator.port, 0)
    with pytest.raises(PortError, match="dialout"):
        host.link.open()


def test_auto_finds_the_one_board_by_its_usb_id(emulator, monkeypatch):
    plugged = [SimpleNamespace(device="other", vid=0x03EB, pid=1)]
    monkeypatch.setattr(ports.list_ports, "comports", lambda: plugged)
    with closing(Link(mimu())) as link:
        with pytest.raises(PortError, match=r"no mimu4444 board \(USB id 03eb:2404"):
            link.open()
        plugged.append(SimpleNamespace(device=emulator.port, vid=0x03EB, pid=0x2404))
        Host(link).more_frames(10)
    assert ports.discover() == [("mimu4444", emulator.port)]
    plugged.append(SimpleNamespace(device="twin", vid=0x03EB, pid=0x2404))
    with pytest.raises(PortError, match="and twin could each be"):
        Link(mimu()).open()
