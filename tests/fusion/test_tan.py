import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion.sensors.array import Array, LayoutError
from arraynav.fusion.tan import Axes, basic_algorithm, cube, require_feasible
from arraynav.hil import motions
from arraynav.hil.sensor_errors import IDEAL
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.studies import tan as study

CUBE = cube(0.1)


def test_the_cube_gives_the_papers_closed_forms():
    assert max(study.closed_form_gaps().values()) < 1e-12


@pytest.mark.parametrize("example", study.EXAMPLES.values())
def test_the_example_motions_are_recovered_to_second_order(example):
    coarse, fine = (study.integration_errors(example, rate)["position_m"] for rate in (100, 200))
    assert coarse / fine == pytest.approx(4, rel=0.02)
    assert fine < 0.02


def test_a_bias_tilts_the_cube_as_the_square_of_time():
    time = np.linspace(0, 2, 201)
    outputs = np.tile(9.81 * CUBE.axes[:, 2] + [1e-3, 0, 0, 0, 0, 0], (len(time), 1))
    angle = Rotation.from_matrix(basic_algorithm(CUBE, time, outputs).rotation).magnitude()
    assert angle == pytest.approx(1e-3 / (2 * 0.1) * time**2 / 2, abs=1e-9)


def test_any_feasible_mix_of_triads_and_axes_follows_the_simulator():
    random = np.random.default_rng(1)
    positions, axes = random.normal(0.05, 0.1, (9, 3)), random.normal(size=(9, 3))
    axes[:2] = 0
    array = Array(positions, axes=axes, accel_noise=random.uniform(0.01, 0.1, 9))
    simulator = Simulator(make_sensors(positions, axes=axes), motions.carlsson(1.5), 2000, IDEAL)
    frames = simulator.record(1.0)
    truth = simulator.truth(frames.time_ns)
    rotations = Rotation.from_quat(truth.orientation).as_matrix()
    track = basic_algorithm(
        array,
        frames.time_ns / 1e9,
        Axes.of(array).outputs(frames.readings),
        rotation=rotations[0],
        rate=truth.angular_velocity[0],
        velocity=truth.velocity[0],
        position=truth.position[0],
    )
    assert track.rate == pytest.approx(truth.angular_velocity, abs=1e-4)
    assert track.rotation == pytest.approx(rotations, abs=1e-4)
    assert track.position == pytest.approx(truth.position, abs=1e-4)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (
            Array([[0, 0.1, 0], [0.1, 0.1, 0], [0.2, 0.1, 0]]),
            "rotation about the line along x through (0.1, 0.1, 0) m",
        ),
        (Array([[0, 0, 0], [0.0333, 0.0667, 0], [0.1, 0.2, 0]]), "along (0.447, 0.894, 0)"),
        (Array([[1, 2, 3]] * 4), "any line through (1, 2, 3) m: it takes three triads"),
        (Array(CUBE.positions[:5], axes=CUBE.axes[:5]), "at least 6 sensitive axes, and there are 5"),
        (Array(CUBE.positions, axes=CUBE.axes * [1, 1, 0]), "acceleration along z"),
        (Array(CUBE.positions, axes=CUBE.positions), "rotation about the line along y through (0, 0, 0) m"),
    ],
)
def test_an_infeasible_layout_is_refused_by_naming_the_unseen_motion(array, words):
    with pytest.raises(LayoutError) as refusal:
        require_feasible(array)
    assert words in str(refusal.value)


@pytest.mark.parametrize("size", [1e-3, 1.0, 50.0])
def test_feasibility_depends_on_neither_size_nor_origin(size):
    require_feasible(Array(size * np.eye(3) + 100.0))
