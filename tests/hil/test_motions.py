import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.hil import motions
from arraynav.hil.motions import MOTIONS, X, Z, move, turn
from arraynav.hil.signals import TIME, ramp, sine

COMPOSED = (motions.tour().timed(ramp(1, 2)) + turn((1, 2, 3), TIME * sine(0.1, 0.2))).timed(2 * TIME)
CASES = {name: (make(), seconds) for name, (make, seconds) in MOTIONS.items()} | {"composed": (COMPOSED, 20)}


@pytest.mark.parametrize("name", CASES)
def test_derivatives_match_finite_differences(name):
    motion, seconds = CASES[name]
    t, h = np.random.default_rng(0).uniform(0, seconds, 2000), 1e-5
    before, now, after = motion(t - h), motion(t), motion(t + h)
    for value, rate in [
        ("position", "velocity"),
        ("velocity", "acceleration"),
        ("angular_velocity", "angular_acceleration"),
    ]:
        numeric = (getattr(after, value) - getattr(before, value)) / (2 * h)
        np.testing.assert_allclose(getattr(now, rate), numeric, atol=2e-4)
    turned = Rotation.from_quat(before.orientation).inv() * Rotation.from_quat(after.orientation)
    np.testing.assert_allclose(now.angular_velocity, turned.as_rotvec() / (2 * h), atol=1e-5)


@pytest.mark.parametrize(("n", "peak_dps"), [(1.5, 198), (10, 1131)])
def test_carlsson_motion_is_the_authors(n, peak_dps):
    t = np.linspace(0, 50, 5001)
    phi = np.pi / 2 * (1 + np.sin(2 * np.pi * (2 + n) * t / 10))
    theta = np.pi * (1 + np.sin(2 * np.pi * n * t / 10))
    body_from_world = [
        [np.cos(theta) * np.sin(phi), np.sin(theta) * np.sin(phi), np.cos(phi)],
        [np.cos(theta) * np.cos(phi), np.sin(theta) * np.cos(phi), -np.sin(phi)],
        [-np.sin(theta), np.cos(theta), 0 * t],
    ]
    truth = motions.carlsson(n)(t)
    matrices = Rotation.from_quat(truth.orientation).as_matrix()
    np.testing.assert_allclose(matrices, np.transpose(body_from_world), atol=1e-12)
    assert np.degrees(np.abs(truth.angular_velocity).max()) == pytest.approx(peak_dps, abs=1)


def test_turns_compose_about_the_body_axes_and_moves_stay_in_the_world():
    truth = (turn(Z, 0.3 * TIME) + turn(X, 0.5 * TIME) + move(X, TIME))([2.0])
    expected = Rotation.from_euler("ZX", [0.6, 1.0])
    np.testing.assert_allclose(truth.orientation[0], expected.as_quat())
    np.testing.assert_allclose(truth.position[0], [2, 0, 0])
    np.testing.assert_allclose(truth.to_world([1, 2, 3])[0], expected.apply([1, 2, 3]))
    np.testing.assert_allclose(truth.specific_force(9.8)[0], expected.inv().apply([0, 0, 9.8]), atol=1e-12)


@pytest.mark.parametrize("name", [name for name in MOTIONS if "carlsson" not in name])
def test_motions_start_from_level_rest_at_the_origin(name):
    truth = MOTIONS[name][0]()(np.linspace(-0.1, 3, 50))
    np.testing.assert_allclose(truth.orientation - [0, 0, 0, 1], 0, atol=1e-12)
    np.testing.assert_allclose(np.hstack(truth[:3] + truth[4:]), 0, atol=1e-12)


def test_the_tour_pauses_without_a_jump():
    truth = motions.tour()(np.arange(0, 40, 0.01))
    assert not truth.velocity[1200:1500].any() and not truth.angular_velocity[2400:2700].any()
    assert np.abs(np.diff(truth.position, axis=0)).max() < 0.02


def test_the_vehicle_goes_nose_first():
    truth = motions.vehicle()(np.arange(0, 120, 0.1))
    forward, sideways, _ = truth.to_body(truth.velocity).T
    assert forward.min() > -1e-3 and forward.max() > 10 and np.abs(sideways).max() < 0.01


def test_the_calibration_rests_cover_the_sphere():
    truth = motions.calibration()(4.5 * np.arange(20) + 1.5)
    assert not truth.angular_velocity.any()
    directions = Rotation.random(500, rng=0).apply(Z)
    assert (directions @ truth.specific_force(1.0).T).max(axis=1).min() > np.cos(np.radians(45))
