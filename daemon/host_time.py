"""Unix time, kept at the edge: inside the service every host time is monotonic."""

import time

# A larger change of the offset is someone setting the time.
_STEP_NS = 500_000_000
# A smaller one is the error of reading two clocks in turn, and is ignored.
_JITTER_NS = 50_000
# A process is seldom put aside twice running; after these, a poor reading must do.
_TRIES = 5


class WallClock:
    """The offset between Unix time and the monotonic clock, which changes only when someone sets the time."""

    def __init__(self) -> None:
        self.offset_ns = self._before_step_ns = _measure()
        """Unix time less monotonic time."""
        self.steps = 0

    def refresh(self) -> None:
        offset = _measure()
        if abs(offset - self.offset_ns) > _STEP_NS:
            self._before_step_ns = self.offset_ns
            self.steps += 1
        if abs(offset - self.offset_ns) > _JITTER_NS:
            self.offset_ns = offset

    def to_monotonic(self, unix: float, now_ns: int) -> int:
        """A recent Unix time. It may have been stamped before a step, or by a clock that did not step."""
        self.refresh()
        choices = (round(unix * 1e9) - offset for offset in (self.offset_ns, self._before_step_ns))
        return min(choices, key=lambda host_ns: abs(host_ns - now_ns))


def _measure() -> int:
    """Tries again if the process was put aside between reading the two clocks."""
    for _ in range(_TRIES):
        before, unix, after = time.monotonic_ns(), time.time(), time.monotonic_ns()
        if after - before < _JITTER_NS / 2:
            break
    return round(unix * 1e9) - (before + after) // 2
