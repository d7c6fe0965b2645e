import json
import math
import os
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import closing

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.drivers.frames import concatenate
from arraynav.drivers.link import Link
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.firmware_protocol import openshoe
from arraynav.hil import motions
from arraynav.hil.emulator import Emulator
from arraynav.hil.mimu_device import MimuDevice, encode_frames
from arraynav.hil.replay import replay
from arraynav.hil.sensor_errors import IDEAL
from arraynav.hil.simulator import Simulator
from support.boards import Host, assert_same_frames, decoded, mimu, packets
from support.shared import shared


def resting_device(model="mimu4444"):
    return MimuDevice.from_motion(BoardSettings(model=model), motions.rest(), errors=IDEAL)


def test_it_sends_the_imus_rate_and_temperature_asked_for():
    device, board = resting_device(), mimu("2,9,32", rate_hz=125, temperature=True)
    answers = b"".join(device.receive(bytes([byte]), 5.0) for step in board.handshake() for byte in step.send)
    frames = decoded(board, answers + device.stream(6.001))
    assert frames.time_ns.tolist() == list(range(0, 10**9 + 1, 8_000_000))
    np.testing.assert_allclose(frames.readings.mean(axis=0).T, [[0, 0, 9.81, 0, 0, 0]] * 3, atol=0.003)
    np.testing.assert_allclose(frames.temperature, 25)
    assert board.board_id == device.serial.hex()


def test_ping_one_packet_outputs_that_add_up_and_data_after_the_stop():
    device = resting_device("mimu22bt")
    assert device.receive(bytes.fromhex("030003"), 0).hex(" ") == "a0 03 00 a3"
    device.receive(bytes.fromhex("3013000043") + openshoe.raw_output([4, 5], 0x61), 0)
    (only,) = openshoe.Parser(2).feed(device.stream(1))
    assert any(only.data[8:20]) and not any(only.data[20:32])
    device.receive(openshoe.raw_output([1], 0x41) + openshoe.raw_output([2], 0x41), 1)
    assert len(openshoe.Parser(2).feed(device.stream(1.9995))) == 1000
    assert device.receive(bytes.fromhex("220022"), 1.9995).hex(" ") == "a0 22 00 c2"
    assert len(openshoe.Parser(2).feed(device.stream(9))) == 2


@pytest.mark.parametrize("wake", ["3013000043", "40210061"])
def test_it_is_asleep_from_every_power_on_until_told_to_read_its_chips(wake):
    device, start = resting_device(), bytes.fromhex("220022 280000000f410078")
    for now in (0.0, 10.0):
        device.receive(start, now)
        asleep = openshoe.Parser(4).feed(device.stream(now + 0.0095))
        assert [(raw.number, raw.data[4:-2]) for raw in asleep] == [(k, bytes(52)) for k in range(1, 11)]
        device.receive(bytes.fromhex(wake) + start, now + 1)
        awake = openshoe.Parser(4).feed(device.stream(now + 1.0095))
        assert np.diff([raw.ticks for raw in awake]).tolist() == [64_000] * 9
        assert all(any(raw.data[8:-2]) for raw in awake)
        device.reboot(now + 2)


@pytest.mark.parametrize(("mode", "packets", "size"), [(0x47, 16, 22), (0x48, 0, 0), (0x49, 1000, 28)])
def test_the_divider_has_three_bits_and_the_fourth_adds_fields(mode, packets, size):
    device = resting_device()
    device.receive(bytes.fromhex("40210061") + openshoe.raw_output([1], mode), 0)
    assert len(device.stream(0.9995)) == packets * size


@pytest.mark.parametrize("keys", [{}, {"gyro_limit_dps": 777.7, "rpy_deg": [90, 0, 180]}])
def test_encoded_frames_decode_to_within_half_a_count(keys):
    board = mimu(None, **keys)
    frames = Simulator(board.sensors, motions.spin(), 100).record(8)
    again = decoded(board, encode_frames(board, frames))
    np.testing.assert_array_equal(again.time_ns, frames.time_ns)
    np.testing.assert_allclose(again.readings, frames.readings, atol=0.0025)
    assert frames.clipped.any() and again.clipped[frames.clipped].all()


def through_a_terminal(path, imus):
    offline = mimu(imus)
    expected = concatenate(replay(path, offline))
    with (
        Emulator(MimuDevice.from_capture(path), speed=math.inf) as emulator,
        closing(Link(mimu(imus, port=emulator.port))) as link,
    ):
        host = Host(link)
        host.more_frames(len(expected.time_ns))
    assert_same_frames(host.frames, expected)
    return host.board.counters, offline.counters


def test_a_damaged_capture_arrives_as_it_replays(tmp_path):
    sent = packets(2000, first=65000, ticks=2**32 - 10**7)
    sent[100], sent[900], sent[1500] = b"", sent[900][:-5], sent[1500][:20] + b"?" + sent[1500][21:]
    (tmp_path / "dump.bin").write_bytes(b"".join(sent))
    live, offline = through_a_terminal(tmp_path / "dump.bin", "3-6")
    assert live == offline
    assert (live.dropped_frames, live.checksum_errors) == (3, 2)


def test_a_real_capture_arrives_as_it_replays():
    through_a_terminal(shared("captures/mimu4444_2.bin"), "3-6,27-30")


def test_replay_in_real_time_is_never_early(tmp_path):
    (tmp_path / "dump.bin").write_bytes(b"".join(packets(400)))
    start, blocks = time.monotonic(), []
    for block in replay(tmp_path / "dump.bin", mimu(), speed=2):
        assert time.monotonic() - start >= block.time_ns[-1] / 2e9
        blocks.append(block)
    assert_same_frames(concatenate(blocks), concatenate(replay(tmp_path / "dump.bin", mimu())))


def test_a_link_replaces_nothing_but_a_dead_emulators(tmp_path):
    link = tmp_path / "board"
    link.symlink_to("/dev/pts/999999")
    with Emulator(resting_device(), link), pytest.raises(InputError, match="it exists"):
        Emulator(resting_device(), link).__enter__()
    link.write_text("precious")
    with pytest.raises(InputError, match="it exists"):
        Emulator(resting_device(), link).__enter__()
    assert link.read_text() == "precious"


@pytest.mark.parametrize("model", ["mimu4444", "bma180"])
def test_the_command_serves_the_configuration_that_it_prints(tmp_path, model):
    words = ["emulate", "--board", model, "--link", str(tmp_path / "board"), "--json"]
    with subprocess.Popen([sys.executable, "-m", "arraynav", *words], stdout=subprocess.PIPE) as process:
        try:
            (entry,) = tomllib.loads(json.loads(process.stdout.readline())["config"])["board"]
            with closing(Link(make_board(BoardSettings(**entry)))) as link:
                host = Host(link)
                host.more_frames(20)
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0 and not os.path.lexists(tmp_path / "board")
    assert host.frames.readings[:, 2].mean() == pytest.approx(9.81, abs=0.5)


def test_the_command_refuses_bad_input(tmp_path, capsys):
    (tmp_path / "notes.bin").write_text("no packets")
    for words, message in [
        ([str(tmp_path / "notes.bin")], "not a raw capture"),
        (["--board", "mimu"], "mimu"),
    ]:
        assert main(["emulate", *words]) == 2
        assert message in capsys.readouterr().err
