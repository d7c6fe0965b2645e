"""Logs the filter's resets, and warns of what a user can mend. Each warning names its entry in the manual."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from arraynav.fusion import Flag, Navigator
from arraynav.fusion.core.modes.reasons import REASONS
from arraynav.logs import log
from arraynav.number_lists import format_numbers

_DISPUTES = ("velocity_wrong", "attitude_wrong", "heading_wrong")
_RELAPSE_S = 120.0
"""Two disputes within this time are no accident."""
_DISAGREEING_S = 20.0
"""Of the last minute: longer than a frozen receiver or a reflected signal usually lasts."""
_CHECK_S = 1.0
_REMIND_S = 600.0
_RATE_WALK = math.radians(3.0)
"""rad/s in a second, past which an array without gyros cannot follow ordinary turns."""
_SEEKING_S = 60.0
"""With fixes and in motion. A vehicle that turns or changes speed shows its heading far sooner."""

_ANY_KIND = "a wrong unit, stamps that are late (see delay), or a std that is too small"
_CAUSES = {
    "position": "an IMU axis with the wrong sign or place, fixes that are north-east-down and not "
    "east-north-up, a wrong lever_arm",
    "velocity": "velocities that are north-east-down and not east-north-up, a wrong lever_arm",
    "body_velocity": "axes that are not the body's (x forward, y left, z up), a wrong lever_arm, slip",
    "speed": "no sign in reverse, a body whose x is not forward, wheels that slip, a stuck sensor",
    "height": "a value that grows downward, wind or rotors at the barometer, a stuck sensor",
    "heading": "a bearing clockwise from north where one anticlockwise from east belongs, antennas that "
    "are not along the body's x",
    "magnetic": "axes that are not the body's, a wrong declination_deg, iron or currents near the compass",
}


class Commentary:
    """Times in the log count from the first frame. `numbers` are the sensors', in the navigator's order."""

    def __init__(self, numbers: Sequence[int] = ()) -> None:
        self._numbers = numbers
        self._seeking_s = 0.0
        self._told = 0
        self._start_ns: int | None = None
        self._checked = self._disputed = -float("inf")
        self._warned: dict[tuple[str, str], float] = {}

    def follow(self, navigator: Navigator, first_ns: int, latest_ns: int, flags: int = 0) -> None:
        """Call it after the frames from `first_ns` to `latest_ns`, with the last pose's flags.

        Only the first call's start matters.
        """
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
        if keeps_disagreeing or now - self._checked >= _CHECK_S:
            self._judge_heading(flags, now, now - max(self._checked, 0.0))
            self._checked = now
            self._judge_layout(navigator, now)
            self._judge_sensors(navigator.faults, now)
            self._judge_sources(navigator.sources, now, keeps_disagreeing)

    def _judge_sources(self, sources: list[dict[str, Any]], now: float, disputed: bool) -> None:
        """Resets do not say whose they are, so those are laid to the source that has disagreed most."""
        blamed = [source for source in sources if source["disagreeing_s"] > _DISAGREEING_S]
        if disputed and sources and not blamed:
            blamed = [max(sources, key=itemgetter("disagreeing_s", "resets", "rejected"))]
        for kind, name in ((source["kind"], source["name"]) for source in blamed):
            if self._is_due((kind, name), now):
                log.warning(
                    "at %.0f s, the readings and the %s source %r keep disagreeing. Likely causes: %s, %s. "
                    "See docs/troubleshooting.md#fixes-are-rejected",
                    *(now, kind, name, _CAUSES[kind], _ANY_KIND),
                )

    def _judge_sensors(self, faults: dict[int, str], now: float) -> None:
        due = [index for index in faults if self._is_due(("sensor", str(index)), now)]
        for fault in dict.fromkeys(faults[index] for index in due):
            numbers = tuple(self._numbers[k] if self._numbers else k + 1 for k in due if faults[k] == fault)
            log.warning(
                "at %.0f s, IMU %s is left out as %s. See docs/troubleshooting.md#an-imu-is-left-out",
                *(now, format_numbers(numbers), fault),
            )

    def _judge_heading(self, flags: int, now: float, elapsed: float) -> None:
        if not flags & Flag.HEADING_UNKNOWN:
            self._seeking_s = 0.0
        elif not flags & (Flag.AT_REST | Flag.UNAIDED):
            self._seeking_s += elapsed
            if self._seeking_s >= _SEEKING_S and self._is_due(("heading", ""), now):
                log.warning(
                    "at %.0f s, the heading is still unknown: the fixes show too little acceleration. "
                    "See docs/troubleshooting.md#it-never-finds-the-heading",
                    now,
                )

    def _judge_layout(self, navigator: Navigator, now: float) -> None:
        if (found := navigator.rate_walk) and found[0] > _RATE_WALK and self._is_due(("layout", ""), now):
            walk, axis = found
            axis = (axis * math.copysign(1.0, max(axis, key=abs))).round(1) + 0.0
            log.warning(
                "at %.0f s, the layout is too small or flat for its noise: without gyros, the rate about "
                "(%.1f, %.1f, %.1f) drifts by %.0f degrees/s in a second. Spread the accelerometers further "
                "from that axis, damp their vibration, or use gyros. See docs/sensors.md#placing-an-array",
                *(now, *axis, math.degrees(walk)),
            )

    def _is_due(self, subject: tuple[str, str], now: float) -> bool:
        """Whether to warn of it now; if so, it is not due again for a while."""
        due = now - self._warned.get(subject, -_REMIND_S) >= _REMIND_S
        if due:
            self._warned[subject] = now
        return due
