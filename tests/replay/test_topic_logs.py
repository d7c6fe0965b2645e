"""Bags and ULogs give what the same readings and fixes give as CSV."""

import numpy as np
import pymap3d
import pytest

from arraynav.drivers.frames import concatenate
from arraynav.errors import InputError
from arraynav.fusion.measurement import Measurement
from arraynav.pipeline.config import Config
from arraynav.replay.aids import Aids
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from support.logs import PLAIN, text_of, waved
from support.topic_logs import BagWriter, write_ulog

T = np.arange(400) / 100
TIME_NS = 17 * 10**17 + 10**7 * np.arange(400)
MICROS = (5 * 10**6 + 10**4 * np.arange(400)).astype(np.uint64)
READINGS = waved((T - 1.5).clip(0), noise=1).astype(np.float32).astype(float)
READINGS[T < 1.5, 3:] = 0
DOWN = (READINGS * np.tile([1, -1, -1], 2)).astype(np.float32)
FIXED = slice(20, None, 40)
PLACES = np.outer(np.arange(10), [0.01, -0.02, 0.005])
GEODETIC = np.column_stack(pymap3d.enu2geodetic(*PLACES.T, 47.0, 8.0, 500.0))


def poses(path, fixes=None):
    rows = np.concatenate(list(Replay(Capture(path), fixes).poses()))
    return np.column_stack([rows["time_ns"] - rows["time_ns"][0], rows["position"], rows["orientation"]])


def configured(path, aiding=None, **keys):
    return Capture(path, Config.model_validate({"board": [{"model": "csv", **keys}], "aiding": aiding or {}}))


def measurements(capture):
    return [item for item in Aids(capture) if isinstance(item, Measurement)]


@pytest.fixture(scope="module")
def as_csv(tmp_path_factory):
    folder = tmp_path_factory.mktemp("csv")
    (folder / "imu.csv").write_text(text_of(PLAIN, T, READINGS))
    rows, head = (
        np.column_stack([T[FIXED], GEODETIC, [0.5] * 10]),
        "time_s,latitude_deg,longitude_deg,height,std",
    )
    np.savetxt(folder / "fixes.csv", rows, delimiter=",", header=head, comments="")
    return poses(folder / "imu.csv", folder / "fixes.csv")


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_a_bag_gives_the_poses_of_a_csv(tmp_path, as_csv, storage):
    bag = BagWriter(storage).imu("/imu/data", TIME_NS, READINGS + 1).imu("/imu/data_raw", TIME_NS, READINGS)
    bag.gnss("/fix", TIME_NS[:2], [[0, 0, 0], [12, 13, 0]], 0.5, [0, -1])
    bag.gnss("/fix", TIME_NS[FIXED], GEODETIC, 0.5, [0] * 10).positions(
        "/odom", "Odometry", TIME_NS[FIXED], PLACES + 9
    )
    np.testing.assert_allclose(poses(bag.save(tmp_path)), as_csv, atol=1e-6)


def combined():
    return (
        "sensor_combined",
        0,
        {"timestamp": MICROS, "gyro_rad": DOWN[:, 3:], "accelerometer_m_s2": DOWN[:, :3]},
    )


def single(kind, instance, device, values, rows=slice(None)):
    fields = {
        "timestamp": MICROS + np.uint64(300),
        "timestamp_sample": MICROS,
        "device_id": np.full(400, device, np.uint32),
    }
    fields |= dict(zip("xyz", values.T, strict=True))
    return f"sensor_{kind}", instance, {name: own[rows] for name, own in fields.items()}


def gps(**place):
    std = np.full(10, 0.5, np.float32)
    return (
        "vehicle_gps_position",
        0,
        {"timestamp": MICROS[FIXED], **place, "eph": std, "epv": std, "fix_type": np.full(10, 3, np.uint8)},
    )


def test_a_ulog_gives_the_poses_of_a_csv(tmp_path, as_csv):
    place = dict(zip(["latitude_deg", "longitude_deg", "altitude_ellipsoid_m"], GEODETIC.T, strict=True))
    slow = [
        single(kind, n, n + 1, DOWN[:, :3], slice(None, None, 100))
        for kind in ("accel", "gyro")
        for n in (0, 1)
    ]
    np.testing.assert_allclose(
        poses(write_ulog(tmp_path / "a.ulg", [combined(), gps(**place), *slow])), as_csv, atol=1e-6
    )


def test_a_ulogs_imus_are_paired_by_their_devices_into_an_array(tmp_path):
    topics = [single("accel", n, 70 + n, DOWN[:, :3] * (1 + n / 64)) for n in (0, 1)]
    topics += [single("gyro", n, 71 - n, DOWN[:, 3:] * (1 + (1 - n) / 64)) for n in (0, 1)]
    path = write_ulog(tmp_path / "a.ulg", [combined(), *topics])
    frames = concatenate(Capture(path))
    np.testing.assert_allclose(frames.readings, READINGS[..., None] * [1, 1 + 1 / 64], rtol=1e-6)
    assert frames.time_ns.tolist() == (MICROS * 1000).tolist()
    assert configured(path, topics=["sensor_accel/1", "sensor_gyro"]).sensors.numbers == (1,)


def test_a_ulogs_increments_older_gps_and_vision(tmp_path):
    step = np.full(400, 10_000, np.uint32)
    increments = {
        "delta_angle": DOWN[:, 3:] / 100,
        "delta_velocity": DOWN[:, :3] / 100,
        "delta_angle_dt": step,
    }
    increments |= {"delta_velocity_dt": step, "delta_angle_clipping": 4 * (T == 2).astype(np.uint8)}
    place = dict(
        zip(["lat", "lon", "alt"], np.rint(GEODETIC * [1e7, 1e7, 1e3]).astype(np.int32).T, strict=True)
    )
    vision = {"timestamp": MICROS[FIXED], "position": (PLACES[:, [1, 0, 2]] * [1, 1, -1]).astype(np.float32)}
    topics = [
        ("vehicle_imu", 0, {"timestamp": MICROS, **increments}),
        gps(**place),
        ("vehicle_visual_odometry", 0, vision),
    ]
    path = write_ulog(tmp_path / "a.ulg", topics)
    frames = concatenate(Capture(path))
    np.testing.assert_allclose(frames.readings[..., 0], READINGS, rtol=1e-6)
    assert np.argwhere(frames.clipped).tolist() == [[200, 5, 0]]
    origin = {"origin": {"latitude_deg": 47, "longitude_deg": 8, "height": 490}}
    np.testing.assert_allclose(
        [m.value for m in measurements(configured(path, origin))], PLACES + np.array([0, 0, 10]), atol=0.01
    )
    seen = measurements(configured(path, aiding_topics="vehicle_visual_odometry"))
    np.testing.assert_allclose([m.value for m in seen], PLACES, atol=1e-7)


def test_a_ulog_that_is_cut_or_damaged_keeps_the_rest(tmp_path, caplog):
    path = write_ulog(tmp_path / "a.ulg", [combined()])
    data, size = path.read_bytes(), 5 + 8 + 24
    cut, sync = len(data) - 200 * size, b"\x08\x00S\x2f\x73\x13\x20\x25\x0c\xbb\x12"
    path.write_bytes(data[:cut] + b"\xff" * 50 + sync + data[cut + 3 * size : -9])
    np.testing.assert_array_equal(
        concatenate(Capture(path)).readings[..., 0], np.delete(READINGS, [200, 201, 202, 399], 0)
    )
    assert "is damaged" in caplog.text


def test_a_bags_imus_are_an_array_placed_by_its_fixed_transforms(tmp_path):
    bag = (
        BagWriter("ros1").imu("/imu10", TIME_NS, DOWN.astype(float), "b").imu("/imu2", TIME_NS, READINGS, "a")
    )
    level = (0, 0, 0, 1)
    links = [
        ("base_link", "rack", (1, 0, 0), level),
        ("rack", "a", (0, 2, 0), level),
        ("rack", "b", (0, 0, 3), (1, 0, 0, 0)),
    ]
    capture = Capture(bag.fixed_frames(TIME_NS[0], links).save(tmp_path))
    np.testing.assert_allclose(concatenate(capture).readings, np.stack([READINGS] * 2, axis=2), atol=1e-12)
    assert capture.sensors.positions.tolist() == [[1, 2, 0], [1, 0, 3]]


def test_a_cameras_two_topics_in_an_aircrafts_axes_are_one_imu(tmp_path):
    bag = BagWriter("sqlite3").imu("/camera/accel/sample", TIME_NS, DOWN * np.repeat([1.0, 0], 3), "imu_ned")
    bag.imu("/camera/gyro/sample", TIME_NS, DOWN * np.repeat([0, 1.0], 3), "imu_ned")
    np.testing.assert_array_equal(concatenate(Capture(bag.save(tmp_path))).readings, READINGS[..., None])


def test_which_of_a_bags_positions_aid(tmp_path):
    bag = (
        BagWriter("mcap")
        .imu("/imu", TIME_NS, READINGS)
        .positions("/prism", "PointStamped", TIME_NS[FIXED], PLACES)
    )
    bag.positions("/mocap", "PoseStamped", TIME_NS[FIXED], PLACES)
    path = bag.positions(
        "/odom", "Odometry", TIME_NS[FIXED], PLACES[:, [1, 0, 2]] * [1, 1, -1], "odom_ned"
    ).save(tmp_path)
    assert measurements(Capture(path)) == []
    seen = measurements(configured(path, aiding_topics=["prism", "/mocap", "/odom"]))
    np.testing.assert_array_equal([m.value for m in seen], np.repeat(PLACES, 3, axis=0))
    assert seen[2][:3] == ("position", "/odom", TIME_NS[20]) and seen[2].std == pytest.approx((0.3, 0.2, 0.4))
    with pytest.raises(InputError, match="did you mean '/mocap'"):
        configured(path, aiding_topics="/mocop")


def asked(path, *sources, **keys):
    """The first measurement of each kind and source."""
    aiding = {"source": [{"kind": kind, "name": name} for kind, name in sources]}
    found = reversed(measurements(configured(path, aiding, **keys)))
    return {(own.kind, own.source): (*own.value, *own.std) for own in found}


def test_a_bags_further_kinds_aid_only_when_asked(tmp_path):
    bag = BagWriter("mcap").imu("/imu", TIME_NS, READINGS).others(TIME_NS[50], "base_frd")
    path = bag.positions("/odom", "Odometry", TIME_NS[FIXED], PLACES).save(tmp_path)
    assert list(asked(path)) == [("position", "/odom")]
    assert asked(path, ("speed", "twist"), ("heading", "/odom"), ("height", "/air")) == {
        ("speed", "twist"): (1, 0.2),
        ("heading", "/odom"): (0, 1),
        ("height", "/air"): pytest.approx((1000, 0.5), abs=0.1),
    }
    assert asked(path, aiding_topics=["/twist", "/mag"]) == {
        ("body_velocity", "/twist"): (1, -2, -3, 0.2, 0.2, 0.2),
        ("magnetic", "/mag"): pytest.approx((10, -20, 40, 2, 2, 2)),
    }
    replay = Replay(configured(path, aiding_topics="/air"))
    list(replay.poses())
    assert [(own["name"], own["accepted"] + own["unused"]) for own in replay.sources()] == [("/air", 1)]
    with pytest.raises(InputError, match="/air gives no speed, but height"):
        asked(path, ("speed", "/air"))


def test_a_ulogs_further_kinds_aid_only_when_asked(tmp_path):
    place = dict(zip(["latitude_deg", "longitude_deg", "altitude_ellipsoid_m"], GEODETIC.T, strict=True))
    motion = {"vel_n_m_s": 1, "vel_e_m_s": 2, "vel_d_m_s": 3, "s_variance_m_s": 0.5, "heading": 0}
    receiver = gps(**place, **{name: np.full(10, value, np.float32) for name, value in motion.items()})
    stamps = {"timestamp": MICROS[FIXED]}
    air = "sensor_baro", 0, stamps | {"pressure": np.full(10, 898.746)}
    compass = "vehicle_magnetometer", 0, stamps | {"magnetometer_ga": np.tile([0.1, 0.2, 0.4], (10, 1))}
    path = write_ulog(tmp_path / "a.ulg", [combined(), receiver, air, compass])
    assert list(asked(path)) == [("position", receiver[0])]
    sources = (
        ("velocity", receiver[0]),
        ("heading", receiver[0]),
        ("height", air[0]),
        ("magnetic", compass[0]),
    )
    found = asked(path, *sources)
    assert ("position", receiver[0]) in found
    expected = (2, 1, -3, 0.5, 0.5, 0.5), (np.pi / 2, np.radians(2)), (1000, 0.5), (10, -20, -40, 1, 1, 1)
    assert [found[source] for source in sources] == [pytest.approx(own, rel=1e-4) for own in expected]


def test_logs_that_cannot_be_used(tmp_path):
    path = BagWriter("ros1").positions("/prism", "PointStamped", TIME_NS[FIXED], PLACES).save(tmp_path)
    with pytest.raises(InputError, match="no topic of type sensor_msgs/Imu; its topics are /prism"):
        Capture(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cannot read the bag"):
        Capture(path)
    with pytest.raises(InputError, match="has no IMU"):
        Capture(write_ulog(tmp_path / "a.ulg", [gps()]))
