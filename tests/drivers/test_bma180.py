from pathlib import Path

import numpy as np
import pytest

from arraynav.drivers.bma180 import STEPS, Bma180
from arraynav.drivers.frames import concatenate
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.firmware_protocol import bma180 as wire
from arraynav.firmware_protocol.bma180 import Kind, Packet
from arraynav.hil import motions
from arraynav.hil.bma180_device import Bma180Device, describe, encode_frames
from arraynav.hil.sensor_errors import IDEAL
from arraynav.hil.simulator import Simulator
from support.firmware import Firmware

G = 9.80665
THREE = [{"number": k + 1, "position": (0.2 * np.eye(3)[k]).tolist()} for k in range(3)]


def board(**keys):
    return Bma180(BoardSettings(model="bma180", **keys))


def shaken(seconds=1.0, **keys):
    source = board(**keys)
    frames = Simulator(source.sensors, motions.shake(0.1, 5), source.rate_hz, IDEAL).record(seconds)
    return frames, encode_frames(source, frames)


def test_the_default_is_five_triads_that_span_space_and_have_no_gyro():
    sensors = board().sensors
    assert sensors.numbers == (1, 2, 3, 4, 5)
    assert np.linalg.matrix_rank(sensors.positions - sensors.positions[0]) == 3
    assert np.isinf(sensors.gyro_noise).all()


def test_a_version_1_capture_still_reads():
    """Made by the C firmware at 4 g and 100 Hz: triad k feels (k / 4, -1, 5) g, and triad 4 is unplugged."""
    driver = board()
    frames = driver.decode((Path(__file__).parents[1] / "released" / "files" / "bma180_v1.bin").read_bytes())
    expected = np.array([np.arange(1, 6) / 4, [-1] * 5, [4 * 8191 / 8192] * 5]) * G
    expected[:, 3] = np.nan
    np.testing.assert_allclose(frames.readings[:, :3], [expected] * 4)
    np.testing.assert_array_equal(frames.temperature[0], [25, 25, 25, np.nan, 25])
    assert np.argwhere(frames.clipped[0]).tolist() == [[2, 0], [2, 1], [2, 2], [2, 4]]
    assert np.isnan(frames.readings[:, 3:]).all()
    assert np.diff(frames.time_ns) == pytest.approx(1e7, abs=2e4)
    assert driver.board_id == "b180000000000007"


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"imus": "2,4"},
        {"rpy_deg": (10, 20, 30), "sensor": [*THREE[:2], THREE[2] | {"rpy_deg": (90, 0, 0)}]},
    ],
)
def test_simulated_frames_survive_the_wire_in_any_chunks(keys):
    frames, data = shaken(**keys)
    whole = board(**keys).decode(data)
    assert (whole.time_ns == frames.time_ns).all()
    assert abs(whole.readings - frames.readings)[:, :3].max() < STEPS[-1]
    driver = board(**keys)
    pieces = concatenate(driver.decode(data[start : start + 7]) for start in range(0, len(data), 7))
    for ours, theirs in zip(pieces, whole, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_the_range_comes_from_the_capture_not_the_configuration():
    frames, data = shaken(range_g=2)
    decoded = board().decode(data)
    beyond = abs(frames.readings[:, :3]) > 2 * G - STEPS[2]
    assert beyond.any()
    assert (decoded.clipped[:, :3] == beyond).all()
    assert abs(decoded.readings - frames.readings)[:, :3][~beyond].max() < STEPS[2]


def test_corrupt_and_lost_packets_are_counted():
    data = bytearray(shaken()[1])
    del data[-52 * 20 : -52 * 17]
    data[-52 * 50 + 20] ^= 4
    driver = board()
    driver.decode(bytes(data))
    counters = driver.counters
    assert (counters.frames, counters.dropped_frames, counters.checksum_errors) == (196, 4, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"range_g": 5}, "range_g .* one of 1, 1.5, 2, 3, 4, 8, 16, not 5"),
        ({"bandwidth_hz": 100}, "bandwidth_hz .* not 100"),
        ({"rate_hz": 62.5}, "whole number from 10 to 1000, not 62.5"),
        ({"imus": "1-6"}, "sensor 6"),
        ({"imus": "1-4", "sensor": THREE}, "sensor 4 .* has no position"),
        ({"sensor": [{"number": 17, "position": (0, 0, 0)}]}, "at most 16 triads"),
    ],
)
def test_impossible_settings_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        board(**keys)


def test_a_board_that_disagrees_with_the_configuration_is_refused():
    three = shaken(sensor=THREE)[1]
    for data in (three, three[100:]):  # With its description, and joined in mid-stream.
        with pytest.raises(InputError, match="has 3 triads, but the configuration has 5"):
            board().decode(data)
    with pytest.raises(InputError, match=r"triad 1 at \[0.0, 0.0, 0.0\] m, .* at \[0.2, 0.0, 0.0\]"):
        board(sensor=THREE).decode(shaken()[1])
    with pytest.raises(InputError, match="version 2 of the BMA180 protocol"):
        board().decode(Packet(Kind.ACK, b"", 2).encode())
    for packet in (
        Packet(Kind.SAMPLE),
        Packet(Kind.SAMPLE, b"\xff" * 44),
        Packet(Kind.DESCRIPTION, b"short"),
    ):
        with pytest.raises(InputError):
            board().decode(packet.encode())


def test_firmware_without_positions_leaves_them_to_the_configuration(caplog):
    driver = board(sensor=THREE)
    description = describe(driver, 9)._replace(positions_um=((0, 0, 0),) * 3, present=0b101)
    driver.decode(description.encode() * 3)
    assert driver.board_id == "0000000000000009"
    assert caplog.messages == ["bma180: no answer from triad 2: check the wiring"]


def test_the_emulated_board_answers_as_the_firmware_does(tmp_path):
    rng = np.random.default_rng(0)
    firmware, device = Firmware(tmp_path), Bma180Device(board(rate_hz=50), motions.rest())
    seen = set()
    for _ in range(600):
        value = [None, None, 0, 1, 2, 6, 7, 8, 10, 1000, 1001][rng.integers(11)]
        payload = b"" if value is None else value.to_bytes(2, "little")
        command = Packet(int(rng.integers(9)), payload, 1 + (rng.random() < 0.05)).encode()
        firmware.write(command)
        real = [packet for packet in firmware.packets(0.002) if packet.kind != Kind.SAMPLE]
        emulated = wire.Parser().feed(device.receive(command, 0.0))
        assert real[0] == emulated[0]
        assert [p.payload[8:] for p in real[1 : len(emulated)]] == [p.payload[8:] for p in emulated[1:]]
        seen.add(real[0].payload[1])
    assert seen == set(wire.Status) - {wire.Status.NO_SENSOR}


def test_the_emulated_motion_goes_on_through_a_reboot():
    driver, motion = board(rate_hz=100), motions.shake(0.1, 5)
    device, blocks = Bma180Device(board(), motion, IDEAL), []
    for start, end in ((7.0, 8.495), (9.0, 9.995)):
        for step in driver.handshake():
            assert step.expect in device.receive(step.send, start)
        blocks.append(driver.decode(device.stream(end), int(end * 1e9)))
        device.reboot(end)
        assert device.next_due() is None
    truth = Simulator(driver.sensors, motion, 100, IDEAL).record(3.0).readings[np.r_[:150, 200:300]]
    assert abs(concatenate(blocks).readings - truth)[:, :3].max() < STEPS[-1]
    assert driver.counters.restarts == 1
