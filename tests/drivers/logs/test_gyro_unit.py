import numpy as np
import pytest

from arraynav.drivers.logs.gyro_unit import judge
from arraynav.errors import InputError
from support.logs import DEG, PLAIN, G, read_text, text_of, waved
from support.shared import shared

T = np.arange(1600) / 100
IN_DEGREES = np.repeat([1, 1 / DEG], 3)


def verdict(seconds, readings):
    values = np.zeros((len(seconds), 8, 1))
    values[:, :6, 0] = readings
    return judge([(np.rint(seconds * 1e9).astype(np.int64), values)], "rad/s", np.inf)


def multirotor():
    """Its thrust is along its own axis, so its accelerometer does not see it tilt."""
    readings = waved(T, 0.4, noise=1)
    readings[:, :3] = np.outer(G**2 / readings[:, 2], [0, 0, 1]) + np.random.default_rng(0).normal(
        size=(len(T), 3)
    )
    return readings


def spinning():
    """At 20 rad/s about the vertical, 2 cm from the axis."""
    return waved(T, 0, noise=1) + np.array([-8, 0, 0, 0, 0, 20])


MOTIONS = {
    "waved": waved(T, noise=1),
    "at rest": waved(T, 0, noise=1),
    "at rest with a large bias": waved(T, 0, noise=1) + np.array([0, 0, 0, 12, -9, 5]) * DEG,
    "multirotor": multirotor(),
    "spinning": spinning(),
}


@pytest.mark.parametrize("motion", MOTIONS)
def test_radians_are_left_alone_and_degrees_are_found(motion):
    found = verdict(T, MOTIONS[motion])
    assert found.unit in (None, "rad/s") and not found.fits_none
    assert verdict(T, MOTIONS[motion] * IN_DEGREES).unit == "deg/s"


@pytest.mark.parametrize("axis", [3, 4, 5])
def test_a_flipped_axis_is_not_taken_for_degrees(axis):
    readings = waved(T, 2, noise=1)
    readings[:, axis] *= -1
    assert verdict(T, readings).unit in (None, "rad/s")


def test_a_quiet_gyro_is_judged_by_its_first_motion_however_late(tmp_path):
    seconds = np.arange(0, 150, 0.04)
    readings = waved((seconds - 140).clip(0)) * np.where(seconds[:, None] < 140, [1, 1, 1, 0, 0, 0], 1)
    frames = read_text(tmp_path, text_of(PLAIN, seconds, readings * IN_DEGREES))[1]
    np.testing.assert_allclose(frames.readings[..., 0], readings, atol=1e-9)


def test_a_gyro_that_sticks_for_a_while_is_not_taken_for_degrees():
    seconds = np.arange(0, 80, 0.02)
    readings = waved(seconds, 0, noise=1)
    readings[500:1200, 3] = 2 + readings[500:1200, 3]
    assert verdict(seconds, readings).unit is None


def test_one_faulty_gyro_does_not_decide_for_an_array():
    values = np.zeros((len(T), 8, 2))
    values[:, :6] = waved(T, 0, noise=1)[..., None]
    values[:, 3:6, 0] *= 200
    assert judge([(np.rint(T * 1e9).astype(np.int64), values)], "rad/s", np.inf).unit is None


def test_a_header_that_gravity_contradicts_is_refused_and_a_key_is_obeyed(tmp_path, caplog):
    header = "t,ax,ay,az,gx (rad/s),gy (rad/s),gz (rad/s)"
    with pytest.raises(InputError, match='set gyro_unit = "deg/s"'):
        read_text(tmp_path, text_of(header, T, MOTIONS["waved"] * IN_DEGREES))
    frames = read_text(tmp_path, text_of(header, T, MOTIONS["waved"]), gyro_unit="deg/s")[1]
    np.testing.assert_allclose(frames.readings[:, 3:, 0], MOTIONS["waved"][:, 3:] * DEG)
    assert "seem to be in rad/s" in caplog.text


def test_gyros_that_fit_no_unit_get_a_warning(tmp_path, caplog):
    read_text(tmp_path, text_of(PLAIN, T, MOTIONS["waved"] * np.repeat([1, 8], 3)))
    assert "do not turn as gravity does" in caplog.text


@pytest.mark.parametrize(
    "name", ["arrays/drone_3", "feet/corridor", "vehicles/town_car", "vehicles/highway_car"]
)
def test_real_motions(name):
    rows = np.loadtxt(
        shared(f"recordings/{name}/imu.csv"), delimiter=",", skiprows=1, usecols=range(7), max_rows=6000
    )
    assert verdict(rows[:, 0], rows[:, 1:])[::3] == (None, False)
    assert verdict(rows[:, 0], rows[:, 1:] * IN_DEGREES).unit == "deg/s"
