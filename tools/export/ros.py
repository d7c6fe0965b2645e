"""Poses as a ROS 2 bag, in the frames and units of REP 103 and REP 145."""

import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Final

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from arraynav.errors import ArraynavError, InputError
from arraynav.fusion import Flag
from arraynav.pipeline.config import Origin
from arraynav.pipeline.world import geodetic_of
from arraynav.tools.export.common import BODY_FRAME, WORLD_FRAME, Noise, check_new_bag, measured

_TYPES = {
    "/odom": "nav_msgs/msg/Odometry",
    "/tf": "tf2_msgs/msg/TFMessage",
    "/imu/data": "sensor_msgs/msg/Imu",
    "/fix": "sensor_msgs/msg/NavSatFix",
}
_NO_FIX, _FIX = -1, 0
_DIAGONAL_KNOWN = 2
_BAG_VERSION: Final = 8  # Version 9 writes its QoS profiles in a form that releases before Jazzy refuse.
_UNKNOWN_VARIANCE = 1e6
"""Odometry has no mark for an unknown covariance, and its readers take zero for certainty."""

_store = get_typestore(Stores.ROS2_HUMBLE)
_make: dict[str, Any] = {name.rpartition("/")[2]: kind for name, kind in _store.types.items()}


def write_bag(path: Path, blocks: Iterable[np.ndarray], noise: Noise, origin: Origin | None) -> None:
    check_new_bag(path)
    try:
        beside = tempfile.TemporaryDirectory(prefix=".arraynav-", dir=path.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    with beside as folder:
        scratch = Path(folder, path.name)
        try:
            with Writer(scratch, version=_BAG_VERSION) as bag:
                kinds = {topic: kind for topic, kind in _TYPES.items() if origin or topic != "/fix"}
                topics = {t: bag.add_connection(t, kind, typestore=_store) for t, kind in kinds.items()}
                for poses in blocks:
                    for topic, time_ns, message in _messages(poses, noise, origin):
                        bag.write(topics[topic], time_ns, _store.serialize_cdr(message, _TYPES[topic]))
        except sqlite3.Error as error:
            raise ArraynavError(f"cannot write {path}: {error}") from error
        scratch.rename(path)


def _messages(poses: np.ndarray, noise: Noise, origin: Origin | None) -> Iterator[tuple[str, int, Any]]:
    vector = _make["Vector3"]
    # A saturated sensor's error is not its noise.
    rate_noise = noise.rate * (poses["flags"] & Flag.GYRO_SATURATED == 0)[:, None, None]
    force_noise = noise.force * (poses["flags"] & Flag.ACCEL_SATURATED == 0)[:, None, None]
    pose_covariance = _diagonal(np.hstack([poses["position_std"], poses["orientation_std"]]))
    velocity, twist_covariance = _twist(poses, rate_noise)
    places = geodetic_of(poses["position"], origin).tolist() if origin else None
    for k, (pose, has_readings) in enumerate(zip(poses, measured(poses), strict=True)):
        time_ns, position = int(pose["time_ns"]), pose["position"].tolist()
        stamp = _make["Time"](*divmod(time_ns, 10**9))
        in_world, in_body = _make["Header"](stamp, WORLD_FRAME), _make["Header"](stamp, BODY_FRAME)
        orientation = _make["Quaternion"](*pose["orientation"].tolist())
        rate = vector(*pose["angular_velocity"].tolist())
        place = _make["Pose"](_make["Point"](*position), orientation)
        twist = _make["Twist"](vector(*velocity[k].tolist()), rate)
        odometry = _make["Odometry"](
            in_world,
            BODY_FRAME,
            _make["PoseWithCovariance"](place, pose_covariance[k].ravel()),
            _make["TwistWithCovariance"](twist, twist_covariance[k].ravel()),
        )
        yield "/odom", time_ns, odometry
        transform = _make["Transform"](vector(*position), orientation)
        yield "/tf", time_ns, _make["TFMessage"]([_make["TransformStamped"](in_world, BODY_FRAME, transform)])
        if places:
            # ROS has no status for dead reckoning. Its covariance still tells how good the place is.
            status = _make["NavSatStatus"](_NO_FIX if pose["flags"] & Flag.UNAIDED else _FIX, 0)
            covariance = pose_covariance[k, :3, :3].ravel()
            yield (
                "/fix",
                time_ns,
                _make["NavSatFix"](in_body, status, *places[k], covariance, _DIAGONAL_KNOWN),
            )
        if has_readings:
            imu = _make["Imu"](
                header=in_body,
                orientation=orientation,
                orientation_covariance=pose_covariance[k, 3:, 3:].ravel(),
                angular_velocity=rate,
                angular_velocity_covariance=rate_noise[k].ravel(),
                linear_acceleration=vector(*pose["specific_force"].tolist()),
                linear_acceleration_covariance=force_noise[k].ravel(),
            )
            yield "/imu/data", time_ns, imu


def _twist(poses: np.ndarray, rate_noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Odometry wants its twist in the body, where an error of attitude is an error of velocity too."""
    world_from_body = Rotation.from_quat(poses["orientation"]).as_matrix()
    across = np.cross(np.eye(3), poses["velocity"][:, None, :])
    in_world = _diagonal(poses["velocity_std"]) + across @ _diagonal(poses["orientation_std"]) @ _t(across)
    covariance = np.zeros((len(poses), 6, 6))
    covariance[:, :3, :3] = _t(world_from_body) @ in_world @ world_from_body
    known = rate_noise.any(axis=(1, 2), keepdims=True)
    covariance[:, 3:, 3:] = np.where(known, rate_noise, _UNKNOWN_VARIANCE * np.eye(3))
    return np.einsum("kij,ki->kj", world_from_body, poses["velocity"]), covariance


def _diagonal(std: np.ndarray) -> np.ndarray:
    return std[:, :, None] ** 2 * np.eye(std.shape[1])


def _t(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(1, 2)
