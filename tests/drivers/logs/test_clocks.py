import numpy as np
import pytest

from arraynav.drivers.logs.even_clock import evened
from arraynav.drivers.logs.source import Samples, Tally, joined
from arraynav.errors import InputError
from support.logs import PLAIN, read_text, seconds_of, text_of, waved

K = np.arange(7000)
LOST = np.r_[1496:1536, 3072:3080, 5000:5800]


def recovered(seconds, stamps, kept=slice(None), counts=np.nan):
    """The times that the kept rows are given, and why."""
    values = np.zeros((len(seconds), 8, 1))
    values[:, :6, 0] = waved(seconds, noise=0.1)
    rows = Samples(K, np.rint(stamps * 1e9).astype(np.int64), values, counts + 0.0 * K).take(kept)
    tally = Tally()
    blocks = [rows.take(slice(first, first + 777)) for first in range(0, len(rows.places), 777)]
    return joined(evened(blocks, tally, None)).time_ns / 1e9, tally.clock


def polled(seconds, rng):
    reads = np.cumsum(0.02 + rng.exponential(0.01, len(seconds)))
    return reads[reads.searchsorted(seconds)]


STAMPS = {
    "a burst's first": (200, lambda t, _: t[K // 8 * 8]),
    "a burst's last, delayed": (
        200,
        lambda t, r: np.maximum.accumulate(t[K | 7] + r.exponential(0.003, len(K))[K // 8]),
    ),
    "polled": (400, polled),
    "milliseconds at 120 Hz": (120, lambda t, _: t.round(3)),
    "milliseconds at 400 Hz": (400, lambda t, _: t.round(3)),
    "milliseconds at 833 Hz": (833, lambda t, _: t.round(3)),
    "milliseconds at 1125 Hz": (1125, lambda t, _: t.round(3)),
    "milliseconds at 2 kHz": (2000, lambda t, _: t.round(3)),
    "hundredths": (73, lambda t, _: np.floor(t * 100) / 100),
    "one stall": (200, lambda t, _: np.where((t > 9) & (t < 9.5), 9.5, t)),
}


@pytest.mark.parametrize("name", STAMPS)
@pytest.mark.parametrize("lost", [[], LOST], ids=["whole", "with holes"])
def test_the_sensors_clock_is_recovered_with_its_holes(name, lost):
    rate, stamp = STAMPS[name]
    seconds, kept = 0.0123 + K / rate, ~np.isin(K, lost)
    times, _ = recovered(seconds, stamp(seconds, np.random.default_rng(1)), kept)
    misses = (times - seconds[kept]) * rate
    # A hole within a burst can only be placed at the burst's edge.
    assert np.percentile(np.abs(misses - np.median(misses)), 99) < 0.15
    assert np.diff(times).min() > 0.9 / rate


def test_whole_seconds_are_cut_off_and_not_late():
    seconds = 0.3 + K / 100
    np.testing.assert_allclose(recovered(seconds, np.floor(seconds))[0], seconds, atol=0.011)


def test_a_counter_places_single_lost_rows_inside_bursts():
    seconds, kept = K / 200, np.random.default_rng(0).random(len(K)) > 0.03
    times, _ = recovered(seconds, seconds[K | 7], kept, (K + 65000) % 65536)
    np.testing.assert_allclose(times, seconds[kept], atol=1e-5)


HONEST = {
    "jitter": lambda r: K / 100 + r.uniform(-0.004, 0.004, len(K)),
    "jitter in milliseconds": lambda r: (K / 100 + r.uniform(-0.001, 0.001, len(K))).round(3),
    "a rate that wanders": lambda r: np.cumsum(r.choice([0.009, 0.01], len(K))),
    "lost samples": lambda r: np.cumsum(r.choice([0.01, 0.02], len(K), p=[0.8, 0.2])),
    "every fourth lost": lambda _: (K + K // 3) / 100,
    "a logger that sleeps": lambda _: K / 100 + K // 100 * 4,
    "a change of rate": lambda _: np.cumsum(np.where(K < 2000, 0.002, 0.02)),
}


@pytest.mark.parametrize("name", HONEST)
def test_honest_stamps_are_left_alone(name):
    seconds = HONEST[name](np.random.default_rng(0))
    times, why = recovered(seconds, seconds)
    assert not why
    np.testing.assert_allclose(times, seconds, rtol=0, atol=1e-9)


N = np.arange(1500)
T = N / 100
READINGS = waved(T, noise=1)


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time_ms", (10 * N + 60_000) % 2**16),
        ("time_ms", (10 * N + 30_000 + 2**15) % 2**16 - 2**15),
        ("time_us", 10_000 * N % 2**16),
        ("time_us", (10_000 * N + 16_000_000) % 2**24),
        ("time_us", (10_000 * N + 4_290_000_000) % 2**32),
        ("time_s", (10_000 * N + 4_290_000_000) % 2**32 / 1e6),
        ("time_s", (10 * N + 86_395_000) % 86_400_000 / 1000),
    ],
)
def test_counters_that_wrap(tmp_path, caplog, header, stamps):
    frames = read_text(tmp_path, text_of(header + PLAIN[6:], stamps, READINGS))[1]
    np.testing.assert_allclose(seconds_of(frames), T, atol=1e-9)
    assert not caplog.text


def changed(row, stamp):
    return N, np.where(row == N, stamp, T)


def reordered(*parts):
    order = np.concatenate(parts)
    return order, T[order]


@pytest.mark.parametrize(
    ("order", "stamps", "frames_left"),
    [
        (*changed(990, 9.87), 1499),
        (*changed(990, 0.2), 1499),
        (*changed(990, 9999.0), 1499),
        (*changed(1499, 1.0), 1499),
        (*reordered(N[:500], [501, 500], N[502:]), 1499),
        (*reordered(N[:500], N[504:508], N[500:504], N[508:]), 1496),
        (*reordered(N[:700], N[550:]), 1500),
        (N, T - 0.3 * (N >= 600), 1500),
    ],
    ids=["early", "garbled", "ahead", "last", "swapped", "packets swapped", "sent again", "clock set back"],
)
def test_a_rare_step_back_leaves_every_other_row_at_its_time(tmp_path, caplog, order, stamps, frames_left):
    capture, frames = read_text(tmp_path, text_of(PLAIN, stamps, READINGS[order]))
    assert len(frames.time_ns) == frames_left
    np.testing.assert_allclose(
        frames.readings[..., 0], READINGS[np.rint(seconds_of(frames) * 100).astype(int)]
    )
    assert capture.counters.backward_timestamps and len(caplog.records) == 1


def test_a_restart_is_refused_and_rate_hz_reads_past_it(tmp_path):
    text = text_of(PLAIN, T % 12, READINGS)
    with pytest.raises(InputError, match=r"line 1202: time runs backward, by 11\.99 s"):
        read_text(tmp_path, text)
    np.testing.assert_allclose(seconds_of(read_text(tmp_path, text, rate_hz=100)[1]), T)


@pytest.mark.parametrize(
    ("stamps", "warns"),
    [
        (T[N // 6 * 6], False),
        (T + np.sin(N) * 0.004, False),
        (0 * T, False),
        (3 * T, True),
        (["x"] * len(N), False),
    ],
    ids=["bursts", "jitter", "zeros", "another rate", "no times"],
)
def test_rate_hz_overrides_the_stamps(tmp_path, caplog, stamps, warns):
    frames = read_text(tmp_path, text_of(PLAIN, stamps, READINGS), rate_hz=100)[1]
    np.testing.assert_allclose(seconds_of(frames), T, atol=1e-9)
    assert ("overrides" in caplog.text) == warns


def test_rate_hz_keeps_the_holes_of_stamps_that_agree_with_it(tmp_path):
    kept = (N < 300) | (N >= 360)
    for stamps in (T, T[N // 6 * 6]):
        capture, frames = read_text(tmp_path, text_of(PLAIN, stamps[kept], READINGS[kept]), rate_hz=100)
        np.testing.assert_allclose(seconds_of(frames), T[kept], atol=1e-9)
        assert capture.counters.dropped_frames == 60
