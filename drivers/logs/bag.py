"""ROS 1 and ROS 2 bags, through rosbags."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.drivers.logs.headers import counting_order, kind_in_name
from arraynav.drivers.logs.ros_messages import AIDS, is_z_down
from arraynav.drivers.logs.source import (
    CHANNELS,
    FROM_FORWARD_RIGHT_DOWN,
    TRIADS,
    LogSource,
    Samples,
    Tally,
)
from arraynav.drivers.logs.topics import AidingTopic, AidMessage, TopicLog
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.extras import require

MAGICS = (b"#ROSBAG V", b"SQLite format 3\0", b"\x89MCAP0\r\n")
_IMU = "sensor_msgs/msg/Imu"
_STATIC_FRAMES = "/tf_static"
_BODY_FRAME = "base_link"
_BLOCK = 1024
_ONE_IMU = re.compile(r"(.*?)(?:[/_](data_raw|raw)|/data|[/_](?:data_)?filtered)?")
"""By REP 145, a driver publishes imu/data_raw, and a filter repeats it as imu/data with an orientation."""


def is_bag_folder(folder: Path) -> bool:
    return (folder / "metadata.yaml").is_file() and any(
        file.name.endswith((".db3", ".mcap", ".zstd")) for file in folder.iterdir()
    )


class Bag(TopicLog):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._library = require("rosbags.highlevel")
        self._shared: Any = None
        with self._reader() as reader:
            self.topics = {
                name: (topic.msgtype, topic.msgcount)
                for name, topic in reader.topics.items()
                if topic.msgcount
            }
        self.aiding = [
            AidingTopic(name, row.kind, row.preference)
            for name, (kind, _) in self.topics.items()
            for row in AIDS.get(kind, ())
        ]

    def __del__(self) -> None:
        if getattr(self, "_shared", None):
            self._shared.close()

    def imus(self, topics: Sequence[str] | None) -> list[LogSource]:
        known = [name for name, (kind, _) in self.topics.items() if kind == _IMU]
        if not known:
            held = ", ".join(islice(self.topics, 12)) or "none"
            raise InputError(f"{self.path} has no topic of type sensor_msgs/Imu; its topics are {held}")
        names = [self.named("topics", name, known) for name in topics] if topics else _distinct(known)
        sources = [_BagImu(self, name) for name in names]
        self._place(sources)
        return list(sources)

    def aids(self, topic: str, kind: str) -> Iterator[AidMessage]:
        (row,) = (own for own in AIDS[self.topics[topic][0]] if own.kind == kind)
        return filter(
            None, (row.read(message, time_ns) for time_ns, message in self.messages(topic) if message)
        )

    def messages(self, topic: str) -> Iterator[tuple[int, Any]]:
        """Each with the sensor's stamp, or the time of receipt if it has none. A damaged one is None."""
        with self._reader() as reader:
            connections = [own for own in reader.connections if own.topic == topic]
            for connection, received_ns, data in reader.messages(connections):
                try:
                    message = reader.deserialize(data, connection.msgtype)
                except Exception:
                    yield received_ns, None
                    continue
                stamp = message.header.stamp if hasattr(message, "header") else None
                yield (stamp and stamp.sec * 10**9 + stamp.nanosec) or received_ns, message

    @contextmanager
    def _reader(self) -> Iterator[Any]:
        """A ROS 1 bag is opened once, since its index is large. A ROS 2 reader serves one pass at a time."""
        types = require("rosbags.typesys")
        try:
            if self._shared:
                yield self._shared
                return
            usual = types.get_typestore(types.Stores.ROS2_HUMBLE)
            reader = self._library.AnyReader([self.path], default_typestore=usual)
            reader.open()
            self._shared = None if reader.is2 else reader
            try:
                yield reader
            finally:
                if reader.is2:
                    reader.close()
        except (
            Exception
        ) as error:  # A damaged bag fails in its decompressor or database as often as in rosbags.
            raise InputError(f"cannot read the bag {self.path}: {error}") from error

    def _place(self, sources: Sequence["_BagImu"]) -> None:
        """Where the bag's fixed transforms join the IMUs, in `base_link` or else in the first IMU's frame."""
        parents: dict[str, tuple[str, np.ndarray]] = {}
        if self.topics.get(_STATIC_FRAMES, ("",))[0].endswith("/TFMessage"):
            for _, message in self.messages(_STATIC_FRAMES):
                for link in message.transforms if message else ():
                    if (matrix := _matrix(link.transform)) is not None:
                        parents[link.child_frame_id.strip("/")] = link.header.frame_id.strip("/"), matrix
        poses = [_in_root(source.frame, parents) for source in sources]
        root, body = _in_root(_BODY_FRAME, parents)
        if root != poses[0][0]:
            root, body = poses[0]
            if len({source.frame for source in sources}) == 1:
                return
        if parents and all(own == root for own, _ in poses):
            for source, (_, pose) in zip(sources, poses, strict=True):
                body_from_chip = np.linalg.inv(body) @ pose
                source.placement, source.signs = (body_from_chip[:3, 3], body_from_chip[:3, :3]), {}


def _distinct(topics: Sequence[str]) -> list[str]:
    """One topic for each IMU, the rawest."""
    best: dict[str, str] = {}
    for name in sorted(topics, key=counting_order):
        parts = _ONE_IMU.fullmatch(name)
        if parts and (parts[2] or parts[1] not in best):
            best[parts[1]] = name
    return list(best.values())


def _matrix(transform: Any) -> np.ndarray | None:
    turn, shift = transform.rotation, transform.translation
    try:
        placed = BoardSettings(
            model="csv", orientation=(turn.x, turn.y, turn.z, turn.w), position=(shift.x, shift.y, shift.z)
        )
    except ValueError:
        return None
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = placed.rotation(), placed.position
    return matrix


def _in_root(frame: str, parents: dict[str, tuple[str, np.ndarray]]) -> tuple[str, np.ndarray]:
    pose = np.eye(4)
    for _ in parents:  # No chain is longer, unless it is a loop.
        if frame in parents:
            frame, pose = parents[frame][0], parents[frame][1] @ pose
    return frame, pose


class _BagImu(LogSource):
    def __init__(self, bag: Bag, topic: str) -> None:
        super().__init__(bag.path, topic)
        self._bag, self.logger, self.clock = bag, "ROS", "header.stamp"
        first = next((message for _, message in bag.messages(topic) if message), None)
        if first is None:
            raise InputError(f"{bag.path}: no message of {topic} can be read")
        self.frame = first.header.frame_id.strip("/")
        # A camera may publish its accelerometer and its gyro apart, each with zeros for the other.
        alone = kind_in_name(topic)
        for kind, field in (("accel", "linear_acceleration"), ("gyro", "angular_velocity")):
            vector, covariance = getattr(first, field), getattr(first, f"{field}_covariance")
            if not (vector.x or vector.y or vector.z) and (covariance[0] == -1 or alone not in ("", kind)):
                del self.units[kind]
        if is_z_down(self.frame):
            self.signs = dict.fromkeys(TRIADS, FROM_FORWARD_RIGHT_DOWN)

    def _written(self, tally: Tally) -> Iterator[Samples]:
        messages, total = enumerate(self._bag.messages(self.name), 1), self._bag.topics[self.name][1]
        while block := list(islice(messages, _BLOCK)):
            places, times, rows = [], [], []
            for number, (time_ns, message) in block:
                if message is None:
                    tally.skipped.add(f"{self.place(number)}: it is damaged")
                    continue
                force, rate = message.linear_acceleration, message.angular_velocity
                places.append(number)
                times.append(time_ns)
                rows.append((force.x, force.y, force.z, rate.x, rate.y, rate.z))
            tally.done = block[-1][0] / total
            if rows:
                values, readings = np.full((len(rows), CHANNELS, 1), np.nan), np.array(rows)
                for kind in self.units:
                    values[:, TRIADS[kind], 0] = readings[:, TRIADS[kind]]
                yield Samples(np.array(places), np.array(times, np.int64), values, np.full(len(rows), np.nan))
