import numpy as np
import pytest

from arraynav.fusion.sensors.array import Array
from arraynav.fusion.tan import Axes
from arraynav.hil import motions
from arraynav.hil.sensor_errors import IDEAL
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.studies.reference import schopp
from arraynav.tools.layout.observation import FORCE, RATE, Observation

TABLE_I = Array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])
STATE = np.array([0.3, -1.0, 9.0, 1.0, -2.0, 0.5, 0.7, 0.2, -0.4])


def test_the_observation_is_what_the_simulator_reads():
    simulator = Simulator(make_sensors(TABLE_I.positions), motions.carlsson(1.5), 10, IDEAL)
    frames = simulator.record(2)
    truth = simulator.truth(frames.time_ns)
    states = np.hstack([truth.specific_force(), truth.angular_velocity, truth.angular_acceleration])
    assert Observation(TABLE_I)(states) == pytest.approx(Axes.of(TABLE_I).outputs(frames.readings))


def test_the_observability_matrix_passes_finite_differences():
    observe, h = Observation(TABLE_I), 0.01

    def derivatives(state):
        before, now, after = (observe(state + np.r_[0, 0, 0, t * state[6:], 0, 0, 0]) for t in (-h, 0, h))
        return np.concatenate([now, (after - before) / (2 * h), (after - 2 * now + before) / h**2])

    columns = [(derivatives(STATE + step) - derivatives(STATE - step)) / (2 * h) for step in h * np.eye(9)]
    assert observe.observability(STATE) == pytest.approx(np.transpose(columns), abs=1e-6)


@pytest.mark.parametrize(("kept", "rank"), [((1, 1, 1), 9), ((1, 1, 0), 9), ((1, 0, 1), 9), ((1, 0, 0), 6)])
def test_three_triads_observe_all_but_rest(kept, rank):
    matrix = Observation(TABLE_I).observability(STATE * np.repeat(kept, 3))
    assert np.linalg.matrix_rank(matrix) == rank


def test_the_unscented_mean_is_exact_for_these_quadratic_outputs():
    observe, covariance = Observation(TABLE_I), np.diag(np.linspace(0.1, 0.9, 9))
    samples = np.random.default_rng(0).multivariate_normal(STATE, covariance, 200_000)
    assert schopp.unscented(observe, STATE, covariance)[0] == pytest.approx(
        observe(samples).mean(0), abs=0.03
    )


@pytest.mark.parametrize("moments", [schopp.extended, schopp.unscented])
def test_each_filter_follows_a_tumble(moments):
    array = Array(0.2 * TABLE_I.positions, accel_noise=0.02)
    simulator = Simulator(
        make_sensors(array.positions, accel_noise=0.02, accel_bias=0), motions.carlsson(1.5), 50
    )
    frames = simulator.record(10)
    truth = simulator.truth(frames.time_ns)
    start = np.r_[0, 0, 0, truth.angular_velocity[0], 0, 0, 0]
    outputs = Axes.of(array).outputs(frames.readings)
    states = schopp.estimate(array, 0.02, outputs, start, np.repeat([10, 0.1, 10], 3), moments=moments)
    assert np.linalg.norm(states[:, RATE] - truth.angular_velocity, axis=1).mean() < 0.04
    assert np.abs(states[:, FORCE] - truth.specific_force()).mean() < 0.03
