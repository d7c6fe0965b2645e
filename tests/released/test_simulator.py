"""The public modules of `arraynav.hil`."""

from dataclasses import replace

import numpy as np
import pytest

from arraynav.hil import motions, signals
from arraynav.hil.motions import MOTIONS, Motion, Truth, X, Y, Z, move, turn
from arraynav.hil.sensor_errors import AMBIENT, IDEAL, REALISTIC, Drawn, Errors, draw, per_row
from arraynav.hil.signals import TIME, Signal
from arraynav.hil.simulator import Fixes, Simulator, make_sensors

SENSORS = make_sensors(
    positions=[[0, 0, 0], [0.1, 0, 0]],
    accel_noise=0.02,
    gyro_noise=[0.002, np.inf],
    accel_bias=0.1,
    gyro_bias=0.01,
    gyro_limit=30.0,
    chip_period=1e-3,
    axes=[[0, 0, 0], [1, 0, 0]],
)


def test_signals():
    square = Signal(at=lambda t: (t * t, 2 * t, np.full_like(t, 2.0)))
    at_two_seconds = [
        (1 + 2 * square - TIME * TIME + signals.constant(value=3), [8, 4, 2]),
        (square.of(inner=3 * TIME), [36, 36, 18]),
        (signals.sine(amplitude=2, hz=0.5, phase=0), [0, 2 * np.pi, 0]),
        (signals.arctan2(y=TIME, x=signals.constant(2)), [np.pi / 4, 1 / 4, -1 / 8]),
        (signals.keyframes(times=[0, 2, 3], values=[1, 5, 0]), [5, 0, 0]),
        (signals.step(start=0, seconds=1), [1, 0, 0]),
        (signals.ramp(start=0, seconds=1), [1.5, 1, 0]),
        (signals.stop_and_go(stop=0.5, go=5, ease=1), [1, 1, 0]),
    ]
    for signal, expected in at_two_seconds:
        assert np.ravel(signal.at(np.array([2.0]))) == pytest.approx(expected, abs=1e-9)


def test_a_motion_and_its_truth():
    motion = (move(direction=X, metres=TIME * TIME) + turn(axis=Z, radians=np.pi / 4 * TIME)).timed(
        clock=2 * TIME
    )
    truth = motion(seconds=[1.0])
    assert (
        isinstance(truth, Truth)
        and Motion(moves=motion.moves, turns=motion.turns, clock=motion.clock) == motion
    )
    assert [truth.position[0, 0], truth.velocity[0, 0], truth.acceleration[0, 0]] == pytest.approx([4, 8, 8])
    assert truth.orientation[0] == pytest.approx([0, 0, 0.5**0.5, 0.5**0.5])
    assert truth.angular_velocity[0, 2] == pytest.approx(np.pi / 2) and not truth.angular_acceleration.any()
    assert truth.to_world(vectors=X)[0] == pytest.approx(Y) and truth.to_body(vectors=Y)[0] == pytest.approx(
        X
    )
    assert truth.specific_force(gravity=9.8)[0] == pytest.approx([0, -8, 9.8])


def test_the_named_motions():
    with_their_defaults = {
        "rest": motions.rest(),
        "tour": motions.tour(stop=3, go=9),
        "vehicle": motions.vehicle(stop=5, go=55),
        "spin": motions.spin(peak_dps=3000, axis=Z, start=3, seconds=2),
        "shake": motions.shake(start=3, seconds=20, strength=1),
        "calibration": motions.calibration(poses=20, hold=3, turning=1.5, shaking=20),
        "carlsson-low": motions.carlsson(n=1.5),
        "carlsson-high": motions.carlsson(n=10),
    }
    for name, motion in with_their_defaults.items():
        make, seconds = MOTIONS[name]
        times = np.linspace(0, seconds, 9)
        assert np.hstack(make()(times)) == pytest.approx(np.hstack(motion(times))), name


def test_errors():
    spelt_out = Errors(
        noise=1.0,
        bias=1.0,
        accel_walk=2e-4,
        gyro_walk=2e-5,
        scale=0.005,
        misalignment=0.005,
        position=2e-4,
        accel_drift=0.005,
        gyro_drift=3e-4,
        warming=8.0,
        warming_seconds=120.0,
        quantisation=True,
        accel_step=9.80665 / 2048,
        gyro_step=np.radians(1 / 16.4),
        saturation=True,
        accel_limit=16 * 9.80665,
        age=True,
        clock=0.003,
    )
    assert spelt_out == REALISTIC
    drawn = draw(errors=REALISTIC, sensors=SENSORS, random=np.random.default_rng(0))
    assert isinstance(drawn, Drawn) and drawn.positions == pytest.approx(SENSORS.positions, abs=1e-3)
    assert drawn.accel_gain.shape == drawn.gyro_gain.shape == (2, 3, 3)
    assert drawn.bias.shape == drawn.drift.shape == (6, 2)
    assert drawn.warming.shape == drawn.chip_period.shape == drawn.chip_phase.shape == (2,)
    assert per_row(accel=1, gyro=2, sensors=SENSORS)[2:4].tolist() == [[1, 1], [2, 0]]


def test_simulator():
    errors = replace(IDEAL, bias=1.0, age=True)
    simulator = Simulator(
        sensors=SENSORS, motion=motions.rest(), rate_hz=100, errors=errors, seed=1, gravity=9.8, start_ns=5
    )
    first = simulator.frames(count=2)
    assert first.time_ns.tolist() == [5, 10_000_005] and (first.temperature == AMBIENT).all()
    assert (first.readings[0] - simulator.drawn.bias - simulator.walk)[:3, 0] == pytest.approx([0, 0, 9.8])
    assert [len(block.time_ns) for block in simulator.blocks(seconds=0.1, size=6)] == [6, 4]
    assert simulator.record(seconds=0.1).readings.shape == (10, 6, 2)
    assert not simulator.truth(time_ns=first.time_ns).position.any()
    assert (simulator.ages(time_ns=first.time_ns) < 1.1e-3).all()
    fixes = simulator.fixes(time_ns=first.time_ns, std=1e-6, lever_arm=Z)
    assert isinstance(fixes, Fixes) and fixes.position[0] == pytest.approx(Z, abs=1e-4)
    assert np.array_equal(fixes.time_ns, first.time_ns) and fixes.std.tolist() == [1e-6] * 2
    given = (simulator.sensors, simulator.errors, simulator.rate_hz, simulator.gravity, simulator.start_ns)
    assert given[0] is SENSORS and given[1:] == (errors, 100, 9.8, 5) and simulator.motion == motions.rest()
