"""One board's recent frames, and its readings at any instant among them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from arraynav.drivers.board import Board
from arraynav.drivers.frames import Frames

LONGEST_GAP = 2.5
"""In periods: readings are interpolated across one lost frame, and no more."""


class Sample(NamedTuple):
    time_ns: int
    arrival_ns: int
    pulse: int
    """The number of the shared trigger's pulse within its second; negative without one."""
    frames: Frames
    row: int


class Reading(NamedTuple):
    """A board's readings at an instant: `weight` of the way from one sample to the next.

    The weight is NaN where the board has passed the instant but has no data for it.
    """

    before: Sample
    after: Sample
    weight: float = 0.0
    triggered: bool = False

    def write(self, out: Frames, row: int, columns: slice) -> None:
        first, i = self.before.frames, self.before.row
        readings, clipped = first.readings[i], first.clipped[i]
        if self.weight:
            second, j = self.after.frames, self.after.row
            readings = readings + self.weight * (second.readings[j] - readings)
            clipped = clipped | second.clipped[j]
        out.readings[row, :, columns] = readings
        out.clipped[row, :, columns] = clipped
        out.temperature[row, columns] = first.temperature[i]


class Track:
    """The frames of one board that ticks may still need."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.clock = board.clock
        self.samples: deque[Sample] = deque()
        self.period_ns = round(1e9 / board.rate_hz)
        self.awaited = False
        """False from a missed tick until the board's next frame: nobody waits for a board that is away."""
        self._latency_ns = 0
        """How much longer its link takes than the leading board's. Only the trigger can show this."""
        self._last_ns = 0
        self._last_step_ns = 0

    def add(self, frames: Frames, arrival_ns: int) -> None:
        pulses = getattr(self.board, "pulses", None)
        times = frames.time_ns.tolist()
        numbers = [-1] * len(times) if pulses is None else pulses.tolist()
        for row, time_ns in enumerate(times):
            self.samples.append(Sample(time_ns, arrival_ns, numbers[row], frames, row))
            # The timestamps decide the period, since a capture need not have the configured rate.
            step = time_ns - self._last_ns
            if abs(step - self._last_step_ns) * 10 < step:
                near = abs(step - self.period_ns) * 4 < step
                self.period_ns += (step - self.period_ns) // (16 if near else 1)
            self._last_ns, self._last_step_ns = time_ns, step
        self.awaited = True

    def to_host(self, time_ns: int) -> int:
        return self.clock.to_host(time_ns - self._latency_ns)

    def at(self, host_ns: int, phase: float | None, cycle: int) -> Reading | None:
        """The samples around an instant, however far apart; None if the board has not reached it.

        `phase` places the instant among the `cycle` pulses of the shared trigger's second. With it, the
        clocks only have to tell which second is meant.
        """
        samples = self.samples
        if not samples:
            return None
        instant = self.clock.to_device(host_ns) + self._latency_ns
        while len(samples) > 2 and samples[2].time_ns <= instant:
            samples.popleft()
        anchor = samples[min(1, len(samples) - 1)]
        triggered = False
        if phase is not None and anchor.pulse >= 0 and abs(instant - anchor.time_ns) < 3 * self.period_ns:
            periods = phase - anchor.pulse
            periods += cycle * round(((instant - anchor.time_ns) / self.period_ns - periods) / cycle)
            correction = anchor.time_ns + round(periods * self.period_ns) - instant
            self._latency_ns += correction
            instant += correction
            triggered = True
        before = samples[0]
        for after in samples:
            if triggered and after.pulse == phase and 2 * abs(after.time_ns - instant) < self.period_ns:
                return Reading(after, after, 0.0, True)
            if after.time_ns == instant:
                return Reading(after, after, 0.0, triggered)
            if after.time_ns > instant:
                span = after.time_ns - before.time_ns
                usable = 0 < span <= LONGEST_GAP * self.period_ns
                return Reading(
                    before, after, (instant - before.time_ns) / span if usable else np.nan, triggered
                )
            before = after
        return None
