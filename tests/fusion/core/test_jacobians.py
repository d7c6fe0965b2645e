"""The transition and measurement matrices, against finite differences of the compiled tick itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Navigator, Settings, Start
from arraynav.hil import motions
from arraynav.hil.sensor_errors import IDEAL
from arraynav.hil.simulator import make_sensors
from support.filtering import CORNERS, Run

PLAIN = Settings(zero_velocity=False, zero_rate=False, health=False, gate=False)
STEP = 1e-6


def nudge(navigator, error):
    f = navigator._f
    turn = Rotation.from_rotvec(error[:3]).as_matrix()
    f.world_from_body, f.world_from_buffer = turn @ f.world_from_body, turn @ f.world_from_buffer
    f.x[3 : len(error)] += error[3:]


def state_of(navigator, size):
    return Rotation.from_matrix(navigator._f.world_from_body), navigator._f.x[3:size].copy()


def stepped(run, settings, error, size):
    """One step from the first frame, with a covariance so small that no update moves the estimate."""
    navigator = Navigator(run.array, settings, run.start())
    navigator.run(run.time_ns[:1], run.readings[:1], run.clipped[:1])
    f = navigator._f
    f.shear_count, f.tracing = 0, True
    navigator._link()
    f.cov[:] = 1e-25 * np.eye(*f.cov.shape)
    f.centripetal_variance = 1e30
    nudge(navigator, error)
    navigator.run(run.time_ns[1:2], run.readings[1:2], run.clipped[1:2])
    return state_of(navigator, size), f.transition[:, :size].copy()


@pytest.mark.parametrize(
    ("model", "places", "extra"),
    [
        ("array", "array", {}),
        ("array", "array", {"scale_std": 0.01, "delay_std": 0.01}),
        ("array", "lopsided", {}),
        ("array", "one", {}),
        ("array", "one", {"scale_std": 0.01, "delay_std": 0.01}),
        ("array2", "array", {}),
        ("array2", "lopsided", {}),
        ("array1", "array", {}),
        ("gyro2", "array", {}),
        ("gyro1", "lopsided", {}),
        ("exact", "one", {}),
    ],
)
def test_transition(model, places, extra):
    positions = [[0, 0, 0]] if places == "one" else 20 * CORNERS * [1.0, 0.5, 3.0] + [0.3, 0.1, 0.0]
    run = Run(motions.carlsson(5), 0.5, make_sensors(positions), rate_hz=200, errors=IDEAL)
    run.keep(slice(70, 72))
    if places == "lopsided":  # with a sensor missing, the centre is no longer the fit's
        run.readings[:, :3, 0] = np.nan
    if model.startswith("array") and places != "one":  # the accelerometers alone carry the rate
        run.readings[1, 3:] = np.nan
    settings = replace(PLAIN, model=model, **extra)
    size = int(Navigator(run.array, settings)._f.base_size)
    base = np.zeros(size)
    base[12:] = np.random.default_rng(1).normal(size=size - 12) * 1e-3 * (np.arange(12, size) < size - 3)

    columns = []
    for step in STEP * np.eye(size):
        (r1, x1), (r0, x0) = (stepped(run, settings, base + sign * step, size)[0] for sign in (1, -1))
        columns.append(np.concatenate([(r1 * r0.inv()).as_rotvec(), x1 - x0])[:12] / (2 * STEP))
    analytic = stepped(run, settings, base, size)[1]
    assert np.allclose(analytic, np.transpose(columns), rtol=2e-3, atol=1e-7)


@pytest.mark.parametrize("age_frames", [0, 37])
def test_fix_measurement(age_frames):
    """A fix's gain is P H' / S, so with a tiny P and a unit residual the correction shows H."""
    run = Run(motions.carlsson(0.5), 0.5, errors=IDEAL)
    settings = replace(PLAIN, model="gyro1", lever_arm=(0.3, -0.2, 0.5), lever_arm_std=0.1)
    then, size = run.time_ns[-1 - age_frames], 18

    def take(error, target):
        navigator = Navigator(run.array, settings, run.start())
        navigator.run(run.time_ns[:-1], run.readings[:-1])
        navigator.run(run.time_ns[-1:], run.readings[-1:])
        f = navigator._f
        nudge(navigator, error)
        f.shear_count, f.cov[:] = 0, 1e-6 * np.eye(*f.cov.shape)
        before = state_of(navigator, size)
        navigator.add_fix(then, target, 1.0)
        navigator.run(run.time_ns[-1:] + 1, run.readings[-1:])
        after = state_of(navigator, size)
        return navigator.innovation[1], np.concatenate(
            [(after[0] * before[0].inv()).as_rotvec(), after[1] - before[1]]
        )

    predicted = -take(np.zeros(size), np.zeros(3))[0]
    arm = run.truth.to_world(settings.lever_arm)
    assert np.allclose(predicted, (run.truth.position + arm)[-1 - age_frames], atol=0.01)
    analytic = np.array([take(np.zeros(size), predicted + 1e3 * axis)[1] for axis in np.eye(3)]) / 1e-3
    navigation = [*range(9), 15, 16, 17]  # a nudge of the biases now does not rewrite the past
    numeric = [
        (take(-step, predicted)[0] - take(step, predicted)[0]) / (2 * STEP)
        for step in STEP * np.eye(size)[navigation]
    ]
    assert np.allclose(analytic[:, navigation], np.transpose(numeric), atol=2e-3)


def test_late_fix_sees_the_biases():
    """A bias that was there all along moves the past position as the fix's matrix says."""
    run = Run(motions.rest(), 1.0, errors=IDEAL)
    settings, age = replace(PLAIN, model="gyro1"), 0.4

    def predicted(channel, bias):
        navigator = Navigator(run.array, settings, Start())
        readings = run.readings.copy()
        readings[:, channel] += bias
        navigator.run(run.time_ns, readings)
        f = navigator._f
        f.x[3:9], turn = 0.0, f.world_from_body.T.copy()
        f.world_from_body, f.world_from_buffer = np.eye(3), turn @ f.world_from_buffer
        f.shear_count, f.cov[:] = 0, 1e-6 * np.eye(*f.cov.shape)
        navigator.add_fix(run.time_ns[-1] - round(age * 1e9), (1e3, 0, 0), 1.0)
        navigator.run(run.time_ns[-1:] + 1, readings[-1:])
        return 1e3 - navigator.innovation[1][0], f.x[9:15] / 1e-3

    gain = predicted(0, 0.0)[1]
    for channel, state in ((0, 3), (4, 1)):
        assert gain[state] == pytest.approx(-predicted(channel, 1e-3)[0] / 1e-3, rel=0.03)
