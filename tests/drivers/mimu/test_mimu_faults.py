"""Damage, lost frames, pauses and reboots in a MIMU board's stream."""

import numpy as np
import pytest

from arraynav.drivers.frames import Frames, concatenate
from arraynav.firmware_protocol.openshoe import acknowledgement, data_packet
from support.boards import PERIOD, assert_same_frames, chunked, decoded, mimu, packet, packets, resting

MS = 1_000_000
STARTED = acknowledgement(0x04) + data_packet(0, bytes(15)) + acknowledgement(0x28)


def without(frames, lost):
    return Frames(*(np.delete(array, lost, axis=0) for array in frames))


def flipped(data, bit):
    damaged = bytearray(data)
    damaged[bit // 8] ^= 1 << bit % 8
    return bytes(damaged)


def resealed(data):
    return data[:-2] + (sum(data[:-2]) & 0xFFFF).to_bytes(2)


def test_counter_and_timestamp_wrap():
    board = mimu()
    frames = decoded(board, b"".join(packets(50, first=65520, ticks=2**32 - 20 * PERIOD)))
    assert set(np.diff(frames.time_ns)) == {MS}
    assert board.counters.dropped_frames == board.counters.restarts == 0


@pytest.mark.parametrize("victim", [0, 1, 2, 10, 18, 19])
def test_any_flipped_bit_costs_that_packet_and_is_counted_once(victim):
    sent = packets(20)
    expected = without(decoded(mimu(), sent), victim)
    for bit in range(0, 8 * len(sent[0]), 7):
        board = mimu()
        stream = [*sent[:victim], flipped(sent[victim], bit), *sent[victim + 1 :]]
        assert_same_frames(decoded(board, b"".join(stream)), expected)
        assert (board.counters.checksum_errors, board.counters.dropped_frames) == (1, 0 < victim < 19), bit


@pytest.mark.parametrize("victim", [0, 1, 2, 10])
def test_a_wrong_counter_or_timestamp_that_passes_the_checksum_is_caught(victim):
    sent = packets(20, first=1000, ticks=123_456_789)
    expected = without(decoded(mimu(), sent), victim)
    for bit in [*range(8, 24), *range(32, 40), *range(41, 48)]:  # Lower bits move time less than a period.
        board = mimu()
        stream = [*sent[:victim], resealed(flipped(sent[victim], bit)), *sent[victim + 1 :]]
        assert_same_frames(decoded(board, b"".join(stream)), expected)
        assert (board.counters.checksum_errors, board.counters.restarts) == (1, 0), bit


@pytest.mark.parametrize("seed", range(20))
def test_random_damage_loses_no_intact_frame_in_any_chunking(seed):
    rng = np.random.default_rng(seed)
    numbers = sorted(rng.choice(np.arange(1, 33), rng.integers(1, 33), replace=False).tolist())
    period = PERIOD << int(rng.integers(5))
    sent = packets(200, numbers, 65400, int(rng.integers(2**32)), period, seed, warm=seed % 2)
    clean = decoded(mimu(numbers), sent)
    lost = 1 + np.flatnonzero(rng.random(198) < 0.2)
    for index in lost:
        whole, cut = sent[index], int(rng.integers(1, len(sent[0]) - 2))
        sent[index] = [b"", whole[:cut], whole[cut:], flipped(whole, 8 * cut)][rng.integers(4)]
    stream = b"".join(rng.bytes(int(rng.integers(300))) * (rng.random() < 0.1) + data for data in sent)
    at_once, in_pieces = mimu(numbers), mimu(numbers)
    assert_same_frames(decoded(at_once, stream), without(clean, lost))
    assert_same_frames(decoded(in_pieces, chunked(stream, rng)), without(clean, lost))
    assert at_once.counters == in_pieces.counters
    assert at_once.counters.dropped_frames == len(lost)


@pytest.mark.parametrize("jitter", [0.05, 0.2, 0.45])
def test_uneven_timestamps_are_kept_as_they_are(jitter):
    rng = np.random.default_rng(0)
    ticks = (PERIOD * (np.arange(1, 501) + rng.uniform(-jitter, jitter, 500))).astype(int) // 8 * 8
    stream = b"".join(packet(i, int(tick), resting(range(3, 7))) for i, tick in enumerate(ticks))
    for chunks in (stream, chunked(stream, rng)):
        assert decoded(mimu(), chunks).time_ns.tolist() == (ticks * 125 // 8).tolist()


def test_a_pause_and_a_new_rate_follow_the_timestamps():
    board = mimu()
    later = packets(9, first=10, ticks=5008 * PERIOD, period=16 * PERIOD)
    steps = np.diff(decoded(board, [*packets(9), STARTED, *later]).time_ns) // MS
    assert steps.tolist() == [1] * 8 + [5000] + [16] * 8
    assert (board.counters.dropped_frames, board.counters.restarts) == (0, 0)
    assert board.board_id == "00" * 15


def test_offline_the_counter_bridges_a_gap_longer_than_the_timestamps_wrap():
    period, board = 16 * PERIOD, mimu()
    sent = packets(500, period=period) + packets(5, first=10_499, ticks=10_499 * period, period=period)
    assert np.diff(decoded(board, sent).time_ns).max() == 160_000 * MS
    assert board.counters.dropped_frames == 9999


@pytest.mark.parametrize("between", [b"", STARTED])
def test_a_raw_dump_goes_on_across_a_reboot(between):
    board, run = mimu(), packets(300, first=5, ticks=10**8)
    steps = np.diff(decoded(board, between.join([b"".join(run)] * 3)).time_ns) // MS
    assert steps.tolist() == ([1] * 299 + [1000]) * 2 + [1] * 299
    assert (board.counters.restarts, board.counters.dropped_frames, board.counters.checksum_errors) == (
        2,
        0,
        0,
    )


def live(board, *runs):
    """Each run is packets and the millisecond at which the first arrives; the rest follow at 1 kHz."""
    reads = [(data, (start + i) * MS + 10**15) for sent, start in runs for i, data in enumerate(sent)]
    return np.diff(concatenate([board.decode(*read) for read in reads]).time_ns) / MS


@pytest.mark.parametrize("gap", [300, 5000, 67_109, 70_000, 3_600_000])
@pytest.mark.parametrize("event", ["reboot", "silence", "pause"])
def test_live_time_shows_the_true_gap(event, gap):
    board, resume = mimu(), 999 + gap
    first = {"reboot": 1, "silence": resume, "pause": 1000}[event]
    after = packets(10, first=first, ticks=(40 if event == "reboot" else resume) * PERIOD)
    steps = live(board, (packets(1000), 0), (after, resume))
    np.testing.assert_allclose(steps, [1] * 999 + [gap] + [1] * 9, atol=1e-3)
    assert board.counters.restarts == (event == "reboot")
    assert board.counters.dropped_frames == (gap - 1) * (event == "silence")


def test_a_host_that_stalls_for_minutes_adds_no_gap_of_its_own():
    sent, board = packets(1100), mimu()
    fresh = packets(10, first=200_000, ticks=200_000 * PERIOD)
    steps = live(board, (sent[:1000], 0), ([b"".join(sent[1000:])], 199_999), (fresh, 200_000))
    assert steps.tolist() == [1] * 1099 + [200_000 - 1099] + [1] * 9
