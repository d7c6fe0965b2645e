"""Whether a file's times count from the capture's first frame, or are on the readings' own clock."""

from collections.abc import Iterable
from typing import Literal

from arraynav.drivers.logs.log_capture import LogCapture

Clock = Literal["first-frame", "readings"]

_WITNESSES = 3
"""So many rows must fall within the log, since a receiver's first may have no time yet."""
_AT_ZERO = 2
"""In periods. A log that starts this near zero has only one clock to speak of."""


def starts_at_zero(log: LogCapture) -> bool:
    return abs(log.first_ns()) <= _AT_ZERO * 1e9 / log.rate_hz


def possible_clocks(log: LogCapture, times_ns: Iterable[int]) -> list[Clock]:
    """Those on which rows with these rising times fall within the log."""
    if starts_at_zero(log):
        return ["first-frame"]
    start_ns = log.first_ns()
    zeros: dict[Clock, int] = {"first-frame": start_ns, "readings": 0}
    within: dict[Clock, list[int]] = {clock: [] for clock in zeros}
    for time_ns in times_ns:
        for clock, zero_ns in zeros.items():
            if zero_ns + time_ns >= start_ns and len(within[clock]) < _WITNESSES:
                within[clock].append(zero_ns + time_ns)
        if all(len(times) == _WITNESSES for times in within.values()):
            break
    for witness in (-1, 0):
        if possible := [clock for clock, times in within.items() if times and log.reaches(times[witness])]:
            return possible
    return []
