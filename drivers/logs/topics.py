"""What bags and ULogs share: named topics, of which some are IMUs and some aid the filter."""

import difflib
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from arraynav.drivers.logs.source import LogSource
from arraynav.errors import InputError

_SEA_LEVEL_PA = 101_325.0
_LAYER_SCALE = 44_330.8  # metres: the temperature at sea level over its lapse rate
_LAYER_POWER = 0.190263  # the gas constant times the lapse rate, over gravity


class AidMessage(NamedTuple):
    """One message of an aiding topic, or one row of a source's file, on its own clock."""

    kind: str
    """One of the filter's kinds of measurement."""
    time_ns: int
    value: tuple[float, ...]
    std: tuple[float, ...]
    """For each number of the value; NaN where none is stated."""
    geodetic: bool = False
    """Whether the value is latitude and longitude in degrees, and the height on WGS 84."""


def pressure_height(pascals: float) -> float:
    """Metres, in the lowest layer of the International Standard Atmosphere. NaN for no pressure."""
    return _LAYER_SCALE * (1 - (pascals / _SEA_LEVEL_PA) ** _LAYER_POWER) if pascals > 0 else math.nan


class AidingTopic(NamedTuple):
    name: str
    kind: str
    preference: int | None
    """Of a kind's topics, the lowest is used unasked. None for one that is used only when named."""


class TopicLog(ABC):
    def __init__(self, path: Path) -> None:
        self.path = path
        self.aiding: list[AidingTopic] = []

    @abstractmethod
    def imus(self, topics: Sequence[str] | None) -> list[LogSource]:
        """These topics, or else all the IMUs. One that is in two topics has its accelerometer first."""

    @abstractmethod
    def aids(self, topic: str, kind: str) -> Iterator[AidMessage]:
        """The usable messages of an aiding topic, as one of the kinds that it has."""

    def kinds_of(self, topic: str) -> list[str]:
        """The first is what the topic gives unless a source asks for another."""
        return [own.kind for own in self.aiding if own.name == topic]

    def chosen_aiding(self, topics: Sequence[str] | None) -> list[str]:
        """These topics, or else the best one of each kind. A tie gives none: their worlds may differ."""
        if topics is not None:
            return [
                self.named("aiding_topics", name, dict.fromkeys(own.name for own in self.aiding))
                for name in topics
            ]
        chosen = []
        for kind in dict.fromkeys(topic.kind for topic in self.aiding):
            ranked = [topic for topic in self.aiding if topic.kind == kind and topic.preference is not None]
            best = [topic for topic in ranked if topic.preference == min(t.preference or 0 for t in ranked)]
            # Receivers all share the Earth's frame.
            if len(best) == 1 or (best and best[0].preference == 0):
                chosen.append(best[0].name)
        return chosen

    def named(self, key: str, name: str, known: Collection[str]) -> str:
        for own in known:
            if own.strip("/") == name.strip("/"):
                return own
        nearest = difflib.get_close_matches(name, known, 1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"it has {', '.join(known) or 'none'}"
        raise InputError(f"{key} names {name!r}, but {self.path} has no such topic of a known type; {hint}")
