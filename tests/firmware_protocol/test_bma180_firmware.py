"""The C firmware against register-level models of the chip, in simulated time."""

import numpy as np
import pytest

from arraynav.firmware_protocol import bma180 as wire
from arraynav.firmware_protocol.bma180 import Description, Kind, Packet, Status
from support.firmware import POSITIONS, Firmware


def counts(samples):
    return samples["triads"]["counts"]


def described(board):
    board.write(wire.command(Kind.DESCRIBE))
    return Description.parse(board.packets(0.001)[-1].payload)


def test_it_describes_itself_in_the_bytes_that_python_writes(tmp_path):
    board = Firmware(tmp_path, unplugged=[3])
    board.write(wire.command(Kind.DESCRIBE))
    positions = tuple(map(tuple, np.round(POSITIONS * 1e6).astype(int)))
    expected = Description(bytes.fromhex("b180000000000007"), 50, 6, 1, 0, 0b10111, positions)
    assert board.run_until(0.1) == wire.acknowledgement(Kind.DESCRIBE, Status.OK) + expected.encode()


@pytest.mark.parametrize("code", range(8))
def test_settings_change_their_own_bits_and_keep_the_factory_trim(tmp_path, code):
    board = Firmware(tmp_path, seed=code + 1)
    assert board.ask(Kind.SET_RANGE, code % 7) == board.ask(Kind.SET_BANDWIDTH, code) == Status.OK
    for index in range(5):
        expected = board.memory(index, "eeprom")
        expected[0x20] = expected[0x20] & 0x0F | code << 4
        expected[0x35] = expected[0x35] & 0xF1 | code % 7 << 1
        expected[0x27] |= 0x01  # dis_i2c
        expected[0x30] &= 0xFC  # mode_config
        expected[0x33] &= 0xFE  # shadow_dis
        expected[0x37] &= 0xFE  # readout_12bit
        assert board.memory(index) == expected  # With ee_w clear again.
    assert board.count("misuses") == 0


@pytest.mark.parametrize("code", range(7))
def test_readings_keep_their_sign_scale_and_order(tmp_path, code):
    board = Firmware(tmp_path, celsius=-12.5)
    expected = np.random.default_rng(code).integers(-8192, 8192, (5, 3))
    expected[0] = -8192, -1, 8191
    board.feel(expected * wire.RANGES_G[code] / 8192)
    board.ask(Kind.SET_RANGE, code)
    samples = board.start(100).samples(0.055)
    assert len(samples) == 5
    assert (counts(samples) == expected).all()
    assert (samples["range_code"] == code).all()
    assert (wire.celsius(samples["triads"]["temperature"]) == -12.5).all()


def test_a_conversion_between_two_bytes_does_not_tear_a_reading(tmp_path):
    board = Firmware(tmp_path, flicker_g=1 / 512)
    board.feel(-1 / 512)  # From -1 to 0 changes every bit.
    assert set(counts(board.start(100).samples(0.1)).ravel()) == {-1, 0}


def test_the_rate_is_exact_across_the_wrap_of_the_clock(tmp_path):
    samples = Firmware(tmp_path, clock_start_us=2**32 - 1e6).start(750).samples(4.01)[:3001]
    steps = np.diff(samples["time_us"])
    assert (np.diff(samples["sequence"]) == 1).all()
    assert abs(steps.astype(int) - 1333).max() < 15
    assert abs(int(steps.sum()) - 4_000_000) < 15


def test_bad_commands_are_refused_and_change_nothing(tmp_path):
    board = Firmware(tmp_path)
    before = described(board)
    for kind, value in [
        (Kind.SET_RANGE, 7),
        (Kind.SET_RANGE, 256),
        (Kind.SET_RANGE, None),
        (Kind.SET_BANDWIDTH, 8),
        (Kind.SET_RATE, 9),
        (Kind.SET_RATE, 1001),
        (Kind.SET_TRIGGER, 3),
        (Kind.START, 1),
    ]:
        assert board.ask(kind, value) == Status.BAD_VALUE
    assert board.ask(0x55) == Status.UNKNOWN_COMMAND
    board.write(Packet(Kind.START, version=2).encode() + wire.acknowledgement(Kind.START, Status.OK))
    assert board.packets(0.1) == [Packet(Kind.ACK, bytes([Kind.START, Status.WRONG_VERSION]))]
    assert board.ask(Kind.START) == Status.OK
    assert board.ask(Kind.SET_RANGE, 1) == Status.STREAMING
    assert described(board) == before
    assert Firmware(tmp_path, unplugged=range(5)).ask(Kind.START) == Status.NO_SENSOR


def test_commands_are_found_among_noise_and_broken_commands(tmp_path):
    rng = np.random.default_rng(0)
    board = Firmware(tmp_path)
    for _ in range(300):
        broken = wire.command(Kind.SET_RATE, 500)[: rng.integers(9)]
        board.write(rng.bytes(rng.integers(30)) + broken + wire.command(Kind.STOP))
    assert board.packets(0.1) == [Packet(Kind.ACK, bytes([Kind.STOP, Status.OK]))] * 300


def test_a_slow_link_loses_whole_counted_samples_and_still_takes_commands(tmp_path):
    board = Firmware(tmp_path, positions=np.zeros((16, 3))).start(1000)
    board.set(byte_seconds=10 / 115200)
    samples = board.samples(1.0)
    assert 70 < len(samples) < 95
    assert (np.diff(samples["sequence"]) == np.round(np.diff(samples["time_us"]) / 1000)).all()
    assert board.ask(Kind.STOP, seconds=0.1) == Status.OK
    assert not board.packets(0.1)


@pytest.mark.parametrize("away_seconds", [0.0, 0.1])
def test_a_chip_that_loses_power_never_gives_a_wrong_reading_and_comes_back(tmp_path, away_seconds):
    board = Firmware(tmp_path).start(200)
    board.feel(1.0)
    board.plug(2, False)
    during = board.samples(away_seconds)
    board.plug(2, True)  # At its factory range of 2 g, where 1 g would read as 8 g.
    readings = counts(np.concatenate([during, board.samples(0.2)]))
    assert set(readings[:, 2].ravel()) == {wire.NO_READING, 512}
    assert (readings[-1] == 512).all()
    assert (np.delete(readings, 2, axis=1) == 512).all()
    assert board.count("misuses") == 0


def true_seconds(samples, clock_start_us=0.0, clock_rate=1.0):
    return (samples["time_us"] - clock_start_us) / clock_rate / 1e6


@pytest.mark.parametrize("rate", [10, 75, 1000])
@pytest.mark.parametrize("joins", [0.0, 0.7])
def test_a_follower_samples_with_the_leader_and_numbers_pulses_alike(tmp_path, rate, joins):
    leader = Firmware(tmp_path).start(rate, "leader")
    led = leader.samples(3.0)
    assert (np.diff(led["pulse"].astype(int)) % rate == 1).all()
    clock = {"clock_start_us": 5e8, "clock_rate": 1.003}  # A ceramic resonator.
    follower = Firmware(tmp_path, **clock)
    follower.hear(leader.edges())
    follower.run_until(joins)
    followed = follower.start(rate, "follower").samples(2.9 - joins)
    locked = followed[followed["pulse"] != wire.NO_PULSE]
    assert len(locked) >= (1.5 if joins else 2.5) * rate
    assert follower.count("trigger_is_input")
    apart = abs(true_seconds(locked, **clock)[:, None] - true_seconds(led))
    assert apart.min(axis=1).max() < 20e-6
    assert (led["pulse"][apart.argmin(axis=1)] == locked["pulse"]).all()


def test_a_follower_goes_on_without_pulses_and_locks_again(tmp_path):
    leader = Firmware(tmp_path).start(100, "leader")
    leader.samples(0.5)
    leader.ask(Kind.STOP)
    leader.run_until(1.0037)
    leader.ask(Kind.START)
    leader.samples(1.0)
    follower = Firmware(tmp_path).start(100, "follower")
    follower.hear(np.sort([*leader.edges(), 0.2051, 0.2052]))  # With one spike of noise.
    samples = follower.samples(1.9)
    times, locked = true_seconds(samples), samples["pulse"] != wire.NO_PULSE
    assert np.diff(times).min() > 0.005 and np.diff(times).max() < 0.0151
    assert locked[(times > 0.1) & (times < 0.2)].all()
    assert not locked[(times > 0.22) & (times < 1.0)].any()
    assert locked[times > 1.05].all()


def test_a_follower_ignores_a_leader_at_another_rate(tmp_path):
    leader = Firmware(tmp_path).start(200, "leader")
    leader.samples(1.5)
    follower = Firmware(tmp_path).start(100, "follower")
    follower.hear(leader.edges())
    samples = follower.samples(1.005)
    assert len(samples) == 100
    assert (samples["pulse"] == wire.NO_PULSE).all()


def test_a_leader_that_cannot_keep_up_never_misleads_a_follower(tmp_path):
    leader = Firmware(tmp_path).start(1000, "leader")
    leader.set(bus_byte_seconds=15e-6)  # A sample takes 1.1 periods.
    led = leader.samples(0.5)
    follower = Firmware(tmp_path).start(1000, "follower")
    follower.hear(leader.edges())
    followed = follower.samples(0.5)
    locked = followed[followed["pulse"] != wire.NO_PULSE]
    assert len(locked) and np.diff(led["sequence"]).max() == 2
    nearest = abs(true_seconds(locked)[:, None] - true_seconds(led)).argmin(axis=1)
    assert (led["pulse"][nearest] == locked["pulse"]).all()
