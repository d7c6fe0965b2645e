"""A board's wrapping timestamps and packet counter, widened into a time that only increases."""

from arraynav.drivers.clock import Clock
from arraynav.drivers.frames import Counters

TOLERANCE = 0.25
"""How far, in periods, a timestamp may be from where the counter puts it."""
NEAR = 255
"""A counter that moved no further than this is taken to have kept running."""
UNKNOWN_GAP_S = 1.0
"""The gap given to a restart when there is no arrival time to measure it by."""

_DRIFT = 1e-4
_HOST_SLACK_S = 0.25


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
        self.ticks = 0
        """The last timestamp, as the board sent it."""
        self.count = 0
        """The last packet's counter, likewise."""
        self.elapsed = 0
        """The last timestamp, widened."""
        self.period = 0
        """Ticks between frames, as last seen; zero until then."""

    def to_ns(self, ticks: int) -> int:
        return ticks * 1_000_000_000 // self.tick_hz

    def follows(self, ticks: int, count: int) -> bool:
        """Whether a packet's timestamp and counter agree on how far it is past the last one."""
        return self._periods(ticks, count) > 0

    def advance(self, ticks: int, count: int | None = None, arrival_ns: int | None = None) -> int:
        """The device time of the next frame, in nanoseconds. `count` is None for a board with no counter."""
        step = (ticks - self.ticks) % self.tick_wrap
        if count is None:
            forward = self.period and step < self.tick_wrap // 2
            count = self.count + (max(round(step / self.period), 1) if forward else 1)
        packets = (count - self.count) % self.count_wrap
        if not self.started:
            self.started, step = True, ticks
        elif packets != 1 or not self.follows(ticks, count):
            step = self._bridge(ticks, count, arrival_ns)
        self.ticks, self.count = ticks, count % self.count_wrap
        self.elapsed += step
        return self.to_ns(self.elapsed)

    def _periods(self, ticks: int, count: int) -> int:
        """The packets since the last, if the timestamp bears them out; else zero."""
        packets = (count - self.count) % self.count_wrap
        expected = packets * self.period
        error = (ticks - self.ticks - expected + self.tick_wrap // 2) % self.tick_wrap - self.tick_wrap // 2
        return packets if self.period and abs(error) <= TOLERANCE * self.period + _DRIFT * expected else 0

    def _bridge(self, ticks: int, count: int, arrival_ns: int | None) -> int:
        """The ticks across anything but one regular period: lost frames, a pause, a new rate or a reboot."""
        step = (ticks - self.ticks) % self.tick_wrap
        packets = (count - self.count) % self.count_wrap
        near = 1 <= packets <= NEAR and 0 < step < self.tick_wrap // 2
        borne_out = self.follows(ticks, count)
        if borne_out:
            step += round((packets * self.period - step) / self.tick_wrap) * self.tick_wrap
        kept_running = borne_out or near
        gap = round(UNKNOWN_GAP_S * self.tick_hz)
        if arrival_ns is not None and self._clock.ready:
            gap = (self._clock.to_device(arrival_ns) - self.to_ns(self.elapsed)) * self.tick_hz // 10**9
            whole = step + max(round((gap - step) / self.tick_wrap), 0) * self.tick_wrap
            if whole and abs(whole - gap) <= _HOST_SLACK_S * self.tick_hz + 10 * _DRIFT * gap:
                step, kept_running = whole, True
        if not kept_running:
            self._counters.restarts += 1
            self._clock.restart()
            return max(gap, self.period, 1)
        if self.period and step > self.count_wrap * self.period:
            laps = round((step / self.period - packets) / self.count_wrap)
            if abs(packets + laps * self.count_wrap - step / self.period) < 2 + _DRIFT * step / self.period:
                packets += laps * self.count_wrap
        if borne_out or near or (self.period and packets <= 2 + (1 + _DRIFT) * step / self.period):
            self._counters.dropped_frames += max(packets - 1, 0)
        if near and not borne_out:
            self.period = step // packets
        return step
