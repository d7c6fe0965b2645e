"""Boards whose first channel reads the true time, so that a merged frame shows its own misalignment."""

import numpy as np
import pytest

from arraynav.drivers.frames import concatenate
from arraynav.drivers.merge import PATIENCE_NS, Merger
from arraynav.drivers.registry import make_boards
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from support.two_boards import Feed, merge


def misalignment(frames, column=1):
    return frames.readings[:, 0, column] - frames.readings[:, 0, 0]


def instants(frames):
    return np.nanmean(frames.readings[:, 0], axis=1)


def boards(*entries):
    return make_boards([BoardSettings(model="bma180", **entry) for entry in entries])


def test_one_board_passes_through_untouched():
    (board,) = boards({})
    merger = Merger([board])
    frames = board.frames([1, 2], np.ones((2, 3, 5)), 10)
    assert merger.push(0, frames, 10) is frames
    assert merger.from_host(10) == 2000 and merger.to_host(2000) == 10
    assert not len(merger.flush().time_ns)
    assert (merger.sensors.accel_noise == board.sensors.accel_noise).all()


def test_sensors_are_joined_and_a_slow_board_is_not_counted_many_times():
    slow, fast = boards({"rate_hz": 50, "imus": "2-3"}, {"rate_hz": 200, "position": (1, 0, 0)})
    merger = Merger([slow, fast])
    assert merger.leader == 1
    assert merger.sensors.numbers == (2, 3, 4, 5, 6, 7, 8)
    assert merger.sensors.positions[merger.columns[1]][0].tolist() == [1, 0, 0]
    assert merger.sensors.accel_noise.tolist() == [*2 * slow.sensors.accel_noise, *fast.sensors.accel_noise]


def test_a_trigger_that_cannot_work_is_refused():
    with pytest.raises(InputError, match='both have trigger = "leader"'):
        Merger(boards({"trigger": "leader"}, {"trigger": "leader"}))
    with pytest.raises(InputError, match="one rate_hz, not 200 and 100"):
        Merger(boards({"trigger": "leader"}, {"trigger": "follower", "rate_hz": 100}))


def test_clocks_100_ppm_apart_stay_within_0_2_ms_for_an_hour():
    # The second timestamp wraps on the way. The rate is Schopp's, and gives few arrivals to learn from.
    feeds = Feed(50, ppm=-50), Feed(50, ppm=50, phase=0.007, clock_start=3000.0)
    frames, _ = merge(feeds, 3600)
    assert len(frames.time_ns) >= 180_000
    assert abs(misalignment(frames)[250:179_900]).max() < 0.2e-3


@pytest.mark.parametrize("rates", [(1000, 50), (62.5, 500), (200, 200)])
def test_the_fastest_board_gives_the_ticks(rates):
    frames, _ = merge([Feed(rates[0]), Feed(rates[1], ppm=100, phase=0.0003)], 10)
    assert abs(np.diff(frames.time_ns)[100:] * max(rates) / 1e9 - 1).max() < 0.01
    assert abs(misalignment(frames)[5 * int(max(rates)) : -30]).max() < 0.2e-3
    assert (np.isnan(frames.readings[:, 3:])).all()


@pytest.mark.parametrize("slow", [0, 1])
def test_the_trigger_pairs_frames_exactly_whatever_the_latency(slow):
    feeds = Feed(1000, trigger="leader"), Feed(1000, ppm=3000, trigger="follower", clock_start=77.3)
    feeds[slow].latency = 0.016
    frames, merger = merge(feeds, 5)
    assert (misalignment(frames)[100:-1] == 0).all()
    assert merger.alignment == ["leading", "trigger"]


def test_the_instant_does_not_jump_when_the_trigger_is_lost():
    feeds = Feed(200, trigger="leader", away=(3.0, 9.0)), Feed(200, trigger="follower", latency=0.016)
    frames, _ = merge(feeds, 5)
    assert abs(np.diff(instants(frames))[100:] - 0.005).max() < 0.2e-3


def test_boards_on_the_trigger_agree_under_a_leader_that_is_not():
    feeds = Feed(500, phase=0.0007), Feed(100, trigger="leader"), Feed(100, trigger="follower", latency=0.009)
    frames, _ = merge(feeds, 5)
    assert abs(misalignment(frames, 2) - misalignment(frames, 1))[100:-20].max() < 5e-6


@pytest.mark.parametrize("trigger", [False, True])
@pytest.mark.parametrize("reboots", [False, True])
@pytest.mark.parametrize("lost", [0, 1])
def test_a_missing_board_never_stalls_the_tick(lost, reboots, trigger):
    roles = ("leader", "follower") if trigger else (None, None)
    feeds = [Feed(200, trigger=roles[0]), Feed(200, ppm=100, trigger=roles[1], clock_start=9.0)]
    feeds[lost].away, feeds[lost].reboots = (4.0, 7.0), reboots
    delays = []
    frames, merger = merge(feeds, 12, delays)
    times, absent = instants(frames), np.isnan(frames.readings[:, 0])
    steps = np.diff(frames.time_ns) / 5e6
    assert steps.min() >= 0.5 and steps.max() <= 1.5
    assert abs(np.diff(frames.time_ns / 1e9 - times)).max() < 0.003
    assert absent[(times > 4.01) & (times < 6.99), lost].all()
    assert not absent[(times > 0.1) & (times < 3.98) | (times > 7.03) & (times < 11.9)].any()
    assert not absent[10:-3, 1 - lost].any()
    assert merger.missed == absent.sum(axis=0).tolist()
    assert abs(misalignment(frames)[(times > 9) & (times < 11.9)]).max() < 0.2e-3
    assert max(delays) < PATIENCE_NS / 1e9 + 0.02
    assert np.count_nonzero(np.array(delays) > 0.015) < 10


@pytest.mark.parametrize("lost", [0, 1])
def test_ticks_start_without_a_board_that_comes_later(lost):
    feeds = [Feed(200), Feed(100, clock_start=50.0)]
    feeds[lost].away = (0.0, 3.0)
    frames, _ = merge(feeds, 6)
    assert instants(frames)[0] < 0.02
    assert 0 < np.diff(frames.time_ns).min() <= np.diff(frames.time_ns).max() <= 7.5e6
    assert abs(misalignment(frames)[1000:-5]).max() < 0.2e-3


@pytest.mark.parametrize("late", [0, 1])
def test_a_backlog_from_one_board_is_dropped_and_time_runs_on(late):
    feeds = [Feed(200), Feed(200, phase=0.002)]
    feeds[late].held = (3.0, 3.5)
    frames, merger = merge(feeds, 6)
    assert 90 <= merger.missed[late] <= 103
    assert abs(np.diff(frames.time_ns[10:]) - 5e6).max() < 0.2e6
    assert np.nanmax(abs(misalignment(frames)[400:])) < 0.2e-3


def test_a_pause_of_the_host_loses_nothing():
    frames, _ = merge([Feed(200, held=(3.0, 3.5)), Feed(200, phase=0.002, held=(3.0, 3.5))], 6)
    assert len(frames.time_ns) >= 1199
    assert abs(misalignment(frames)[400:-2]).max() < 0.2e-3


def test_silence_of_every_board_is_a_gap_of_its_true_length():
    frames, _ = merge([Feed(200, away=(2.0, 50.0), reboots=True), Feed(100, away=(2.0, 49.0))], 52)
    assert not np.isnan(frames.readings[:, 0]).all(axis=1).any()
    assert np.ptp(frames.time_ns / 1e9 - instants(frames)) < 0.005
    assert np.diff(frames.time_ns).max() == pytest.approx(47e9, abs=0.02e9)


def test_saturation_taints_both_sides_and_a_long_gap_is_not_bridged():
    fast, slow = boards({"rate_hz": 100, "imus": "1"}, {"rate_hz": 50, "imus": "1"})
    merger, blocks = Merger([fast, slow]), []
    for k in range(30):
        for index, board in ((1, slow), (0, fast)):
            if board is fast or (k % 2 == 0 and k not in (10, 20, 22)):
                saturated = np.full((1, 3, 1), board is slow and k == 4)
                count = k // 2 if board is slow else k
                frames = board.frames(
                    [k * 10**4], [[[k]] * 3], k * 10**7, counts=[count], saturated=saturated
                )
                blocks.append(merger.push(index, frames, k * 10**7))
    frames = concatenate(blocks)
    assert np.flatnonzero(frames.clipped[:, 0, 1]).tolist() == [3, 4, 5]
    assert np.flatnonzero(np.isnan(frames.readings[:, 0, 1])).tolist() == [19, 20, 21, 22, 23]
    assert frames.readings[:19, 0, 1] == pytest.approx(np.arange(19))
