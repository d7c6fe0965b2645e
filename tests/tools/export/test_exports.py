"""Each export, read back by its real consumer."""

import json
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.cli.main import main
from arraynav.errors import InputError
from arraynav.fusion import POSE, Array, Flag, flag_names
from arraynav.pipeline.config import Origin, load_config
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from arraynav.tools.export.common import Noise, noise_of
from arraynav.tools.export.trajectory import FORMATS, write_trajectory
from support.service import DATA

START, START_NS = "1700000000.123456789", 1_700_000_000_123_456_789
TOUR = [str(DATA / "tour.bin"), "-c", str(DATA / "tour.toml")]


@pytest.fixture(scope="module")
def poses():
    poses = np.concatenate(list(Replay(Capture(DATA / "tour.bin", load_config(DATA / "tour.toml"))).poses()))
    poses["time_ns"] += START_NS - poses["time_ns"][0]
    return poses


def export(path, *options):
    assert main(["replay", *TOUR, "-o", str(path), "--start-time", START, *options]) == 0
    return path


def read_bag(path):
    """By the definitions that the bag itself holds."""
    topics = {}
    with pytest.importorskip("rosbags.highlevel").AnyReader([path]) as reader:
        for connection, time_ns, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            stamp = getattr(message, "transforms", [message])[0].header.stamp
            assert stamp.sec * 10**9 + stamp.nanosec == time_ns
            topics.setdefault(connection.topic, []).append(message)
    return topics


def vectors(messages, axes="xyz"):
    return np.array(
        [[m[axis] if isinstance(m, dict) else getattr(m, axis) for axis in axes] for m in messages]
    )


def test_a_bag_has_a_navsatfix_where_there_is_an_origin(tmp_path, poses):
    some = poses[:2].copy()
    some["position"], some["flags"] = [[0, 0, 1], [0, 111.4, 0]], [Flag.UNAIDED, 0]
    write_trajectory(
        tmp_path / "bag", [some], "ros2", origin=Origin(latitude_deg=59, longitude_deg=18, height=40)
    )
    first, second = read_bag(tmp_path / "bag")["/fix"]
    assert (first.latitude, first.longitude, first.altitude) == pytest.approx((59, 18, 41))
    assert (second.latitude, first.status.status, second.status.status) == (
        pytest.approx(59.001, abs=1e-6),
        -1,
        0,
    )
    assert second.position_covariance[::4] == pytest.approx(some["position_std"][1] ** 2)


def test_a_track_on_a_map_begins_at_the_first_fix(tmp_path):
    poses = np.zeros(300, POSE)
    poses["time_ns"], poses["flags"][:150], poses["position"][150:, 2] = (
        np.arange(300) * 10**7,
        Flag.UNAIDED,
        7,
    )
    path = tmp_path / "a.geojson"
    write_trajectory(path, np.split(poses, 3), origin=Origin(latitude_deg=59, longitude_deg=18))
    assert json.loads(path.read_text())["features"][0]["geometry"]["coordinates"] == [[18, 59, 7]] * 16


def test_evo_reads_tum(tmp_path, poses, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # Importing evo writes its settings there.
    evo = pytest.importorskip("evo.tools.file_interface")
    trajectory = evo.read_tum_trajectory_file(export(tmp_path / "poses.TUM"))
    assert trajectory.check()[0]
    assert trajectory.timestamps == pytest.approx(poses["time_ns"] / 1e9, abs=1e-6, rel=0)
    assert trajectory.positions_xyz == pytest.approx(poses["position"], abs=1e-12)
    world_from_body = Rotation.from_quat(poses["orientation"]).as_matrix()
    assert np.array(trajectory.poses_se3)[:, :3, :3] == pytest.approx(world_from_body, abs=1e-12)


def test_the_mcap_reader_reads_foxgloves_schemas(tmp_path, poses):
    mcap = pytest.importorskip("mcap.reader")
    topics = {}
    with export(tmp_path / "poses.mcap").open("rb") as file:
        for schema, channel, record in mcap.make_reader(file, validate_crcs=True).iter_messages():
            message = json.loads(record.data)
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            assert list(json.loads(schema.data)["properties"]) == list(message)
            assert message["timestamp"]["sec"] * 10**9 + message["timestamp"]["nsec"] == record.log_time
            topics.setdefault((channel.topic, schema.name), []).append(message | {"ns": record.log_time})
    placed, tf = topics["/pose", "foxglove.PoseInFrame"], topics["/tf", "foxglove.FrameTransform"]
    state = topics["/state", "arraynav.State"]
    assert [m["ns"] for m in placed] == poses["time_ns"].tolist()
    assert (placed[0]["frame_id"], tf[0]["parent_frame_id"], tf[0]["child_frame_id"]) == (
        "map",
        "map",
        "imu_link",
    )
    for found in ([m["pose"]["position"] for m in placed], [m["translation"] for m in tf]):
        assert (vectors(found) == poses["position"]).all()
    for found in ([m["pose"]["orientation"] for m in placed], [m["rotation"] for m in tf]):
        assert (vectors(found, "xyzw") == poses["orientation"]).all()
    assert (vectors(m["position_std"] for m in state) == poses["position_std"]).all()
    assert [tuple(m["flags"]) for m in state] == [flag_names(flags) for flags in poses["flags"].tolist()]


def test_rosbags_reads_the_bag(tmp_path, poses):
    pytest.importorskip("rosbags")
    topics = read_bag(export(tmp_path / "bag", "--format", "ros2"))
    odometry, imu, tf = topics["/odom"], topics["/imu/data"], [m.transforms[0] for m in topics["/tf"]]
    assert (odometry[0].__msgtype__, imu[0].__msgtype__) == ("nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu")
    assert {(m.header.frame_id, m.child_frame_id) for m in odometry + tf} == {("map", "imu_link")}
    assert {m.header.frame_id for m in imu} == {"imu_link"}
    assert [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in imu] == poses["time_ns"].tolist()
    assert (vectors(m.pose.pose.position for m in odometry) == poses["position"]).all()
    assert (vectors(m.transform.translation for m in tf) == poses["position"]).all()
    assert (vectors((m.orientation for m in imu), "xyzw") == poses["orientation"]).all()
    assert (vectors(m.angular_velocity for m in imu) == poses["angular_velocity"]).all()
    world_from_body = Rotation.from_quat(vectors((m.pose.pose.orientation for m in odometry), "xyzw"))
    velocity = world_from_body.apply(vectors(m.twist.twist.linear for m in odometry))
    assert velocity == pytest.approx(poses["velocity"], abs=1e-12)
    # REP 145: at rest an accelerometer reads +g upward, and its covariance is that of its samples.
    force = vectors(m.linear_acceleration for m in imu)
    resting = (poses["flags"] & Flag.AT_REST != 0) & (poses["time_ns"] < START_NS + 2.5e9)
    assert world_from_body.apply(force)[resting].mean(axis=0) == pytest.approx([0, 0, 9.81], abs=0.05)
    assert imu[0].linear_acceleration_covariance[::4] == pytest.approx(force[resting].var(axis=0), rel=0.4)


def test_the_bags_covariances_are_in_the_frames_that_ros_expects(tmp_path):
    pytest.importorskip("rosbags")
    poses = np.zeros(3, POSE)
    poses["time_ns"], poses["flags"] = [0, 1, 2], [0, Flag.GYRO_SATURATED, Flag.NO_DATA]
    poses["orientation"], poses["velocity"] = [0, 0, math.sqrt(0.5), math.sqrt(0.5)], [0, 10, 0]  # Due north.
    poses["position_std"], poses["velocity_std"], poses["orientation_std"] = (
        [1, 2, 3],
        [4, 5, 6],
        [0.1, 0.2, 0.3],
    )
    write_trajectory(tmp_path / "bag", [poses], "ros2", noise=Noise(0.25 * np.eye(3), 0.5 * np.eye(3)))
    topics = read_bag(tmp_path / "bag")
    (plain, saturated, _), (imu, saturated_imu) = topics["/odom"], topics["/imu/data"]
    assert vectors([plain.twist.twist.linear])[0] == pytest.approx([10, 0, 0])
    assert plain.pose.covariance == pytest.approx(np.diag([1, 4, 9, 0.01, 0.04, 0.09]).ravel())
    # Forward is north. A doubt of heading is one of sideways speed, and of pitch one of climb.
    twist = np.diag([25, 16 + (10 * 0.3) ** 2, 36 + (10 * 0.1) ** 2, 0.25, 0.25, 0.25])
    assert plain.twist.covariance == pytest.approx(twist.ravel())
    assert imu.orientation_covariance[::4] == pytest.approx([0.01, 0.04, 0.09])
    assert (imu.angular_velocity_covariance[8], imu.linear_acceleration_covariance[8]) == (0.25, 0.5)
    assert not saturated_imu.angular_velocity_covariance.any() and saturated.twist.covariance[35] == 1e6


def test_the_arrays_noise_is_that_of_the_mean():
    array = Array(
        [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]],
        accel_noise=0.2,
        gyro_noise=[0.1, 0.1, math.inf, math.inf],
    )
    assert np.array(noise_of(array, "array")) == pytest.approx(
        np.array([0.005 * np.eye(3), 0.01 * np.eye(3)])
    )
    assert not noise_of(array, "gyro-free").rate.any()


@pytest.mark.parametrize("options", [[], ["--smooth"]])
def test_euroc_reads_back_as_one_imu(tmp_path, poses, options):
    path = export(tmp_path / "data.csv", "--format", "euroc", *options)
    header, first, *_ = path.read_text().splitlines()
    assert header.split(",")[::3] == ["#timestamp [ns]", "w_RS_S_z [rad s^-1]", "a_RS_S_z [m s^-2]"]
    assert first.startswith(f"{START_NS},")
    (tmp_path / "one.toml").write_text('[[board]]\nmodel = "csv"\n')
    config = load_config(tmp_path / "one.toml")
    readings = np.concatenate([frames.readings[..., 0] for frames in Capture(path, config)])
    expected = np.hstack([poses["specific_force"], poses["angular_velocity"]])
    # Smoothing revises the biases, and with them the readings.
    assert np.sqrt(np.mean((readings - expected) ** 2)) < (0.1 if options else 1e-12)
    again = np.concatenate(list(Replay(Capture(path, config)).poses()))
    assert (np.diff(again["time_ns"]) == np.diff(poses["time_ns"])).all()
    apart = Rotation.from_quat(again["orientation"]) * Rotation.from_quat(poses["orientation"]).inv()
    assert np.degrees(apart.magnitude()).max() < 3


@pytest.mark.parametrize("file_format", FORMATS)
def test_a_failed_export_leaves_what_was_there(tmp_path, poses, file_format):
    def failing():
        yield poses[:100]
        raise InputError("the capture is damaged")

    old = {} if file_format == "ros2" else {"out": "old"}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="damaged"):
        write_trajectory(
            tmp_path / "out", failing(), file_format, origin=Origin(latitude_deg=1, longitude_deg=2)
        )
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == old


def test_a_bag_replaces_nothing(tmp_path, poses):
    (tmp_path / "bag").write_text("old")
    with pytest.raises(InputError, match="exists, and a bag is a new folder"):
        write_trajectory(tmp_path / "bag", [poses], "ros2")
    assert (tmp_path / "bag").read_text() == "old"


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("poses.bag", [], "end it in .csv, .tum, .mcap, .gpx, .geojson, or give --format"),
        (".", ["--format", "ros2"], "exists, and a bag is a new folder"),
        ("absent/bag", ["--format", "ros2"], "cannot write"),
    ],
)
def test_an_output_that_cannot_be_is_refused(tmp_path, capsys, name, options, cause):
    assert main(["replay", *TOUR, "-o", str(tmp_path / name), *options]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
