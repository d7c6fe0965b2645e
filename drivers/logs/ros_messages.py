"""The ROS messages that aid the filter. Another type, or another kind, is one more row of `AIDS`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from arraynav.drivers.logs.topics import GNSS_STD, LOCAL_STD, AidMessage

_UNKNOWN_COVARIANCE = 0


class AidType(NamedTuple):
    kind: str
    preference: int
    read: Callable[[Any, int], AidMessage | None]


def is_z_down(frame: str) -> bool:
    """REP 103 marks a frame in an aircraft's convention with a suffix."""
    return frame.lower().endswith(("_ned", "_frd")) or frame.lower().strip("/") in ("ned", "frd")


def _deviations(variances: Any, otherwise: tuple[float, ...]) -> tuple[float, ...]:
    """ROS writes zeros, or -1, for a covariance that is not known."""
    pairs = zip(variances, otherwise, strict=True)
    return tuple(math.sqrt(variance) if variance > 0 else usual for variance, usual in pairs)


def _fix(message: Any, time_ns: int) -> AidMessage | None:
    if message.status.status < 0:
        return None
    known = message.position_covariance_type != _UNKNOWN_COVARIANCE
    std = _deviations(message.position_covariance[::4], GNSS_STD) if known else GNSS_STD
    return AidMessage("position", time_ns, (message.latitude, message.longitude, message.altitude), std, True)


def _point(message: Any, time_ns: int, point: Any, variances: Any = (0, 0, 0)) -> AidMessage:
    x, y, z = _deviations(variances, LOCAL_STD)
    if is_z_down(message.header.frame_id):
        return AidMessage("position", time_ns, (point.y, point.x, -point.z), (y, x, z))
    return AidMessage("position", time_ns, (point.x, point.y, point.z), (x, y, z))


def _uncertain_pose(message: Any, time_ns: int) -> AidMessage:
    return _point(message, time_ns, message.pose.pose.position, message.pose.covariance[:15:7])


AIDS: dict[str, tuple[AidType, ...]] = {
    "sensor_msgs/msg/NavSatFix": (AidType("position", 0, _fix),),
    "geometry_msgs/msg/PoseWithCovarianceStamped": (AidType("position", 1, _uncertain_pose),),
    "geometry_msgs/msg/PoseStamped": (AidType("position", 1, lambda m, t: _point(m, t, m.pose.position)),),
    "geometry_msgs/msg/PointStamped": (AidType("position", 1, lambda m, t: _point(m, t, m.point)),),
    "nav_msgs/msg/Odometry": (AidType("position", 2, _uncertain_pose),),
}
