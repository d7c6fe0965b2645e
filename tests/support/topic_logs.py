"""Bags and ULogs, written by those formats' own libraries."""

from types import SimpleNamespace

import numpy as np
import pyulog
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

_C_TYPES = {"uint64": "uint64_t", "uint32": "uint32_t", "int32": "int32_t", "uint8": "uint8_t"}
_C_TYPES |= {"float32": "float", "float64": "double"}


class BagWriter:
    """`storage` is "ros1", "sqlite3" or "mcap". Messages are received 3 ms after their stamps."""

    def __init__(self, storage):
        self._storage, self._messages = storage, []
        self._store = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_HUMBLE)
        if storage == "ros1":
            self._store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
            )
        self._make = SimpleNamespace(
            **{name.split("/")[-1]: kind for name, kind in self._store.types.items()}
        )

    def _header(self, time_ns, frame):
        stamp = self._store.types["builtin_interfaces/msg/Time"](*divmod(int(time_ns), 10**9))
        return self._make.Header(*[0] * (self._storage == "ros1"), stamp, frame)

    def imu(self, topic, time_ns, readings, frame="imu"):
        make, unknown = self._make, np.zeros(9)
        for stamp, row in zip(time_ns, readings.tolist(), strict=True):
            rate, force, level = make.Vector3(*row[3:]), make.Vector3(*row[:3]), make.Quaternion(0, 0, 0, 1)
            message = make.Imu(self._header(stamp, frame), level, unknown, rate, unknown, force, unknown)
            self._messages.append((stamp, topic, message))
        return self

    def gnss(self, topic, time_ns, places, std, statuses):
        make = self._make
        for stamp, place, status in zip(time_ns, places, statuses, strict=True):
            header, covariance = self._header(stamp, "gps"), np.eye(3).ravel() * std**2
            self._messages.append(
                (stamp, topic, make.NavSatFix(header, make.NavSatStatus(status, 1), *place, covariance, 2))
            )
        return self

    def positions(self, topic, kind, time_ns, places, frame="map"):
        """An Odometry has deviations of 0.2, 0.3 and 0.4 m."""
        make, still = self._make, self._make.Vector3(0, 0, 0)
        for stamp, place in zip(time_ns, places, strict=True):
            header, pose = (
                self._header(stamp, frame),
                make.Pose(make.Point(*place), make.Quaternion(0, 0, 0, 1)),
            )
            uncertain = make.PoseWithCovariance(pose, np.diag([0.04, 0.09, 0.16, 1, 1, 1]).ravel())
            twist = make.TwistWithCovariance(make.Twist(still, still), np.zeros(36))
            fields = {
                "PointStamped": [pose.position],
                "PoseStamped": [pose],
                "Odometry": ["base", uncertain, twist],
            }
            self._messages.append((stamp, topic, getattr(make, kind)(header, *fields[kind])))
        return self

    def others(self, time_ns, frame="base"):
        """One message each: a twist of (1, 2, 3), the air at 1000 m, and a field of (10, 20, -40) uT."""
        make, header = self._make, self._header(time_ns, frame)
        twist = make.Twist(make.Vector3(1, 2, 3), make.Vector3(0, 0, 0))
        field = make.MagneticField(header, make.Vector3(1e-5, 2e-5, -4e-5), np.eye(3).ravel() * 4e-12)
        messages = {"/twist": make.TwistStamped(header, twist), "/mag": field}
        messages["/air"] = make.FluidPressure(header, 89874.6, 0)
        self._messages += [(time_ns, topic, message) for topic, message in messages.items()]
        return self

    def fixed_frames(self, time_ns, links):
        make = self._make
        transforms = [
            make.TransformStamped(
                self._header(0, parent), child, make.Transform(make.Vector3(*shift), make.Quaternion(*turn))
            )
            for parent, child, shift, turn in links
        ]
        self._messages.append((time_ns, "/tf_static", make.TFMessage(transforms)))
        return self

    def save(self, folder):
        if self._storage == "ros1":
            path, serialize = folder / "run.bag", self._store.serialize_ros1
            writer = rosbag1.Writer(path)
        else:
            path, serialize = folder / "run", self._store.serialize_cdr
            writer = rosbag2.Writer(
                path, version=9, storage_plugin=rosbag2.StoragePlugin[self._storage.upper()]
            )
        with writer:
            kinds = {topic: message.__msgtype__ for _, topic, message in self._messages}
            links = {
                topic: writer.add_connection(topic, kind, typestore=self._store)
                for topic, kind in kinds.items()
            }
            for stamp, topic, message in sorted(self._messages, key=lambda entry: entry[0]):
                writer.write(links[topic], int(stamp) + 3_000_000, serialize(message, kinds[topic]))
        return path


def write_ulog(path, topics):
    """`topics` are (name, instance, fields). A field of several columns is an array."""
    log = pyulog.ULog(None)
    for number, (name, instance, fields) in enumerate(topics):
        described = [
            (_C_TYPES[values.dtype.name], values.shape[1] if values.ndim > 1 else 0, field)
            for field, values in fields.items()
        ]
        log.message_formats[name] = SimpleNamespace(name=name, fields=described)
        data = {}
        for field, values in fields.items():
            data |= (
                {f"{field}[{k}]": own for k, own in enumerate(values.T)}
                if values.ndim > 1
                else {field: values}
            )
        kinds = [
            SimpleNamespace(field_name=field, type_str=_C_TYPES[own.dtype.name])
            for field, own in data.items()
        ]
        log.data_list.append(
            SimpleNamespace(name=name, multi_id=instance, msg_id=number, field_data=kinds, data=data)
        )
    log.write_ulog(str(path))
    return path
