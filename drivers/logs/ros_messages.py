"""The ROS messages that aid the filter. Another type, or another kind, is one more row of `AIDS`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from arraynav.drivers.logs.topics import AidMessage, pressure_height

_UNKNOWN_COVARIANCE = 0
_UNSTATED = (0.0,) * 36
"""A covariance of 6 by 6."""
_MICROTESLA = 1e6
"""In a tesla."""


class AidType(NamedTuple):
    kind: str
    preference: int | None
    read: Callable[[Any, int], AidMessage | None]


def is_z_down(frame: str) -> bool:
    """REP 103 marks a frame in an aircraft's convention with a suffix."""
    return frame.lower().endswith(("_ned", "_frd")) or frame.lower().strip("/") in ("ned", "frd")


def _deviations(variances: Any) -> tuple[float, ...]:
    """ROS writes zeros, or -1, for a covariance that is not known."""
    return tuple(math.sqrt(variance) if variance > 0 else math.nan for variance in variances)


def _fix(message: Any, time_ns: int) -> AidMessage | None:
    if message.status.status < 0:
        return None
    known = message.position_covariance_type != _UNKNOWN_COVARIANCE
    std = _deviations(message.position_covariance[::4] if known else _UNSTATED[:3])
    return AidMessage("position", time_ns, (message.latitude, message.longitude, message.altitude), std, True)


def _parts(message: Any, name: str) -> tuple[Any, Any]:
    """A message's pose or twist, and its covariance."""
    outer = getattr(message, name)
    return (getattr(outer, name), outer.covariance) if hasattr(outer, "covariance") else (outer, _UNSTATED)


def _in_world(kind: str, message: Any, time_ns: int, vector: Any, covariance: Any = _UNSTATED) -> AidMessage:
    x, y, z = _deviations(covariance[:15:7])
    if is_z_down(message.header.frame_id):
        return AidMessage(kind, time_ns, (vector.y, vector.x, -vector.z), (y, x, z))
    return AidMessage(kind, time_ns, (vector.x, vector.y, vector.z), (x, y, z))


def _in_body(frame: str, vector: Any, unit: float = 1.0) -> tuple[float, ...]:
    across = -unit if is_z_down(frame) else unit
    return vector.x * unit, vector.y * across, vector.z * across


def _point(message: Any, time_ns: int) -> AidMessage:
    return _in_world("position", message, time_ns, message.point)


def _position(message: Any, time_ns: int) -> AidMessage:
    pose, covariance = _parts(message, "pose")
    return _in_world("position", message, time_ns, pose.position, covariance)


def _heading(message: Any, time_ns: int) -> AidMessage:
    pose, covariance = _parts(message, "pose")
    x, y, z, w = (getattr(pose.orientation, axis) for axis in "xyzw")
    first, second = w * w + x * x - y * y - z * z, 2 * (x * y + w * z)  # of the body's x
    east, north = (second, first) if is_z_down(message.header.frame_id) else (first, second)
    heading = math.atan2(north, east) if east or north else math.nan
    return AidMessage("heading", time_ns, (heading,), _deviations(covariance[-1:]))


def _velocity(message: Any, time_ns: int) -> AidMessage:
    twist, covariance = _parts(message, "twist")
    return _in_world("velocity", message, time_ns, twist.linear, covariance)


def _body_velocity(message: Any, time_ns: int) -> AidMessage:
    twist, covariance = _parts(message, "twist")
    value = _in_body(getattr(message, "child_frame_id", message.header.frame_id), twist.linear)
    return AidMessage("body_velocity", time_ns, value, _deviations(covariance[:15:7]))


def _speed(message: Any, time_ns: int) -> AidMessage:
    twist, covariance = _parts(message, "twist")
    return AidMessage("speed", time_ns, (twist.linear.x,), _deviations(covariance[:1]))


def _pressure(message: Any, time_ns: int) -> AidMessage:
    return AidMessage("height", time_ns, (pressure_height(message.fluid_pressure),), (math.nan,))


def _field(message: Any, time_ns: int) -> AidMessage:
    value = _in_body(message.header.frame_id, message.magnetic_field, _MICROTESLA)
    return AidMessage(
        "magnetic", time_ns, value, _deviations(message.magnetic_field_covariance[::4] * _MICROTESLA**2)
    )


_HEADING = AidType("heading", None, _heading)
# A twist is in the body unless a source says that it is a `velocity`, as a GNSS driver's is.
_IN_BODY = AidType("body_velocity", None, _body_velocity), AidType("speed", None, _speed)
_TWIST = *_IN_BODY, AidType("velocity", None, _velocity)

AIDS: dict[str, tuple[AidType, ...]] = {
    "sensor_msgs/msg/NavSatFix": (AidType("position", 0, _fix),),
    "geometry_msgs/msg/PoseWithCovarianceStamped": (AidType("position", 1, _position), _HEADING),
    "geometry_msgs/msg/PoseStamped": (AidType("position", 1, _position), _HEADING),
    "geometry_msgs/msg/PointStamped": (AidType("position", 1, _point),),
    "nav_msgs/msg/Odometry": (AidType("position", 2, _position), _HEADING, *_IN_BODY),
    "geometry_msgs/msg/TwistStamped": _TWIST,
    "geometry_msgs/msg/TwistWithCovarianceStamped": _TWIST,
    "sensor_msgs/msg/FluidPressure": (AidType("height", None, _pressure),),
    "sensor_msgs/msg/MagneticField": (AidType("magnetic", None, _field),),
}
