"""The aiding topics of a bag or a ULog as measurements, on the frames' clock and in the world."""

import heapq
import math
from collections.abc import Iterator
from itertools import islice

from arraynav.drivers.logs.log_capture import LogCapture
from arraynav.drivers.logs.topics import AidMessage, TopicLog
from arraynav.extras import require
from arraynav.fusion.measurement import Measurement
from arraynav.logs import log
from arraynav.pipeline.config import Origin

_FIRST_FIXES = 100
"""The origin is one of these."""
_FARTHEST_HEIGHT = (-2e4, 1e6)
"""Metres, as for the configuration's origin."""
_UNKNOWN_HEIGHT_STD = 1e3
"""Metres, for a fix without a height."""


def measurements(capture: LogCapture, origin: Origin | None) -> Iterator[Measurement]:
    """In time order. Unless the origin is given, the first sound geodetic fix is the world's."""
    each = []
    for (source, topic), stream in capture.aiding.items():
        log.info("%s: %s aids the filter; aiding_topics = [] leaves it out", source.path, topic)
        chosen = None if origin else _first_sound(source, topic)
        origin = origin or (chosen and chosen[0])
        each.append(_of_topic(source, topic, origin, chosen[1] if chosen else None, stream.shift_ns))
    if not each and all(board.settings.aiding_topics is None for board in capture.boards):
        for source in capture.logs:
            if unused := ", ".join(dict.fromkeys(topic.name for topic in source.aiding)):
                log.info("%s: nothing aids the filter; aiding_topics may name %s", source.path, unused)
    return heapq.merge(*each, key=lambda measurement: measurement.time_ns)


def _is_on_earth(aid: AidMessage) -> bool:
    """A receiver without a fix may report zeros."""
    latitude, longitude, height = aid.value
    placed = abs(latitude) <= 90 and abs(longitude) <= 180 and bool(latitude or longitude)
    return placed and (math.isnan(height) or _FARTHEST_HEIGHT[0] < height < _FARTHEST_HEIGHT[1])


def _first_sound(source: TopicLog, topic: str) -> tuple[Origin, int] | None:
    """The origin, and the time of the fix that gave it."""
    aids = [aid for aid in islice(_usable(source, topic), _FIRST_FIXES) if aid.geodetic]
    if not aids:
        return None
    require("pymap3d")
    from arraynav.pipeline.origin import OriginFinder

    finder = OriginFinder()
    for aid in aids:
        latitude, longitude, height = aid.value
        finder.add(aid.time_ns / 1e9, (latitude, longitude), None if math.isnan(height) else height, aid.std)
    origin = finder.origin
    assert origin
    return origin, next(aid.time_ns for aid in aids if aid.value[:2] == origin.geodetic[:2])


def _usable(source: TopicLog, topic: str) -> Iterator[AidMessage]:
    return (aid for aid in source.aids(topic) if not aid.geodetic or _is_on_earth(aid))


def _of_topic(
    source: TopicLog, topic: str, origin: Origin | None, from_ns: int | None, shift_ns: int
) -> Iterator[Measurement]:
    height = origin.height if origin else 0.0
    for aid in _usable(source, topic):
        value, std = aid.value, aid.std
        if from_ns is not None and aid.time_ns < from_ns:
            continue
        if aid.geodetic and origin:
            if math.isnan(value[2]):
                std = (*std[:2], _UNKNOWN_HEIGHT_STD)
            else:
                height = value[2]
            value = tuple(map(float, require("pymap3d").geodetic2enu(*value[:2], height, *origin.geodetic)))
        yield Measurement(aid.kind, topic, aid.time_ns + shift_ns, value, std)
