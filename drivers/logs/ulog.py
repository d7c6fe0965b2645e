"""PX4's ULog: its IMUs and its aiding topics, turned from forward-right-down and north-east-down."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arraynav.drivers.logs.csv_time import usual_step
from arraynav.drivers.logs.source import (
    CHANNELS,
    FROM_FORWARD_RIGHT_DOWN,
    MARKS,
    TEMPERATURE,
    TRIADS,
    LogSource,
    Samples,
    Tally,
)
from arraynav.drivers.logs.topics import AidingTopic, AidMessage, TopicLog, pressure_height
from arraynav.drivers.logs.ulog_file import Fields, Topic, UlogFile
from arraynav.errors import InputError

_SLOWEST_HZ = 40.0
"""By default PX4 logs each IMU once or twice a second, for their health alone."""
_SLOWER = 0.5
"""An array is worth having if it is at least this fast, against the one IMU that PX4 chose."""
_THREE_DIMENSIONAL = 3
"""The least `fix_type` that has a height."""
_MICROTESLA = 100.0
"""In a gauss."""
_LEAST_PASCALS = 2000.0
"""Before version 1.13, PX4 logged millibars. No air that it flies in is this thin, or this many millibars."""

log = logging.getLogger(__name__)


class _Triad(NamedTuple):
    field: str
    """An array's name; empty for the fields x, y and z."""
    interval: str = ""
    """The field with the microseconds over which it was integrated, if it was."""
    clipping: str = ""


_IMUS: dict[str, dict[str, _Triad]] = {
    "sensor_combined": {
        "accel": _Triad("accelerometer_m_s2", clipping="accelerometer_clipping"),
        "gyro": _Triad("gyro_rad", clipping="gyro_clipping"),
    },
    "vehicle_imu": {
        "accel": _Triad("delta_velocity", "delta_velocity_dt", "delta_velocity_clipping"),
        "gyro": _Triad("delta_angle", "delta_angle_dt", "delta_angle_clipping"),
    },
    "sensor_accel": {"accel": _Triad("")},
    "sensor_gyro": {"gyro": _Triad("")},
}


def _times_ns(fields: Fields) -> np.ndarray:
    """The instant of the sample, where it is logged beside that of its publication."""
    sampled = fields.get("timestamp_sample", fields["timestamp"])
    return np.where(sampled > 0, sampled, fields["timestamp"]).clip(max=2**52).astype(np.int64) * 1000


def _vectors(fields: Fields, name: str) -> np.ndarray:
    names = [f"{name}[{axis}]" for axis in range(3)] if f"{name}[0]" in fields or "x" not in fields else "xyz"
    return np.column_stack([fields[own] for own in names]).astype(float)


def _messages(
    kind: str, fields: Fields, values: np.ndarray, std: ArrayLike = 0.0, valid: ArrayLike = True
) -> Iterator[AidMessage]:
    """`values` has a row for each message. PX4 gives zero for a deviation that it does not know."""
    times = _times_ns(fields)
    values = values.astype(float).reshape(len(times), -1)
    std = np.broadcast_to(std, values.shape).astype(float)
    std[~(np.isfinite(std) & (std > 0))] = np.nan
    rows = zip(times.tolist(), values.tolist(), std.tolist(), np.broadcast_to(valid, len(times)), strict=True)
    return (AidMessage(kind, time_ns, tuple(value), tuple(own)) for time_ns, value, own, ok in rows if ok)


def _is_fixed(fields: Fields) -> np.ndarray:
    return np.asarray(fields.get("fix_type", _THREE_DIMENSIONAL)) >= _THREE_DIMENSIONAL


def _stated(fields: Fields) -> np.ndarray:
    unknown = np.zeros(len(fields["timestamp"]))
    return np.column_stack([fields.get(name, unknown) for name in ("eph", "eph", "epv")]).astype(float)


def _gnss(fields: Fields) -> Iterator[AidMessage]:
    if "latitude_deg" in fields:
        names, sizes = (
            ("latitude_deg", "longitude_deg", "altitude_ellipsoid_m", "altitude_msl_m"),
            (1.0, 1.0, 1.0),
        )
    else:
        names, sizes = ("lat", "lon", "alt_ellipsoid", "alt"), (1e-7, 1e-7, 1e-3)
    # Some receivers give only the height above the sea.
    height = fields[names[2] if np.any(fields.get(names[2], 0)) or names[3] not in fields else names[3]]
    places = np.column_stack([fields[names[0]], fields[names[1]], height]) * sizes
    fixes = _messages("position", fields, places, _stated(fields), _is_fixed(fields))
    return (fix._replace(geodetic=True) for fix in fixes)


def _gnss_velocity(fields: Fields) -> Iterator[AidMessage]:
    velocity = np.column_stack([fields["vel_e_m_s"], fields["vel_n_m_s"], -fields["vel_d_m_s"]])
    std = np.reshape(fields.get("s_variance_m_s", 0.0), (-1, 1))  # A deviation, in spite of its name.
    return _messages(
        "velocity", fields, velocity, std, _is_fixed(fields) & (fields.get("vel_ned_valid", 1) > 0)
    )


def _gnss_heading(fields: Fields) -> Iterator[AidMessage]:
    """Of the body, clockwise from north; NaN from a receiver with one antenna."""
    std = np.reshape(fields.get("heading_accuracy", 0.0), (-1, 1))
    return _messages("heading", fields, np.pi / 2 - fields["heading"], std, np.isfinite(fields["heading"]))


def _air_data(fields: Fields) -> Iterator[AidMessage]:
    return _messages("height", fields, fields["baro_alt_meter"])


def _barometer(fields: Fields) -> Iterator[AidMessage]:
    pascals = fields["pressure"] * np.where(fields["pressure"] < _LEAST_PASCALS, 100.0, 1.0)
    return _messages("height", fields, np.array([pressure_height(own) for own in pascals.tolist()]))


def _field(fields: Fields) -> Iterator[AidMessage]:
    return _messages(
        "magnetic", fields, _vectors(fields, "magnetometer_ga") * FROM_FORWARD_RIGHT_DOWN * _MICROTESLA
    )


def _local(fields: Fields) -> Iterator[AidMessage]:
    places = _vectors(fields, "position")[:, [1, 0, 2]] * (1, 1, -1)
    std = _stated(fields)
    if "position_variance[0]" in fields:
        std = np.sqrt(_vectors(fields, "position_variance").clip(0))[:, [1, 0, 2]]
    valid = np.isfinite(places).all(axis=1) & (fields.get("xy_valid", 1) > 0) & (fields.get("z_valid", 1) > 0)
    return _messages("position", fields, places, std, valid)


class _AidType(NamedTuple):
    kind: str
    preference: int | None
    read: Callable[[Fields], Iterator[AidMessage]]


_RECEIVER = (
    _AidType("position", 0, _gnss),
    _AidType("velocity", None, _gnss_velocity),
    _AidType("heading", None, _gnss_heading),
)
# Another topic, or another kind, is one more row. The autopilot's own estimate is no measurement.
_AIDS: dict[str, tuple[_AidType, ...]] = {
    "vehicle_gps_position": _RECEIVER,
    "sensor_gps": _RECEIVER,
    "vehicle_mocap_odometry": (_AidType("position", 1, _local),),
    "vehicle_visual_odometry": (_AidType("position", 2, _local),),
    "vehicle_local_position": (_AidType("position", None, _local),),
    "vehicle_air_data": (_AidType("height", None, _air_data),),
    "sensor_baro": (_AidType("height", None, _barometer),),
    "vehicle_magnetometer": (_AidType("magnetic", None, _field),),
    "sensor_mag": (_AidType("magnetic", None, _field),),
}


class Ulog(TopicLog):
    """A topic's first instance goes by its name, and any other as "name/1"."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file = UlogFile(path)
        if self._file.damaged:
            log.warning("%s is damaged, and some messages are lost (%d times)", path, self._file.damaged)
        self._topics = {f"{t.name}/{t.instance}".removesuffix("/0"): t for t in self._file.topics}
        self.aiding = [
            AidingTopic(name, row.kind, row.preference)
            for wanted, rows in _AIDS.items()
            for name, topic in self._topics.items()
            for row in rows * (topic.name == wanted)
        ]

    def imus(self, topics: Sequence[str] | None) -> list[LogSource]:
        known = [name for name, topic in self._topics.items() if topic.name in _IMUS]
        if topics:
            return [self._imu(self.named("topics", name.removesuffix("/0"), known)) for name in topics]
        found = {
            kind: [self._imu(name) for name in known if self._topics[name].name == kind] for kind in _IMUS
        }
        accels, gyros = found["sensor_accel"], found["sensor_gyro"]
        pairs = [
            (accel, gyro)
            for accel in accels
            for gyro in gyros
            if accel.device and accel.device == gyro.device
        ]
        # Two chips in one package have two ids.
        rest = ([own for own in each if not any(own in pair for pair in pairs)] for each in (accels, gyros))
        pairs += zip(*rest, strict=False)
        choices: list[list[tuple[_UlogImu, ...]]] = [
            [(imu,) for imu in found["sensor_combined"]],
            [(imu,) for imu in found["vehicle_imu"]],
            [*pairs],
        ]
        fastest = max((_rate_hz(imu) for choice in choices for imu in choice), default=None)
        if fastest is None:
            raise InputError(f"{self.path} has no IMU: none of {', '.join(_IMUS)} was logged")
        least = min(max(_SLOWEST_HZ, _SLOWER * fastest), fastest)
        chosen = max(([imu for imu in choice if _rate_hz(imu) >= least] for choice in choices), key=len)
        return [source for imu in chosen for source in imu]

    def aids(self, topic: str, kind: str) -> Iterator[AidMessage]:
        own = self._topics[topic]
        (row,) = (row for row in _AIDS[own.name] if row.kind == kind)
        for fields in self._file.read(own):
            try:
                aids = list(row.read(fields))
            except (KeyError, TypeError, ValueError) as error:
                remedy = "; aiding_topics = [] leaves it out" if kind == "position" else f" for a {kind}"
                raise InputError(f"{self.path}: {topic} lacks a field ({error}){remedy}") from error
            yield from sorted(aids, key=lambda aid: aid.time_ns)

    def _imu(self, name: str) -> "_UlogImu":
        return _UlogImu(self._file, name, self._topics[name])


def _rate_hz(imu: Sequence["_UlogImu"]) -> float:
    return min(source.rate_hz for source in imu)


class _UlogImu(LogSource):
    def __init__(self, file: UlogFile, name: str, topic: Topic) -> None:
        super().__init__(file.path, name)
        self._file, self._topic, self._triads = file, topic, _IMUS[topic.name]
        self.logger = "PX4"
        self.units = {kind: self.units[kind] for kind in self._triads}
        self.signs = dict.fromkeys(self._triads, FROM_FORWARD_RIGHT_DOWN)
        first = file.peek(topic)
        if first is None or "timestamp" not in first:
            raise InputError(f"{file.path}: no message of {name} can be read")
        self.clock = "timestamp_sample" if "timestamp_sample" in first else "timestamp"
        self.device = int(first.get("device_id", [0])[0])
        step_ns = usual_step(_times_ns(first))
        self.rate_hz = 1e9 / step_ns if step_ns > 0 else 0.0

    def _written(self, tally: Tally) -> Iterator[Samples]:
        count = 0
        for fields in self._file.read(self._topic):
            time_ns = _times_ns(fields)
            values = np.full((len(time_ns), CHANNELS, 1), np.nan)
            values[:, TEMPERATURE, 0], values[:, MARKS] = fields.get("temperature", np.nan), 0
            for kind, triad in self._triads.items():
                rows = TRIADS[kind]
                try:
                    seconds = fields[triad.interval][:, None] / 1e6 if triad.interval else 1.0
                    with np.errstate(divide="ignore", invalid="ignore"):
                        values[:, rows, 0] = _vectors(fields, triad.field) / seconds
                except KeyError as error:
                    raise InputError(f"{self.path}: {self.name} has no field {error}") from error
                values[:, MARKS, 0] += (np.asarray(fields.get(triad.clipping, 0), int) & 7) << rows.start
            places = count + 1 + np.arange(len(time_ns))
            count += len(places)
            tally.done = count / self._topic.count
            yield Samples(places, time_ns, values, np.full(len(places), np.nan))
