"""A board's wrapping timestamps and packet counter, widened into a time that only increases."""

from collections.abc import Sequence
from itertools import pairwise

from arraynav.drivers.clock import Clock
from arraynav.drivers.frames import Counters

Stamp = tuple[int, int]
"""A packet's timestamp and counter, as sent."""

UNKNOWN_GAP_S = 1.0
"""The gap given to a restart when there is no arrival time to measure it by."""

_JITTER = 0.25
"""How far, in periods, a timestamp may be from where the counter puts it."""
_PERIOD_ERROR = 0.05
"""Of a period measured from one step. It shrinks with the number of steps, down to the drift."""
_DRIFT = 1e-5
_WIDEST = 8.0
"""In periods. Any wider, and a damaged counter would too often agree with its timestamp by chance."""
_NEAR = 255
"""A counter that moved no further than this has kept running."""
_HOST_SLACK_S = 0.25
_HOST_VETO_S = 2.0


class Timeline:
    """Counts dropped frames and restarts as it goes. Its numbers depend only on what it is given."""

    def __init__(
        self, counters: Counters, clock: Clock, tick_hz: int, tick_bits: int, count_bits: int
    ) -> None:
        self._counters = counters
        self._clock = clock
        self.tick_hz = tick_hz
        self.tick_wrap = 1 << tick_bits
        self.count_wrap = 1 << count_bits
        self.started = False
        self.stamp: Stamp = (0, 0)
        """Of the last frame."""
        self.elapsed = 0
        """The last timestamp, widened."""
        self.period = 0.0
        """The mean ticks between frames at the present rate; zero until there are two."""
        self._packets = self._span = 0

    def to_ns(self, ticks: int) -> int:
        return ticks * 1_000_000_000 // self.tick_hz

    def advance(self, ticks: int, count: int | None = None, arrival_ns: int | None = None) -> int:
        """The device time of the next frame, in nanoseconds. `count` is None for a board with no counter."""
        step, packets = self._between(self.stamp, (ticks, count or 0))
        if count is None:
            packets = max(round(step / self.period), 1) if self.period and 2 * step < self.tick_wrap else 1
        stamp = (ticks, (self.stamp[1] + packets) % self.count_wrap)
        if not self.started:
            self.started, self.elapsed = True, ticks
        elif packets == 1 and self.follows(stamp):
            self.skip(1, step)
        else:
            self.elapsed += self._bridge(stamp, arrival_ns, counted=count is not None)
        self.stamp = stamp
        return self.to_ns(self.elapsed)

    def skip(self, packets: int, span: int) -> None:
        """Pass over packets that each came one period after the last."""
        ticks, count = self.stamp
        self.stamp = ((ticks + span) % self.tick_wrap, (count + packets) % self.count_wrap)
        self.elapsed += span
        self._packets += packets
        self._span += span
        self.period = self._span / self._packets

    def follows(self, stamp: Stamp) -> bool:
        """Whether a packet's timestamp and counter agree on how far it is past the last frame."""
        step, packets = self._between(self.stamp, stamp)
        if not (self.period and packets):
            return False
        half = self.tick_wrap // 2
        error = (step - round(packets * self.period) + half) % self.tick_wrap - half
        return abs(error) <= self.period * min(_JITTER + (packets - 1) * self._period_error(), _WIDEST)

    def near(self, earlier: Stamp, later: Stamp) -> bool:
        """Whether both timestamp and counter went a little forward, at whatever rate."""
        step, packets = self._between(earlier, later)
        return 1 <= packets <= _NEAR and 0 < step < self.tick_wrap // 2

    def confirms(self, suspect: Stamp, later: Sequence[Stamp]) -> bool:
        """Whether a packet that did not follow the last frame is sound, by a vote of the packets after it."""
        if not later:
            return not self.started or self.near(self.stamp, suspect)
        if not self.started and len(later) > 2:
            (step, packets), *rest = (self._between(*pair) for pair in pairwise([suspect, *later]))
            steps = [step for step, packets in rest if packets == 1 and step < self.tick_wrap // 2]
            if len(steps) == len(rest) and max(steps) < (1 + _PERIOD_ERROR) * min(steps):
                # A first step may be short, but not much longer than the even steps after it.
                return (
                    min(steps) * (packets - 0.9) < step < max(steps) * (packets + 1) and 0 < packets <= _NEAR
                )
        return 2 * sum(self._vouches(suspect, stamp) for stamp in later) >= len(later)

    def _vouches(self, suspect: Stamp, later: Stamp) -> bool:
        if not self.started or not (self.follows(later) or self.near(self.stamp, later)):
            return self.near(suspect, later)
        parts, whole = self._between(self.stamp, suspect), self._between(self.stamp, later)
        return all(0 < part < total for part, total in zip(parts, whole, strict=True))

    def _between(self, earlier: Stamp, later: Stamp) -> tuple[int, int]:
        return (later[0] - earlier[0]) % self.tick_wrap, (later[1] - earlier[1]) % self.count_wrap

    def _period_error(self) -> float:
        return _DRIFT + _PERIOD_ERROR / self._packets

    def _bridge(self, stamp: Stamp, arrival_ns: int | None, counted: bool) -> int:
        """The ticks across anything but one regular period: lost frames, a pause, a new rate or a reboot."""
        step, packets = self._between(self.stamp, stamp)
        near, follows = self.near(self.stamp, stamp), self.follows(stamp)
        if follows:
            step += round((packets * self.period - step) / self.tick_wrap) * self.tick_wrap
        kept_running = follows or near
        gap = round(UNKNOWN_GAP_S * self.tick_hz)
        if arrival_ns is not None and self._clock.ready:
            gap = (self._clock.to_device(arrival_ns) - self.to_ns(self.elapsed)) * self.tick_hz // 10**9
            whole = step + max(round((gap - step) / self.tick_wrap), 0) * self.tick_wrap
            possible = near or follows or packets * self.period <= 2 * whole
            if whole and possible and abs(whole - gap) <= _HOST_SLACK_S * self.tick_hz + 100 * _DRIFT * gap:
                step, kept_running = whole, True
            elif step - gap > _HOST_VETO_S * self.tick_hz and not (follows and counted):
                kept_running = False
        if not kept_running:
            self._counters.restarts += 1
            self._clock.restart()
            return max(gap, round(self.period), 1)
        self._counters.dropped_frames += self._missing(step, packets, near or follows)
        if near and not follows:
            self._packets, self._span, self.period = packets, step, step / packets
        return step

    def _missing(self, step: int, packets: int, believed: bool) -> int:
        if self.period:
            periods = step / self.period
            lapped = packets + max(round((periods - packets) / self.count_wrap), 0) * self.count_wrap
            if abs(lapped - periods) < 2 + periods * self._period_error():
                return max(lapped - 1, 0)
            believed |= packets < periods
        return max(packets - 1, 0) if believed else 0
