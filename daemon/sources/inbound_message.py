"""What the map of an inbound message says. Each fault is a ValueError that names the field."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from arraynav.fusion.measurement import SET_HEADING, SET_POSITION, START_AFRESH
from arraynav.pipeline.kinds import GEODETIC, KINDS, SET_POSE
from arraynav.pipeline.source_config import LONGEST_NAME
from arraynav.pipeline.world import is_on_earth

TOPICS = (*KINDS, SET_POSE)
_LATEST = 9e9  # Seconds; a later time would not fit in 64 bits of nanoseconds.
_FARTHEST = 1e7  # Metres, radians or either's deviation, for a pose that is set.
_PARTIAL = ("velocity", "body_velocity")
"""The kinds in which nil, like NaN, leaves an axis out."""

Fields = Mapping[str, Any]


class Reading(NamedTuple):
    kind: str
    value: tuple[float, ...]
    std: tuple[float | None, ...]
    """For each number of the value; None where the message gives none."""
    geodetic: bool = False


def reading(kind: str, fields: Fields, std_key: str = "std") -> Reading:
    size, unit = len(KINDS[kind].columns), 1.0
    geodetic = kind == "position" and fields.get(kind) is None and fields.get(GEODETIC[0]) is not None
    if geodetic:
        complaint = (
            "latitude_deg, longitude_deg and height must be numbers, of a place on Earth other than 0, 0"
        )
        place = [fields.get(key) for key in GEODETIC]
        value = _with_nan(_numbers(place, 3, complaint, gaps=True))
        if not is_on_earth(value):
            raise ValueError(complaint)
    else:
        key = kind
        if kind == "heading" and fields.get(kind) is None and "heading_deg" in fields:
            key, unit = "heading_deg", math.radians(1)
        complaint = f"{key} must be {'three numbers' if size > 1 else 'a number'}"
        value = _with_nan(_numbers(fields.get(key), size, complaint, gaps=kind in _PARTIAL))
    given = fields.get(std_key)
    std = _numbers(
        given if isinstance(given, list) else [given] * size,
        size,
        f"{std_key} must be one number{', or three' * (size > 1)}",
        gaps=True,
    )
    return Reading(kind, tuple(unit * x for x in value), tuple(x and unit * x for x in std), geodetic)


def pose_orders(fields: Fields) -> list[Reading]:
    """Those of a `set_pose` message, in the order in which they must act."""
    if type(fields.get("afresh", False)) is not bool:
        raise ValueError("afresh must be true or false")
    orders = [Reading(START_AFRESH, (), ())] if fields.get("afresh") else []
    for order, kind, other in (
        (SET_POSITION, "position", GEODETIC[0]),
        (SET_HEADING, "heading", "heading_deg"),
    ):
        if fields.get(kind) is None and fields.get(other) is None:
            continue
        found = reading(kind, fields, f"{kind}_std")
        if not all(abs(number) < _FARTHEST for number in found.value):
            raise ValueError(f"the {kind} to set must be complete, finite and below {_FARTHEST:g}")
        if not all(std is None or 0 <= std < _FARTHEST for std in found.std):
            raise ValueError(f"{kind}_std must be from zero to {_FARTHEST:g}")
        usual = KINDS[kind].std
        orders.append(
            found._replace(kind=order, std=tuple(usual if std is None else std for std in found.std))
        )
    if not orders:
        raise ValueError(f"{SET_POSE} needs position, latitude_deg, heading or afresh")
    return orders


def source_name(kind: str, fields: Fields) -> str | None:
    name = fields.get("source")
    if name is None or (isinstance(name, str) and 0 < len(name) <= LONGEST_NAME):
        return name
    if kind == "position":  # Senders of these have always been free to add fields of their own.
        return None
    raise ValueError(f"source must be a name of at most {LONGEST_NAME} characters")


def device_time_ns(fields: Fields) -> int | None:
    time_ns = fields.get("device_time_ns")
    return time_ns if type(time_ns) is int and abs(time_ns) < _LATEST * 1e9 else None


def timestamp(fields: Fields) -> float:
    seconds: Any = fields.get("timestamp")
    if not (type(seconds) in (int, float) and 0 <= seconds < _LATEST):
        raise ValueError("timestamp must be seconds of Unix time")
    return float(seconds)


def _numbers(given: object, size: int, complaint: str, gaps: bool) -> list[float | None]:
    numbers: list[Any] = given if isinstance(given, list) else [given]
    if len(numbers) != size or not all(type(x) in (int, float) or (gaps and x is None) for x in numbers):
        raise ValueError(complaint)
    return [None if x is None else float(x) for x in numbers]


def _with_nan(numbers: list[float | None]) -> tuple[float, ...]:
    return tuple(math.nan if x is None else x for x in numbers)
