"""What a log holds, as `init` reports it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from arraynav.drivers.frames import Frames
from arraynav.drivers.logs.csv_source import CsvSource
from arraynav.drivers.logs.log_capture import LogCapture
from arraynav.drivers.logs.source import Unit
from arraynav.drivers.logs.stream import Stream
from arraynav.number_lists import format_numbers

_TOLD_BY = {
    "key": "as configured",
    "header": "as its header says",
    "logger": "as is usual for such a log",
    "readings": "as the readings show",
    "default": "assumed: nothing says otherwise",
}
_CLOCKS = {
    "": "its stamps are used as they are",
    "bursts": "its rows were stamped in bursts, so the sensor's even clock is recovered",
    "rounded": "its stamps are rounded, so the sensor's even clock is recovered",
    "rate_hz": "rate_hz spaces its rows",
}
_NAMES = {"accel": "accelerometer", "gyro": "gyro"}
_START_NS = 2 * 10**9
"""Long enough for vibration to average out, and too short for most bodies to have turned over."""


class Upward:
    """Which of each sensor's axes points up at the start, since that shows a mounting that needs a key."""

    def __init__(self, numbers: Sequence[int]) -> None:
        self._numbers = numbers
        self._force = np.zeros((3, len(numbers)))
        self._end_ns: int | None = None

    def add(self, frames: Frames) -> None:
        if self._end_ns is None and len(frames.time_ns):
            self._end_ns = int(frames.time_ns[0]) + _START_NS
        early = frames.readings[frames.time_ns < (self._end_ns or 0), :3]
        self._force += np.where(np.isfinite(early), early, 0.0).sum(axis=0)

    def axes(self) -> dict[str, list[int]]:
        """The sensors under their nearest axis, such as "+z". One that read nothing is left out."""
        found: dict[str, list[int]] = {}
        for number, force in zip(self._numbers, self._force.T, strict=True):
            if force.any():
                axis = int(np.argmax(np.abs(force)))
                found.setdefault(("+" if force[axis] > 0 else "-") + "xyz"[axis], []).append(number)
        return found


def findings(capture: LogCapture) -> dict[str, Any]:
    """Of a capture that has been read to its end."""
    return {
        "sensors": list(capture.sensors.numbers),
        "rate_hz": capture.rate_hz,
        "frames": capture.counters.frames,
        "sources": [
            _of_stream(
                capture,
                stream,
                [number + board.sensors.numbers[0] - board.chips[0].number for number in group.numbers],
            )
            for board in capture.boards
            for group in board.groups
            for stream in group.streams
        ],
        "aiding_topics": [topic for _, topic in capture.aiding],
        "kalibr": next((board.settings.kalibr for board in capture.boards if board.kalibr), None),
    }


def _of_stream(capture: LogCapture, stream: Stream, numbers: list[int]) -> dict[str, Any]:
    source, tally = stream.source, capture.tallies[stream]
    found: dict[str, Any] = {"name": source.name, "logger": source.logger or None, "sensors": numbers}
    for kind, unit in source.units.items():
        found[kind] = _unit(unit)
        if isinstance(source, CsvSource):
            places = [at for number in source.numbers for at in getattr(source.columns[number], kind)]
            found[kind]["columns"] = [source.header[at] if source.header else at + 1 for at in places]
    counters = tally.counters
    return found | {
        "time": _unit(source.time_unit)
        | {"from": source.clock, "recovered": tally.clock or None, "wraps": tally.wraps},
        "rate_hz": stream.rate_hz,
        "rows": counters.frames,
        "start_s": (tally.first_ns or 0) / 1e9,
        "duration_s": (tally.last_ns - (tally.first_ns or 0)) / 1e9,
        **{name: getattr(counters, name) for name in _LOSSES},
    }


_LOSSES = ("gaps", "dropped_frames", "repeated_timestamps", "backward_timestamps", "skipped_lines")


def _unit(unit: Unit) -> dict[str, Any]:
    return {"unit": unit.name, "scale": unit.scale, "told_by": unit.told_by}


def in_words(found: dict[str, Any]) -> Iterator[str]:
    """The lines that `findings` are printed as."""

    def unit(own: dict[str, Any]) -> str:
        size = f"counts of {own['scale']:g} " if isinstance(own["scale"], float) else ""
        return f"in {size}{own['unit']}, {_TOLD_BY[own['told_by']]}"

    for source in found["sources"]:
        logger, sensors = f" ({source['logger']})" * bool(source["logger"]), source["sensors"]
        yield f"{source['name']}{logger}: sensor{'s' * (len(sensors) > 1)} {', '.join(map(str, sensors))}"
        for kind, name in _NAMES.items():
            if own := source.get(kind):
                columns = own.get("columns", [])
                listed = ", ".join(map(repr, columns[:3])) + f" and {len(columns) - 3} more" * (
                    len(columns) > 3
                )
                yield f"  {name}: {f'columns {listed}, ' * bool(columns)}{unit(own)}"
        time = source["time"]
        wraps = f"; it wraps {time['wraps']} time{'s' * (time['wraps'] > 1)}" * bool(time["wraps"])
        yield f"  clock: {time['from']}, {unit(time)}; {_CLOCKS[time['recovered'] or '']}{wraps}"
        yield f"  rate: {source['rate_hz']:.5g} Hz; {source['rows']} rows over {source['duration_s']:.2f} s"
        losses = (
            f"{source[name]} {name.replace('_', ' ')}" for name in _LOSSES if source[name] or name == "gaps"
        )
        yield f"  {', '.join(losses)}"
    for axis, numbers in found["up"].items():
        whose = f" on sensor{'s' * (len(numbers) > 1)} {format_numbers(tuple(numbers))}"
        advice = "; if the body was upright, set rpy_deg (docs/sensors.md#axes-and-signs)" * (axis != "+z")
        yield f"at the start, {axis} points up{whose * (len(found['sensors']) > 1)}{advice}"
    if found["aiding_topics"]:
        yield f"aiding: {', '.join(found['aiding_topics'])}"
    if found["kalibr"]:
        yield f"Kalibr: {found['kalibr']}"
