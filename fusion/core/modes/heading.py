"""When the heading is sought, found and overturned."""

import math

from arraynav.fusion.core.error_state import rotation_of
from arraynav.fusion.core.heading_search import (
    admit_heading_error,
    begin_search,
    end_search,
    take_best_heading,
    weigh_headings,
)
from arraynav.fusion.core.kalman import forget, shear, widen
from arraynav.fusion.core.layout import ATTITUDE, CERTAIN, HEADING, VELOCITY
from arraynav.fusion.core.levelling import TILT_IN_MOTION
from arraynav.fusion.core.modes.reasons import HEADING_FOUND, HEADING_WRONG
from arraynav.fusion.core.modes.state import (
    DECISIVE,
    WALKING,
    Navigating,
    doubt_sensors,
    keep_spread,
    note_reset,
)
from arraynav.fusion.maths.algebra import ZERO, even, scale
from arraynav.fusion.maths.jit import compiled

_HEADING_FOUND = 0.2  # radians of deviation: small enough for the linear model
SEARCH_REMEMBERS = 5.0  # seconds: the age of the evidence for a heading, roughly
_WATCHED_FOR = 10.0  # seconds after a measurement in the world's axes
_BETTER_HEADING = 2.0  # squared deviations: a smaller lead is not worth a jump of the published heading


@compiled
def seek_heading(f: Navigating, velocity_is_the_worlds: bool) -> None:
    keep_spread(f)
    forget(f, HEADING, 1, CERTAIN)  # the search holds its error now
    begin_search(f, f.search, velocity_is_the_worlds)
    f.findings.heading_known = f.findings.heading_shown = False


@compiled
def orient(f: Navigating) -> None:
    """Before each measurement in the world's axes. From the first, the heading matters."""
    found = f.findings
    if not found.oriented and not found.heading_known:
        seek_heading(f, False)
    elif found.heading_known and f.modes.since_world == math.inf:
        check_heading(f, False)
    found.oriented = True


@compiled
def may_give_heading(f: Navigating) -> bool:
    """Whether a source's word can replace the heading. It cannot while the motion is saying otherwise."""
    found = f.findings
    watched = f.modes.since_world < _WATCHED_FOR
    return not (f.modes.aligning or (watched and (found.heading_shown or found.heading_disputed)))


@compiled
def take_heading(f: Navigating, turn: float, variance: float, reason: int) -> None:
    """Turn the whole estimate about the vertical, to a heading that is given."""
    h, found = f.search, f.findings
    if found.heading_known or not f.searching:
        seek_heading(f, f.modes.since_world < _WATCHED_FOR)
    h.best, h.variance = complex(math.cos(turn), -math.sin(turn)), variance
    take_best_heading(f, h)
    admit_heading_error(f, h)
    end_search(f)
    note_reset(f, reason)
    found.first_turn += 0.0 if found.first_heading_found else turn
    found.oriented = found.heading_known = found.first_heading_found = True
    found.heading_disputed, found.heading_by_course, f.floor[HEADING] = False, False, 0.0
    if f.modes.since_world < math.inf:
        check_heading(f, True)


@compiled
def check_heading(f: Navigating, velocity_is_the_worlds: bool) -> None:
    """Weigh the other headings against one that is taken as known, until the motion has decided."""
    if f.findings.checks_heading and not f.searching:
        begin_search(f, f.search, velocity_is_the_worlds)


@compiled
def judge_heading(f: Navigating, excess: float) -> None:
    """After a measurement in the world's axes. `excess` is as for `weigh_headings`."""
    h, found = f.search, f.findings
    if not f.searching or f.modes.aligning:
        return
    weigh_headings(f, h, excess)
    if found.heading_known:
        if h.far_lead > 0.5 * DECISIVE:
            note_reset(f, HEADING_WRONG)
            doubt_sensors(f, 0.5 * TILT_IN_MOTION)
            widen(f, VELOCITY, even(WALKING**2))
            for i in range(f.at.mounting, f.at.sources):  # it has been explaining that
                forget(f, i, 1, f.prior[i])
                f.x[i] = 0.0
            seek_heading(f, True)
            found.heading_disputed, found.reverses = True, found.reverses or found.heading_by_course
        elif h.far_lead < -DECISIVE:
            end_search(f)
            found.heading_shown = True
        return
    sure = h.variance < _HEADING_FOUND**2 + h.mounting
    if sure or h.lead > _BETTER_HEADING:
        turn = take_best_heading(f, h)
        found.first_turn += 0.0 if found.first_heading_found else turn
        weigh_headings(f, h, excess)
    if sure:
        h.variance += h.mounting
        admit_heading_error(f, h)
        if f.has_gyro:  # the evidence is some seconds old, and a bias has turned the heading since
            age = min(SEARCH_REMEMBERS, 0.5 * h.seconds)
            shear(f, ATTITUDE, f.at.gyro_bias, (ZERO, ZERO, scale(-age, rotation_of(f)[2])))
        end_search(f)
        note_reset(f, HEADING_FOUND)
        found.heading_known = found.first_heading_found = True
        found.heading_shown, found.heading_disputed = found.heading_disputed or not h.backing, False
        found.heading_by_course = h.backing > 0.0
        check_heading(f, True)
