"""Joins the sentences that a receiver sends about one instant."""

import math
from collections import deque
from typing import NamedTuple

from arraynav.firmware_protocol.nmea import Deviations, NoFix, Position

HABIT_NS = 10_000_000_000
"""A receiver that has sent a kind of sentence this lately is expected to send it again."""
_GST_KEPT = 4


class Epoch(NamedTuple):
    position: Position
    time_ns: int
    """The host's time of the instant."""
    deviations: Deviations | None = None


class Epochs:
    """A position waits for the GST of its own time, if the receiver sends GST, until its deadline.

    RMC serves only while there is no GGA, which says more.
    """

    def __init__(self, wants_gst: bool) -> None:
        self._wants_gst = wants_gst
        self._gsts: deque[Deviations] = deque(maxlen=_GST_KEPT)
        self._gga_ns = self._gst_ns = -math.inf
        self._has_only_rmc = False
        self._last_utc_s: float | None = None
        self._waiting: Epoch | None = None
        self._deadline_ns = 0
        self._done: list[Epoch] = []

    def heeds(self, sentence: Position | NoFix, now_ns: int) -> bool:
        """Whether this sentence speaks for the receiver. Every GGA and RMC must pass through here."""
        if sentence.kind == "RMC":
            return now_ns - self._gga_ns > HABIT_NS
        self._gga_ns, self._has_only_rmc = now_ns, False
        if self._waiting and self._waiting.position.kind == "RMC":
            self._waiting = None
        return True

    def add_position(self, position: Position, time_ns: int, deadline_ns: int) -> bool:
        """Returns whether its time is new. Some receivers repeat a fix under each constellation's name."""
        if position.utc_s == (self._waiting.position.utc_s if self._waiting else self._last_utc_s):
            return False
        self._finish()
        self._waiting, self._deadline_ns = Epoch(position, time_ns), deadline_ns
        return True

    def add_deviations(self, gst: Deviations, now_ns: int) -> None:
        self._gsts.append(gst)
        self._gst_ns = now_ns
        if self._waiting and self._waiting.position.utc_s == gst.utc_s and not self._may_get_a_gga():
            self._finish()

    def take(self, now_ns: int) -> list[Epoch]:
        """The epochs that are whole, or can wait no longer."""
        if self._waiting:
            awaits_gst = self._wants_gst and now_ns - self._gst_ns <= HABIT_NS and not self._own_gst()
            if now_ns >= self._deadline_ns or not (awaits_gst or self._may_get_a_gga()):
                self._finish()
        done, self._done = self._done, []
        return done

    def _may_get_a_gga(self) -> bool:
        return bool(self._waiting and self._waiting.position.kind == "RMC" and not self._has_only_rmc)

    def _own_gst(self) -> Deviations | None:
        assert self._waiting
        return next((gst for gst in reversed(self._gsts) if gst.utc_s == self._waiting.position.utc_s), None)

    def _finish(self) -> None:
        if epoch := self._waiting:
            self._done.append(epoch._replace(deviations=self._own_gst()))
            self._last_utc_s, self._has_only_rmc = epoch.position.utc_s, epoch.position.kind == "RMC"
            self._waiting = None
