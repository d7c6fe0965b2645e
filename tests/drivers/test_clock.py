import numpy as np
import pytest

from arraynav.drivers.clock import Clock
from arraynav.drivers.frames import Counters
from arraynav.drivers.timeline import Timeline

EPOCH = 10**15


def errors_ms(seconds, ppm=0.0, extra=lambda t: 0 * t):
    """The mapping's error at each frame of a 200 Hz board, with up to 2 ms of jitter."""
    device = np.arange(0, seconds, 0.005)
    true = device * (1 + ppm * 1e-6)
    arrival = true + np.random.default_rng(0).uniform(0, 0.002, len(device)) + extra(device)
    clock, errors = Clock(), []
    for sent, exact, seen in zip(
        *((1e9 * x).astype(int).tolist() for x in (device, true, arrival)), strict=True
    ):
        clock.observe(sent, EPOCH + seen)
        errors.append(clock.to_host(sent) - EPOCH - exact)
        assert abs(clock.to_device(clock.to_host(sent)) - sent) <= 2
    return device, np.array(errors) / 1e6


@pytest.mark.parametrize("ppm", [0, 100, -100, 3000, -3000])
def test_it_follows_drift_under_jitter(ppm):
    time, errors = errors_ms(90, ppm)
    assert np.abs(errors[time > 60]).max() < 0.1
    assert np.abs(errors).max() < (2 if abs(ppm) < 1000 else 5)


@pytest.mark.parametrize("length", [0.5, 5])
def test_a_stall_leaves_it_alone(length):
    time, errors = errors_ms(40, extra=lambda t: np.where((t > 20) & (t < 20 + length), 20 + length - t, 0))
    assert np.abs(errors[time > 10]).max() < 0.2


@pytest.mark.parametrize("step", [-0.3, 0.3])
def test_it_follows_a_lasting_step(step):
    time, errors = errors_ms(40, extra=lambda t: step * (t > 20))
    assert np.abs(errors[time > 25] - 1000 * step).max() < 0.2


def test_a_board_with_no_counter_has_its_losses_and_reboots_counted():
    counters = Counters()
    timeline = Timeline(counters, Clock(), 1000, 16, 16)
    times = [timeline.advance(ticks % 65536) // 10**6 for ticks in (65500, 65510, 65520, 65550, 65560, 3, 13)]
    assert np.diff(times).tolist() == [10, 10, 30, 10, 1000, 10]
    assert (counters.dropped_frames, counters.restarts) == (2, 1)
