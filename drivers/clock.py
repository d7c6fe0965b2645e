"""Device time against host monotonic time."""

import math

_WINDOW_NS = 500_000_000
_MEMORY_NS = 30e9
_MAX_SKEW = 0.01
_SKEW_PRIOR = 0.25
"""Square seconds added to the regression's spread, so that the first windows cannot give a wild skew."""
_STEP_NS = 20_000_000
_STEP_LASTS_NS = 2e9
"""In host time, in which a backlog passes quickly."""
_FIRST_SCATTER_NS = 1e6
_LEAST_SCATTER_NS = 5e4


class Clock:
    """Maps device time to the host time at which a frame arrives when nothing delays it.

    Delays only ever add, so each half second gives its least-delayed frame to a decaying regression of
    host minus device time. A stall never moves the line; a lasting step starts it again.
    """

    def __init__(self) -> None:
        self.ready = False
        """Whether any arrival has been seen."""
        self.skew = 0.0
        """Host seconds gained in each device second."""
        self._anchor = 0
        self._offset = 0
        self._window_end = 0
        self._least = math.inf
        self._least_at = 0
        self._late_since = math.inf
        self._cut_short = False
        self._scatter = _FIRST_SCATTER_NS
        self._weight = self._spread = self._covariance = 0.0

    def to_host(self, device_ns: int) -> int:
        return device_ns + self._offset + int(self.skew * (device_ns - self._anchor))

    def to_device(self, host_ns: int) -> int:
        since = host_ns - self._offset - self._anchor
        return self._anchor + since - int(since * self.skew / (1 + self.skew))

    def observe(self, device_ns: int, arrival_ns: int) -> None:
        """Take the newest frame of a read, and the time of that read."""
        delay = arrival_ns - device_ns - self._offset - self.skew * (device_ns - self._anchor)
        if not self.ready or delay < (-_STEP_NS if self._weight else 0):
            self._start(device_ns, arrival_ns - device_ns)
        elif delay < self._least:
            self._least, self._least_at = delay, device_ns
        if device_ns >= self._window_end:
            # A window that a gap cut short may have seen only delayed frames.
            self._cut_short = device_ns >= self._window_end + _WINDOW_NS and not self._cut_short
            if not self._cut_short:
                self._close_window(arrival_ns)
            self._window_end = device_ns + _WINDOW_NS
            self._least = math.inf

    def restart(self) -> None:
        """The device's counter began again, so the offset must be found anew. The skew stays."""
        self.ready = False

    def _start(self, device_ns: int, offset: int) -> None:
        if self._weight or not self.ready:
            self._window_end = device_ns + _WINDOW_NS
        self.ready = True
        self._anchor, self._offset = device_ns, offset
        self._least, self._least_at = 0.0, device_ns
        self._weight, self._scatter = 0.0, _FIRST_SCATTER_NS
        self._late_since = math.inf

    def _close_window(self, arrival_ns: int) -> None:
        since = self._least_at - self._anchor
        if self._least > _STEP_NS:
            self._late_since = min(self._late_since, arrival_ns)
            if arrival_ns - self._late_since >= _STEP_LASTS_NS:
                self._start(self._least_at, self._offset + int(self._least + self.skew * since))
            return
        self._late_since = math.inf
        # A window that was delayed throughout counts only as a usual one.
        residual = min(self._least, 3 * self._scatter + _LEAST_SCATTER_NS)
        self._scatter += (abs(residual) - self._scatter) / 4
        rise = residual + self.skew * since
        # Welford's update. The anchor and the offset are the weighted means, so the line passes through them.
        keep = math.exp(-_WINDOW_NS / _MEMORY_NS)
        self._weight = keep * self._weight + 1
        share = 1 / self._weight
        self._spread = keep * self._spread + (1 - share) * since * since * 1e-18
        self._covariance = keep * self._covariance + (1 - share) * since * rise * 1e-18
        self._anchor += int(share * since)
        self._offset += int(share * rise)
        self.skew = min(max(self._covariance / (self._spread + _SKEW_PRIOR), -_MAX_SKEW), _MAX_SKEW)
