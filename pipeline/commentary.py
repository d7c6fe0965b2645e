"""Logs the filter's resets, and warns when readings and measurements keep disagreeing."""

from arraynav.fusion import Navigator
from arraynav.fusion.core.modes.reasons import REASONS
from arraynav.logs import log

_DISPUTES = ("velocity_wrong", "attitude_wrong", "heading_wrong")
_RELAPSE_S = 120.0
"""Two disputes within this time are no accident."""
_DISAGREEING_S = 20.0
"""Of the last minute: longer than a frozen receiver or a reflected signal usually lasts."""
_CHECK_S = 1.0
_REMIND_S = 600.0

_ADVICE = (
    "the readings and the fixes keep disagreeing. Likely causes: an axis with the wrong sign or place, fixes "
    "that are north-east-down and not east-north-up, a wrong unit, fixes stamped late, a wrong lever_arm, "
    "or deviations that are stated too small"
)


class Commentary:
    """Times in the log count from the first frame."""

    def __init__(self) -> None:
        self._told = 0
        self._start_ns: int | None = None
        self._checked = self._disputed = self._warned = -float("inf")

    def follow(self, navigator: Navigator, first_ns: int, latest_ns: int) -> None:
        """Call it after the frames from `first_ns` to `latest_ns`. Only the first call's start matters."""
        start_ns = self._start_ns = first_ns if self._start_ns is None else self._start_ns
        told, (self._told, resets) = self._told, navigator.resets_since(self._told)
        if untold := self._told - told - len(resets):
            log.info("%d resets came too fast to be named", untold)
        keeps_disagreeing = False
        for time_ns, reason in resets:
            seconds = (time_ns - start_ns) / 1e9
            log.info("reset at %.2f s, %s: %s", seconds, reason, REASONS[reason])
            if reason in _DISPUTES:
                keeps_disagreeing |= seconds - self._disputed < _RELAPSE_S
                self._disputed = seconds
        now = (latest_ns - start_ns) / 1e9
        if now - self._checked >= _CHECK_S:
            self._checked = now
            keeps_disagreeing |= any(source["disagreeing_s"] > _DISAGREEING_S for source in navigator.sources)
        if keeps_disagreeing and now - self._warned >= _REMIND_S:
            self._warned = now
            log.warning("at %.0f s, %s", now, _ADVICE)
