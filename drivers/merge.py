"""Several boards as one array.

The fastest board leads: each of its frames is a tick, and the other boards' readings are interpolated to
that instant. While it is away, ticks go on at its rate. Nothing here reads a clock, so the same arrivals
always give the same frames, live or from a recording.
"""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from arraynav.drivers.board import Board
from arraynav.drivers.frames import Frames, Sensors
from arraynav.drivers.merge_track import Reading, Sample, Track
from arraynav.errors import InputError

PATIENCE_NS = 30_000_000
"""How long a tick waits for a board, beyond that board's period."""


def join(parts: Sequence[Sensors]) -> Sensors:
    """The sensors of several boards, which `make_boards` has numbered."""
    names = [field.name for field in fields(Sensors) if field.type is np.ndarray]
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    numbers = tuple(number for part in parts for number in part.numbers)
    if known := [part.alignment for part in parts if part.alignment is not None]:
        blank = np.full_like(known[0][:1], np.nan)
        each = [blank.repeat(len(p.numbers), axis=0) if p.alignment is None else p.alignment for p in parts]
        arrays["alignment"] = np.concatenate(each)
    return Sensors(numbers, **arrays, scale_std=max(part.scale_std for part in parts))


def _check_trigger(boards: Sequence[Board]) -> None:
    """Pulses of two lines, or counted at two rates, would pair the wrong frames."""
    wired = [board for board in boards if board.settings.trigger in ("leader", "follower")]
    leaders = [board.name for board in wired if board.settings.trigger == "leader"]
    if len(leaders) > 1:
        raise InputError(
            f'boards {leaders[0]!r} and {leaders[1]!r} both have trigger = "leader"; only one may'
        )
    for board in wired:
        if board.rate_hz != wired[0].rate_hz:
            raise InputError(
                f"boards {wired[0].name!r} and {board.name!r} share the trigger, so they need one rate_hz, "
                f"not {wired[0].rate_hz:g} and {board.rate_hz:g}"
            )


def _shared_by(sensors: Sensors, ticks: float) -> Sensors:
    """A sample that serves several ticks must not count as several independent ones."""
    gain = math.sqrt(ticks)
    return replace(sensors, accel_noise=gain * sensors.accel_noise, gyro_noise=gain * sensors.gyro_noise)


class _Tick(NamedTuple):
    time_ns: int
    host_ns: int
    own: Sample | None
    """The leading board's frame; None if the tick stands in for one."""


class Merger:
    """Turns the frames of several boards, as they arrive, into the frames of one array."""

    def __init__(self, boards: Sequence[Board], sensors: Sequence[Sensors] | None = None) -> None:
        """`sensors` stand in for the boards' own, as when a calibration has refined them."""
        _check_trigger(boards)
        rates = [board.rate_hz for board in boards]
        self.leader = rates.index(max(rates))
        parts = zip(sensors or [board.sensors for board in boards], rates, strict=True)
        self.sensors = join([_shared_by(part, max(rates) / rate) for part, rate in parts])
        ends = np.cumsum([len(board.sensors.numbers) for board in boards]).tolist()
        self.columns = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        """Each board's place along the sensor axis."""
        self.missed = [0] * len(boards)
        """For each board, the ticks that went without it."""
        self.alignment = ["leading" if len(boards) == 1 else "missing"] * len(boards)
        """For each board at the last tick: "leading", "trigger", "clock" or "missing"."""
        self._alone = len(boards) == 1
        self._tracks = [Track(board) for board in boards]
        self._lead = self._tracks[self.leader]
        self._last: _Tick | None = None
        self._shift_ns = 0
        self._nothing = self._blank([])

    def push(self, board: int, frames: Frames, arrival_ns: int) -> Frames:
        """Take what `decode(data, arrival_ns)` of a board has just returned; give the ticks now due."""
        if self._alone:
            return frames
        if not len(frames.time_ns):
            return self._nothing
        self._tracks[board].add(frames, arrival_ns)
        return self._release(arrival_ns)

    def flush(self) -> Frames:
        """The ticks that were still waiting when the input ended."""
        return self._release(math.inf)

    def to_host(self, time_ns: int) -> int:
        """The host time of a recent instant in the array's time. It needs a first tick."""
        return self._lead.clock.to_host(time_ns) if self._alone else time_ns + self._offset_ns()

    def from_host(self, host_ns: int) -> int:
        return self._lead.clock.to_device(host_ns) if self._alone else host_ns - self._offset_ns()

    def _offset_ns(self) -> int:
        return self._last.host_ns - self._last.time_ns if self._last else 0

    def _release(self, now_ns: float) -> Frames:
        due: list[tuple[int, list[Reading | None]]] = []
        while tick := self._upcoming():
            readings = self._gather(tick)
            if self._must_wait(readings, now_ns):
                break
            if tick.own:
                self._lead.samples.popleft()
                self._shift_ns = tick.time_ns - tick.own.time_ns
            usable = [r if r and not math.isnan(r.weight) else None for r in readings]
            if any(usable):
                self._account(readings, usable)
                due.append((tick.time_ns, usable))
                self._last = tick
            else:
                self._last = self._skip_silence(tick, readings)
        if not due:
            return self._nothing
        out = self._blank([time_ns for time_ns, _ in due])
        for row, (_, usable) in enumerate(due):
            for reading, columns in zip(usable, self.columns, strict=True):
                if reading:
                    reading.write(out, row, columns)
        return out

    def _upcoming(self) -> _Tick | None:
        """The next tick: the leading board's next frame if it follows on, else a stand-in one period on."""
        lead, last = self._lead, self._last
        if last is None:
            for track in (lead, *self._tracks):
                if track.samples:
                    first = track.samples[0]
                    host_ns = track.to_host(first.time_ns)
                    return _Tick(first.time_ns, host_ns, first if track is lead else None)
            return None
        period = lead.period_ns
        while lead.samples:
            own = lead.samples[0]
            time_ns, host_ns = own.time_ns + self._shift_ns, lead.clock.to_host(own.time_ns)
            if last.own and time_ns - last.time_ns < 1.5 * period:
                return _Tick(time_ns, host_ns, own)
            ahead = host_ns - last.host_ns
            if ahead >= 1.5 * period:
                break
            if ahead > period // 2:
                # A board that has restarted brings a new time, and the array's must not jump with it.
                jumped = abs(time_ns - last.time_ns - ahead) >= period // 2
                return _Tick(last.time_ns + ahead if jumped else time_ns, host_ns, own)
            lead.samples.popleft()  # Its instant has already had a tick.
        return _Tick(last.time_ns + period, last.host_ns + period, None)

    def _gather(self, tick: _Tick) -> list[Reading | None]:
        """Each board's readings at the tick. The first one on the trigger gives the rest its phase."""
        readings: list[Reading | None] = [None] * len(self._tracks)
        phase: float | None = None
        cycle = 0
        if tick.own:
            readings[self.leader] = Reading(tick.own, tick.own)
            if tick.own.pulse >= 0:
                phase, cycle = tick.own.pulse, round(self._lead.board.rate_hz)
        elif self._lead.samples:
            readings[self.leader] = Reading(self._lead.samples[0], self._lead.samples[0], math.nan)
        for index, track in enumerate(self._tracks):
            if track is not self._lead:
                rate = round(track.board.rate_hz)
                found = readings[index] = track.at(tick.host_ns, phase if rate == cycle else None, cycle)
                if phase is None and found and found.before.pulse >= 0 and not math.isnan(found.weight):
                    steps = (found.after.pulse - found.before.pulse) % rate
                    if found.after.pulse >= 0 and steps <= 2:
                        phase, cycle = found.before.pulse + found.weight * steps, rate
        return readings

    def _must_wait(self, readings: list[Reading | None], now_ns: float) -> bool:
        """Patience runs from the arrival of the first data, so a backlog on the host costs no readings."""
        arrivals = [reading.after.arrival_ns for reading in readings if reading]
        if len(arrivals) == len(readings):
            return False
        if not arrivals:
            return True
        waited = now_ns - min(arrivals)
        return any(
            reading is None and track.awaited and waited < PATIENCE_NS + track.period_ns
            for reading, track in zip(readings, self._tracks, strict=True)
        )

    def _account(self, readings: list[Reading | None], usable: list[Reading | None]) -> None:
        for index, reading in enumerate(usable):
            if reading is None:
                self.missed[index] += 1
                self.alignment[index] = "missing"
                if readings[index] is None:
                    self._tracks[index].awaited = False
            elif index == self.leader:
                self.alignment[index] = "leading"
            else:
                self.alignment[index] = "trigger" if reading.triggered else "clock"

    def _skip_silence(self, tick: _Tick, readings: list[Reading | None]) -> _Tick:
        """No board has data here: move on, without ticks, to just before the first that has."""
        resumes_ns = min(
            track.to_host(reading.after.time_ns)
            for reading, track in zip(readings, self._tracks, strict=True)
            if reading
        )
        period = self._lead.period_ns
        skipped = max(0, (resumes_ns - tick.host_ns) // period - 1) * period
        return _Tick(tick.time_ns + skipped, tick.host_ns + skipped, None)

    def _blank(self, times: list[int]) -> Frames:
        count, sensors = len(times), len(self.sensors.numbers)
        return Frames(
            np.array(times, np.int64),
            np.full((count, 6, sensors), np.nan),
            np.zeros((count, 6, sensors), bool),
            np.full((count, sensors), np.nan),
        )
