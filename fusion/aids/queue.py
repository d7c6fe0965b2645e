"""Python's side of the measurement queue: checks, orders and counts what comes in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from arraynav.fusion.aids.kinds import KINDS
from arraynav.fusion.aids.sources import DUPLICATE, EARLY, INVALID, OUT_OF_ORDER, QUEUE, SOURCES, Kind
from arraynav.fusion.maths.plug_in import address_of
from arraynav.fusion.measurement import Measurement

_LARGEST = 1e8  # of any value or deviation; in metres, that is well off the Earth
_SUREST = 1e-4  # no deviation is believed to be smaller
_LATEST_NS = 2**62
_REMEMBERED = 64  # measurements, among which a duplicate is looked for


class Queue:
    """Each source gets its record when it first measures something."""

    def __init__(self, state: np.ndarray) -> None:
        self._dtype = state.dtype
        # Views, because looking a field up in a record costs more than a tick.
        self._entries, self._taken, self._queued = state["queue"][0], state["taken"], state["queued"]
        self._times, self._whose = self._entries["time_ns"], self._entries["source"]
        self.records = state["sources"][0]
        self._counts = self.records["counts"]
        self._newest: dict[int, int] = {}
        self.places: dict[tuple[str, str], int] = {}
        """Of each source's record, by kind and name."""
        self.strays = 0
        """Measurements of an unknown kind, or from a source too many."""

    def prepare(self) -> None:
        for kind in KINDS:
            self._addresses(kind)

    def add(self, measurement: Measurement) -> None:
        kind, name, time_ns, value, std = measurement
        source = self._source(kind, name)
        if source is None:
            self.strays += 1
            return
        std = std * 3 if len(std) == 1 else std
        sound = len(value) == len(std) == 3 and all(abs(number) < _LARGEST for number in value)
        if sound and all(0 <= number < _LARGEST for number in std) and abs(time_ns) < _LATEST_NS:
            self._enqueue(int(time_ns), source, value, [max(number, _SUREST) for number in std])
        else:
            self._counts[source, INVALID] += 1

    def add_many(self, kind: str, name: str, times: np.ndarray, values: np.ndarray, stds: np.ndarray) -> None:
        """The same as one by one, and quick where they are sound and in order."""
        source, queued = self._source(kind, name), int(self._queued[0])
        newest = self._times[[(queued - 1) % QUEUE][:queued]]
        if not (
            source is not None
            and len(times)
            and values.shape == (len(times), 3)
            and queued + len(times) - self._taken[0] <= QUEUE
            and (np.diff(np.concatenate([newest, times])) > 0).all()
            and ((np.abs(values) < _LARGEST) & (stds >= _SUREST) & (stds < _LARGEST)).all()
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
        if any(found.name == kind for found in KINDS):
            place = self.places[kind, name] = len(self.places)
            self.link()
        return place

    def link(self) -> None:
        """Give each source's record the plug-ins of its kind."""
        for (name, _), place in self.places.items():
            kind, record = next(kind for kind in KINDS if kind.name == name), self.records[place]
            (record["predict"], record["way_back"]), record["block"] = self._addresses(kind), kind.block

    def _addresses(self, kind: Kind) -> tuple[int, int]:
        return address_of(kind.predict, self._dtype), address_of(
            kind.way_back, self._dtype
        ) if kind.way_back else 0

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


def as_numbers(values: Any) -> tuple[float, ...]:
    return tuple(np.ravel(values).tolist())
