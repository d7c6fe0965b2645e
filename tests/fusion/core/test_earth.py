import math

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Array, Measurement, Navigator, Settings, Start
from arraynav.fusion.maths.ellipsoid import earth_centred, vertical_at
from arraynav.hil import motions
from arraynav.hil.earth import Earth
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.pipeline.navigation import array_of
from arraynav.tools.report.attitude import attitude_error
from support.aided import facing

UNAIDED = {"zero_velocity": False, "zero_rate": False, "normal_gravity": True}


@pytest.mark.parametrize("place", [(0, 0, 0), (45, 100, 9000), (-89.9999, -20, -400), (90, 0, 3e5)])
def test_the_ellipsoid_against_pymap3d(place):
    point = earth_centred(*np.radians(place[:2]), place[2])
    up, height = vertical_at(point)
    assert point == pytest.approx(pymap3d.geodetic2ecef(*place), abs=1e-3)
    assert up == pytest.approx(pymap3d.enu2uvw(0, 0, 1, *place[:2]), abs=1e-8)
    assert height == pytest.approx(place[2], abs=1e-3)


@pytest.mark.parametrize("origin", [(58.0, 12.0, 100.0), (-20.0, 179.7, 0.0)])
def test_an_unaided_drive_of_100_km_agrees_with_python_ins(origin):
    """Its simulator makes the readings. The height is left out of the bound, since its error feeds itself."""
    pyins = pytest.importorskip("pyins")
    track, imu = pyins.sim.generate_sine_velocity_motion(0.1, 2000, origin, [30, 40, 0], [4, 4, 0.3], 200)
    places, down = track[["lat", "lon", "alt"]].to_numpy(), np.diag([1.0, -1.0, -1.0])
    position = np.column_stack(pymap3d.geodetic2enu(*places.T, *origin))
    enu_from_ned = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    attitude = enu_from_ned * Rotation.from_euler("xyz", track[["roll", "pitch", "heading"]], degrees=True)
    attitude *= Rotation.from_matrix(down)
    start = Start(
        velocity=tuple(enu_from_ned.apply(track[["VN", "VE", "VD"]].to_numpy()[0].copy())),
        orientation=tuple(attitude[0].as_quat()),
    )
    readings = np.hstack([imu.to_numpy()[:, 3:] @ down, imu.to_numpy()[:, :3] @ down])[:, :, None]
    array = Array([[0, 0, 0]], accel_noise=1e-4, gyro_noise=1e-7, accel_bias=1e-5, gyro_bias=1e-8)
    quiet = {"gyro_bias_walk": 0.0, "accel_bias_walk": 0.0}
    times = np.rint(track.index * 1e9).astype(np.int64)
    ours, flat = (
        Navigator(array, Settings(origin=o, **UNAIDED, **quiet), start).run(times, readings)
        for o in (origin, None)
    )

    assert np.linalg.norm(position[-1]) > 99e3 and np.linalg.norm(flat["position"][-1] - position[-1]) > 1e4
    found = np.column_stack(pymap3d.enu2geodetic(*ours["position"].T, *origin))
    east, north, up = pymap3d.geodetic2enu(*found.T, *places.T)
    assert np.hypot(east, north).max() < 2 and np.abs(up).max() < 15
    local = np.array(
        [pymap3d.uvw2enu(*pymap3d.enu2uvw(*axis, *places[-1, :2]), *origin[:2]) for axis in np.eye(3)]
    )
    true = Rotation.from_matrix(local.T) * attitude[-1]
    assert np.abs(attitude_error(ours["orientation"][-1], true.as_quat())).max() < 1e-6


def precise(motion, seconds, earth):
    sensors = make_sensors([[0, 0, 0]], accel_noise=1e-3, gyro_noise=2e-6, accel_bias=1e-3, gyro_bias=1e-6)
    simulator = Simulator(sensors, motion, 20, Errors(), earth=earth)
    time_ns, readings, *_ = simulator.record(seconds)
    return array_of(sensors), time_ns, readings, simulator.truth(time_ns)


@pytest.mark.parametrize("origin", [(89.9995, 30.0, 0.0), (0.0, -179.9999, 0.0)], ids=["pole", "date line"])
def test_no_place_is_special(origin):
    array, time_ns, readings, truth = precise(motions.vehicle(), 60, Earth(*origin))
    poses = Navigator(
        array, Settings(origin=origin, **UNAIDED), Start(orientation=tuple(truth.orientation[0]))
    ).run(time_ns, readings)
    assert np.linalg.norm(poses["position"] - truth.position, axis=1).max() < 5


def test_a_precise_gyro_at_rest_is_not_misled_by_an_unknown_heading():
    origin = 45.0, 0.0, 0.0
    array, time_ns, readings, truth = precise(facing(130, motions.vehicle(stop=100)), 170, Earth(*origin))
    navigator, poses = (
        Navigator(array, Settings(normal_gravity=True, gyro_bias_walk=1e-8, accel_bias_walk=1e-6)),
        [],
    )
    navigator.add(Measurement("origin", "", 0, origin, ()))
    for first in range(0, len(time_ns), 20):
        if time_ns[first] < 140e9:
            navigator.add_fix(
                time_ns[first], truth.position[first] + np.random.default_rng(first).normal(0, 0.3, 3), 0.3
            )
        poses.append(navigator.run(time_ns[first : first + 20], readings[first : first + 20]))
    end = np.concatenate(poses)[-1]
    assert navigator.origin == origin
    assert np.linalg.norm(end["position"] - truth.position[-1]) < min(
        2.0, 3 * np.linalg.norm(end["position_std"])
    )


def test_a_first_fix_far_from_the_origin_keeps_the_body_level_there():
    origin, there = (50.0, 8.0, 0.0), (53.0, 14.0, 50.0)
    array, time_ns, readings, _ = precise(motions.rest(), 20, Earth(*there))
    navigator, place = (
        Navigator(array, Settings(origin=origin, normal_gravity=True)),
        pymap3d.geodetic2enu(*there, *origin),
    )
    navigator.add_fixes(time_ns[40::20], [place] * 18, 0.5)
    end = navigator.run(time_ns, readings)[-1]
    up = pymap3d.uvw2enu(*pymap3d.enu2uvw(0, 0, 1, *there[:2]), *origin[:2])
    assert end["position"] == pytest.approx(place, abs=0.5) and math.hypot(*up[:2]) > 0.08
    assert Rotation.from_quat(end["orientation"]).apply([0, 0, 1]) == pytest.approx(up, abs=1e-3)
