"""Python's side of the measurement queue: checks, orders and counts what comes in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from arraynav.fusion.aids.kinds import KINDS
from arraynav.fusion.aids.sources import (
    DUPLICATE,
    EARLY,
    INVALID,
    LEFT_OUT,
    OUT_OF_ORDER,
    QUEUE,
    SOURCES,
)
from arraynav.fusion.maths.plug_in import address_of
from arraynav.fusion.measurement import Measurement
from arraynav.fusion.set_up_aids import describe_source, kind_named
from arraynav.fusion.settings import Settings, Source

_LARGEST = 1e8  # of any value or deviation; in metres, that is well off the Earth
_SUREST = 1e-4  # no deviation is believed to be smaller
_VAGUEST = 0.1 * LEFT_OUT  # nor larger
_LATEST_NS = 2**62
_REMEMBERED = 64  # measurements, among which a duplicate is looked for


class Queue:
    """A source that the settings do not announce gets its record when it first measures something."""

    def __init__(self, state: np.ndarray, settings: Settings) -> None:
        self._f, self._settings, self._dtype = state.view(np.recarray)[0], settings, state.dtype
        # Views, because looking a field up in a record costs more than a tick.
        self._entries, self._taken, self._queued = state["queue"][0], state["taken"], state["queued"]
        self._times, self._whose = self._entries["time_ns"], self._entries["source"]
        self.records = state["sources"][0]
        self._counts = self.records["counts"]
        self._newest: dict[int, int] = {}
        self.places = {(source.kind, source.name): place for place, source in enumerate(settings.sources)}
        """Of each source's record, by kind and name."""
        self._delays_ns = [round(source.delay * 1e9) for source in settings.sources] + [0] * SOURCES
        self.sizes = {kind.name: kind.size for kind in KINDS}
        self.strays = 0
        """Measurements of an unknown kind, or from a source too many or that had to be announced."""

    def add(self, measurement: Measurement) -> None:
        kind, name, time_ns, value, std = measurement
        source = self._source(kind, name)
        if source is None:
            self.strays += 1
        elif abs(time_ns) < _LATEST_NS and (row := _row(kind, self.sizes[kind], value, std)):
            self._enqueue(int(time_ns) - self._delays_ns[source], source, *row)
        else:
            self._counts[source, INVALID] += 1

    def add_many(self, kind: str, name: str, times: np.ndarray, values: np.ndarray, stds: np.ndarray) -> None:
        """The same as one by one, and quick where they have three numbers, and are sound and in order."""
        source, queued = self._source(kind, name), int(self._queued[0])
        newest = self._times[[(queued - 1) % QUEUE][:queued]]
        if not (
            source is not None
            and not self._delays_ns[source]
            and len(times)
            and values.shape == (len(times), 3)
            and queued + len(times) - self._taken[0] <= QUEUE
            and (np.diff(np.concatenate([newest, times])) > 0).all()
            and ((np.abs(values) < _LARGEST) & (stds >= _SUREST) & (stds < _VAGUEST)).all()
        ):
            for time_ns, value, std in zip(times.tolist(), values, stds, strict=True):
                self.add(Measurement(kind, name, time_ns, as_numbers(value), as_numbers(std)))
            return
        places = np.arange(queued, queued + len(times)) % QUEUE
        for field, column in (("time_ns", times), ("source", source), ("value", values), ("std", stds)):
            self._entries[field][places] = column
        self._queued[0] += len(times)
        self._newest[source] = int(times[-1])

    def _source(self, kind: str, name: str) -> int | None:
        if (place := self.places.get((kind, name))) is not None or len(self.places) == SOURCES:
            return place
        if (found := kind_named(kind)) and not found.states:
            place = self.places[kind, name] = len(self.places)
            self.link()
        return place

    def link(self) -> None:
        """Give each source's record the plug-ins of its kind, and describe those that came unannounced."""
        for (kind, name), place in self.places.items():
            self.records["predict"][place], self.records["way_back"][place] = self.addresses(kind)
            if place >= len(self._settings.sources):
                describe_source(self._f, place, Source(name=name, kind=kind), self._settings)

    def addresses(self, name: str) -> tuple[int, int]:
        """Of a kind's plug-ins, which this compiles if need be."""
        kind = kind_named(name)
        assert kind
        way_back = address_of(kind.way_back, self._dtype) if kind.way_back else 0
        return address_of(kind.predict, self._dtype), way_back

    def _enqueue(self, time_ns: int, source: int, value: Sequence[float], std: list[float]) -> None:
        taken, queued, times = int(self._taken[0]), int(self._queued[0]), self._times
        place = queued
        while place > taken and times[(place - 1) % QUEUE] > time_ns:
            place -= 1
        if place and times[(place - 1) % QUEUE] >= time_ns:
            recent = self._entries[np.arange(max(0, place - _REMEMBERED, queued - QUEUE), place) % QUEUE]
            twins = recent[(recent["time_ns"] == time_ns) & (recent["source"] == source)]
            if ((twins["value"] == value) & (twins["std"] == std)).all(axis=1).any():
                self._counts[source, DUPLICATE] += 1
                return
            self._counts[source, OUT_OF_ORDER] += time_ns < self._newest.get(source, time_ns)
        if queued - taken == QUEUE:
            # The one farthest ahead makes room, so that wrong times cannot block the queue.
            self._counts[source if place == queued else self._whose[(queued - 1) % QUEUE], EARLY] += 1
            if place == queued:
                return
            queued -= 1
        for k in range(queued, place, -1):
            self._entries[k % QUEUE] = self._entries[(k - 1) % QUEUE]
        self._entries[place % QUEUE] = time_ns, source, value, std
        self._queued[0], self._newest[source] = queued + 1, time_ns


def _row(
    kind: str, size: int, value: Sequence[float], std: Sequence[float]
) -> tuple[list[float], list[float]] | None:
    """Three values and deviations, or None if they make no sense. A velocity may leave axes out."""
    if len(value) != size or len(std) not in (1, size):
        return None
    values, stds = [0.0] * 3, [LEFT_OUT] * 3
    for axis, number in enumerate(value):
        if number != number and kind.endswith("velocity"):
            continue
        deviation = std[axis % len(std)]
        if not (abs(number) < _LARGEST and 0 <= deviation < _LARGEST):
            return None
        values[axis], stds[axis] = number, min(max(deviation, _SUREST), _VAGUEST)
    return (values, stds) if min(stds) < LEFT_OUT else None


def as_numbers(values: Any) -> tuple[float, ...]:
    return tuple(np.ravel(values).tolist())
