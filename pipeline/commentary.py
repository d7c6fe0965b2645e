"""Logs the filter's resets, and warns of measurements that keep disagreeing or a layout that is too small."""

import math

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
_RATE_WALK = math.radians(3.0)
"""rad/s in a second, past which an array without gyros cannot follow ordinary turns."""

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
        self._checked = self._disputed = self._warned = self._too_small = -float("inf")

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
            self._judge_layout(navigator, now)
        if keeps_disagreeing and now - self._warned >= _REMIND_S:
            self._warned = now
            log.warning("at %.0f s, %s", now, _ADVICE)

    def _judge_layout(self, navigator: Navigator, now: float) -> None:
        if (found := navigator.rate_walk) and found[0] > _RATE_WALK and now - self._too_small >= _REMIND_S:
            self._too_small = now
            walk, axis = found
            log.warning(
                "at %.0f s, the layout is too small or flat for its noise: without gyros, the rate about "
                "(%.1f, %.1f, %.1f) drifts by %.0f degrees/s in a second. Spread the accelerometers further "
                "from that axis, damp their vibration, or use gyros",
                *(now, *(axis * math.copysign(1.0, max(axis, key=abs))).round(1) + 0.0, math.degrees(walk)),
            )
