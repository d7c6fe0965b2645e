"""Which topics of a bag or a ULog aid the filter, and as which sources."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from arraynav.drivers.logs.log_capture import LogCapture
from arraynav.drivers.logs.topics import AidingTopic, AidMessage, TopicLog
from arraynav.errors import InputError
from arraynav.logs import log
from arraynav.pipeline.source_config import SourceConfig, plain_source
from arraynav.replay.feed import Feed

_POSE_STD = (0.1, 0.1, 0.1)
"""Metres, for a pose that states none: between motion capture and visual odometry."""


@dataclass(frozen=True)
class _Topic:
    log: TopicLog
    name: str
    kind: str

    def __iter__(self) -> Iterator[AidMessage]:
        return self.log.aids(self.name, self.kind)


def topic_feeds(capture: LogCapture, sources: Sequence[SourceConfig], positions: bool) -> list[Feed]:
    """A source that has a topic's name and no file asks for that topic, as its own kind.

    A topic of `aiding_topics`, or one chosen unasked, gives its first kind. Without `positions`, only a
    source can ask for those.
    """
    asked = {topic: source for source in sources if not source.file for topic in _topics(capture, source)}
    chosen = {}
    is_named = any(board.settings.aiding_topics for board in capture.boards)
    for own, name in capture.aiding:
        topic = _Topic(own, name, own.kinds_of(name)[0])
        if any(other.name == name for other in asked):
            # A receiver's fixes go with its velocity. The pose of odometry would count its speed twice.
            is_receiver = AidingTopic(name, "position", 0) in own.aiding
            if topic in asked or topic.kind != "position" or not (is_receiver or is_named):
                continue
        if positions or topic.kind != "position":
            log.info("%s: %s aids the filter; aiding_topics = [] leaves it out", own.path, name)
            chosen[topic] = plain_source(topic.kind, name)
    if positions and not (chosen or asked) and all(b.settings.aiding_topics is None for b in capture.boards):
        for own in capture.logs:
            if unused := ", ".join(dict.fromkeys(topic.name for topic in own.aiding)):
                log.info("%s: nothing aids the filter; aiding_topics may name %s", own.path, unused)
    return [
        Feed(
            source,
            topic.log.path,
            topic,
            shift_ns=capture.logs[topic.log].shift_ns,
            local_std=_POSE_STD if topic.kind == "position" else None,
        )
        for topic, source in (chosen | asked).items()
    ]


def _topics(capture: LogCapture, source: SourceConfig) -> Iterator[_Topic]:
    for own in capture.logs:
        for name in dict.fromkeys(topic.name for topic in own.aiding):
            if name.strip("/") == source.name.strip("/"):
                if source.kind not in (kinds := own.kinds_of(name)):
                    raise InputError(f"{own.path}: {name} gives no {source.kind}, but {' or '.join(kinds)}")
                yield _Topic(own, name, source.kind)
