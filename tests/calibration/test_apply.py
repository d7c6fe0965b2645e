"""The corrector, against what perfectly timed sensors read half a chip period earlier."""

from dataclasses import replace

import numpy as np
import pytest

from arraynav.calibration.apply import Corrector
from arraynav.calibration.model import Calibration, Estimate
from arraynav.hil import motions
from arraynav.hil.sensor_errors import IDEAL, Errors
from arraynav.hil.signals import TIME
from arraynav.hil.simulator import Simulator
from support.calibration import WARMING, injected, mimu

AGED = Errors(bias=0.0, age=True)
SHAKE = motions.shake(0.5, 60)


def nominal(sensors, **options):
    return Corrector(Calibration("mimu4444", sensors.numbers), sensors, **options)


def timely(simulator, frames):
    """With the same noise as `frames`."""
    sensors, motion, rate = simulator.sensors, simulator.motion, simulator.rate_hz
    clean = Simulator(sensors, motion, rate, replace(simulator.errors, noise=0.0)).frames(len(frames.time_ns))
    earlier = Simulator(sensors, motion.timed(TIME - 5e-4), rate, IDEAL).frames(len(frames.time_ns))
    return earlier.readings + frames.readings - clean.readings


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(("imus", "rate_hz"), [("3-6,27-30", 62.5), ("1-4", 500), (None, 1000)])
def test_ages_are_found_and_removed(imus, rate_hz):
    simulator = Simulator(mimu(imus), SHAKE, rate_hz, AGED)
    frames = simulator.record(6)
    wanted, late = timely(simulator, frames), slice(len(frames.time_ns) // 2, None)
    before, corrector = (frames.readings - wanted)[late], nominal(simulator.sensors)
    corrector.apply(*frames)
    after = (frames.readings - wanted)[late]
    assert rms(after[:, 3:]) < 0.1 * rms(before[:, 3:]) and rms(after[:, :3]) < 0.35 * rms(before[:, :3])
    # The mean's jitter is what tilts a navigator, and only the absolute phases can remove it.
    assert rms(after[:, 3:].mean(axis=2)) < 0.2 * rms(before[:, 3:].mean(axis=2))
    assert corrector.clock_errors.value == pytest.approx(1e-3 / simulator.drawn.chip_period - 1, abs=5e-5)


def test_ages_are_held_through_a_rest_that_they_leave_untouched():
    simulator = Simulator(mimu(), motions.shake(0.5, 12), 500, AGED)
    corrector = nominal(simulator.sensors)
    corrector.apply(*simulator.record(13.5))
    frames = simulator.record(3)
    raw = frames.readings.copy()
    corrector.apply(*frames)
    assert np.mean(frames.readings == raw) > 0.99
    assert np.median(np.abs(corrector.ages - simulator.ages(frames.time_ns[-1])[0])) < 5e-5


def test_simultaneous_chips_come_to_no_harm():
    sensors = mimu(None)
    frames = Simulator(sensors, SHAKE, 1000, Errors(bias=0.1)).record(4)
    raw = frames.readings.copy()
    nominal(sensors).apply(*frames)
    change = frames.readings - raw
    assert (
        rms(change[:, :3]) < 0.2 * sensors.accel_noise[0] and rms(change[:, 3:]) < 0.2 * sensors.gyro_noise[0]
    )


def test_constant_ages_are_evened_out():
    simulator = Simulator(mimu(), SHAKE, 500, replace(AGED, clock=0.0))
    frames = simulator.record(6)
    before = frames.readings[1500:, 3:].std(axis=2).mean()
    nominal(simulator.sensors).apply(*frames)
    assert frames.readings[1500:, 3:].std(axis=2).mean() < max(0.1 * before, 0.004)


def test_a_restart_of_the_chips_is_followed():
    corrector = nominal(mimu())
    corrector.apply(*Simulator(mimu(), SHAKE, 500, AGED, seed=1).record(4))
    simulator = Simulator(mimu(), SHAKE, 500, AGED, start_ns=4 * 10**9)
    corrector.apply(*simulator.record(8))
    assert corrector.clock_errors.value == pytest.approx(1e-3 / simulator.drawn.chip_period - 1, abs=1e-4)


@pytest.mark.parametrize("fault", ["absent", "stuck", "wild", "huge", "clipped", "upside down"])
def test_faulty_chips_do_not_poison_the_others(fault):
    simulator = Simulator(mimu(), SHAKE, 250, AGED)
    frames = simulator.record(6)
    wanted, good, bad = timely(simulator, frames), [0, 1, 3, 4, 5, 7], (slice(400, None), slice(None), [2, 6])
    before = (frames.readings - wanted)[750:, :, good]
    noise = np.random.default_rng(0).standard_normal(frames.readings[bad].shape)
    frames.readings[bad] = {
        "absent": np.nan,
        "stuck": frames.readings[400][:, [2, 6]],
        "wild": 30 * noise,
        "huge": np.where(noise > 0, np.inf, -1e300),
        "clipped": np.clip(frames.readings[bad], -3, 3),
        "upside down": -frames.readings[bad],
    }[fault]
    frames.clipped[bad] = (fault == "clipped") & (np.abs(frames.readings[bad]) == 3)
    raw = frames.readings.copy()
    nominal(simulator.sensors).apply(*frames)
    after = (frames.readings - wanted)[750:, :, good]
    assert rms(after[:, 3:]) < 0.15 * rms(before[:, 3:]) and rms(after[:, :3]) < 0.6 * rms(before[:, :3])
    assert np.array_equal(frames.readings[frames.clipped], raw[frames.clipped])
    if fault == "stuck":
        assert np.array_equal(frames.readings[403:, :, 2], raw[403:, :, 2])


def test_each_output_still_comes_from_its_own_chip():
    simulator = Simulator(mimu(), SHAKE, 62.5, AGED)
    frames = simulator.record(10)
    marked = frames._replace(readings=frames.readings.copy())
    mark = np.random.default_rng(0).standard_normal((len(frames.time_ns), 6)) * np.repeat([0.05, 0.005], 3)
    marked.readings[:, :, 4] += mark
    for one in (frames, marked):
        nominal(simulator.sensors).apply(*one)
    kept = ((marked.readings - frames.readings)[:, :, 4] * mark).sum(axis=0) / (mark**2).sum(axis=0)
    assert kept.min() > 0.65  # The array's fit would keep 1/8 to 1/4.


def true_calibration(simulator):
    blank = Calibration("mimu4444", simulator.sensors.numbers, temperature=np.full(8, 30.0))
    estimates = {
        name: Estimate(np.nan_to_num(v), 0 * v + 1e-6) for name, v in injected(simulator, blank).items()
    }
    return replace(blank, estimates=estimates)


def test_the_static_model_undoes_the_simulators():
    errors = replace(WARMING, noise=0.0, age=False, quantisation=False, position=0.0, misalignment=0.0)
    simulator = Simulator(mimu(), motions.shake(0, 60), 100, errors)
    frames = simulator.record(5)
    frames.temperature[200:210] = np.nan
    frames.temperature[300] = 1e4
    Corrector(true_calibration(simulator), simulator.sensors, ages=False).apply(*frames)
    ideal = Simulator(simulator.sensors, simulator.motion, 100, IDEAL).record(5)
    assert np.abs(frames.readings - ideal.readings)[100:].max() < 1e-3


def test_the_blocks_size_changes_nothing():
    simulator = Simulator(mimu(), SHAKE, 500, WARMING)
    whole = simulator.record(2)
    cut = whole._replace(readings=whole.readings.copy())
    Corrector(true_calibration(simulator), simulator.sensors).apply(*whole)
    corrector = Corrector(true_calibration(simulator), simulator.sensors)
    corrector.prepare()
    edges = [0, 0, 1, 2, 9, *range(400, 460), 1000]
    for rows in map(slice, edges, edges[1:]):
        corrector.apply(*(part[rows] for part in cut))
    assert np.array_equal(whole.readings, cut.readings)
    with pytest.raises(ValueError, match="8 sensors"):
        corrector.apply(*Simulator(mimu("1-4"), SHAKE).frames(3))
