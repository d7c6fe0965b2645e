"""Where the world's origin is on Earth, when the first geodetic fixes have to say."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
import pymap3d

from arraynav.logs import log
from arraynav.pipeline.config import Origin

_DAY_S = 86400.0
"""A receiver's time of day begins again at midnight."""
_FASTEST = 600.0
"""m/s. Civil receivers give no fix above 515."""
_HARDEST = 20.0
"""m/s2, the acceleration that a track may have between fixes."""
_DEVIATIONS = 5.0
_HARMLESS = 10.0
"""Metres. An origin that is no further off is as good as any."""
_LONGEST_STEP_S = 30.0
"""A longer time between fixes counts as this, since a wrong fix may have a wrong time too."""


class _Point(NamedTuple):
    seconds: float
    place: np.ndarray
    std: float
    value: tuple[float, ...]


class _FirstSound:
    """The first of a series of places, unless the first three that lie on one track show it to be wrong."""

    def __init__(self, what: str) -> None:
        self.choice: _Point | None = None
        self._what = what
        self._settled = False
        self._latest: deque[_Point] = deque(maxlen=3)
        self._clocks: dict[str, float] = {}

    def add(
        self, source: str, seconds: float, place: np.ndarray, std: float, value: tuple[float, ...]
    ) -> bool:
        """Returns whether the place could have been reached from the choice."""
        if self._settled:
            return True
        # Each source has its own clock. With several, time seems to pass faster, which loosens the checks.
        step = min(abs(math.remainder(seconds - self._clocks.get(source, seconds), _DAY_S)), _LONGEST_STEP_S)
        point = _Point(self._latest[-1].seconds + step if self._latest else 0.0, place, std, value)
        self._clocks[source], self.choice = seconds, self.choice or point
        self._latest.append(point)
        if len(self._latest) == 3 and _is_on_track(*self._latest):
            self._settled, (first, second, _) = True, self._latest
            if self.choice is not first and not _is_on_track(self.choice, first, second):
                off = math.dist(self.choice.place, first.place)
                log.warning(
                    "the first fix's %s was %.0f m off: the origin is now a later fix", self._what, off
                )
                self.choice = first
        return self._settled or _is_in_reach(self.choice, point)


def _is_in_reach(start: _Point, end: _Point) -> bool:
    slack = _HARMLESS + _DEVIATIONS * math.hypot(start.std, end.std)
    return math.dist(start.place, end.place) <= slack + _FASTEST * (end.seconds - start.seconds)


def _is_on_track(early: _Point, first: _Point, second: _Point) -> bool:
    """Whether `early` is where the line through the two later points leads back to."""
    if not (second.seconds > first.seconds and _is_in_reach(early, first) and _is_in_reach(first, second)):
        return False
    back = (first.seconds - early.seconds) / (second.seconds - first.seconds)
    noise = math.hypot(early.std, (1 + back) * first.std, back * second.std)
    bend = _HARDEST / 2 * (first.seconds - early.seconds) * (second.seconds - early.seconds)
    expected = first.place - back * (second.place - first.place)
    return math.dist(early.place, expected) <= _HARMLESS + _DEVIATIONS * noise + bend


class OriginFinder:
    """The first fix serves at once, and is replaced if the next ones contradict it.

    The height is chosen apart, since the first fixes often have none. Until one has, it is zero.
    """

    def __init__(self) -> None:
        self._ground, self._height = _FirstSound("place"), _FirstSound("height")

    @property
    def origin(self) -> Origin | None:
        if not self._ground.choice:
            return None
        latitude, longitude = self._ground.choice.value
        (height,) = self._height.choice.value if self._height.choice else (0.0,)
        return Origin(latitude_deg=latitude, longitude_deg=longitude, height=height)

    def add(
        self,
        source: str,
        seconds: float,
        ground: tuple[float, float],
        height: float | None,
        std: tuple[float, ...],
    ) -> bool:
        """Returns false for a fix to hold back, because either it or the origin is wrong."""
        if height is not None:
            self._height.add(source, seconds, np.array([height]), std[2], (height,))
        return self._ground.add(
            source, seconds, np.array(pymap3d.geodetic2ecef(*ground, 0)), max(std[:2]), ground
        )
