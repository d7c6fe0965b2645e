"""Levelling at the start, after a long hole, and when the estimate is lost."""

from arraynav.fusion.core.error_state import estimate, latest, stated_variances
from arraynav.fusion.core.heading_search import begin_search
from arraynav.fusion.core.holes import missed_turn
from arraynav.fusion.core.kalman import clear_noises, forget, predict, shear, variance_of, widen
from arraynav.fusion.core.layout import ANY_HEADING, ATTITUDE, HEADING, POSITION, VELOCITY
from arraynav.fusion.core.levelling import (
    LEVELLING_S,
    TILT_IN_MOTION,
    begin_levelling,
    hand_over,
    level,
    saw_gravity,
)
from arraynav.fusion.core.modes.heading import seek_heading
from arraynav.fusion.core.modes.reasons import LONG_HOLE, TILT_LOST, UNSOUND
from arraynav.fusion.core.modes.state import (
    ANY_SPEED,
    LINEAR_TILT,
    WALKING,
    Navigating,
    note_reset,
    tilt_variance,
)
from arraynav.fusion.core.window import BLOCK_S, spoil
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    Vec,
    dot,
    even,
    mat_scale,
    mix,
    put_mat,
    put_vec,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled
from arraynav.fusion.maths.so3 import rotation

_UNSEEN_ACCELERATION = 3.0  # m/s2, while the filter is not navigating
_UNSEEN_RATE = 1.0  # rad/s, likewise
_COASTS_FOR = 2.0  # seconds for which a velocity is carried into a long hole
_LOST_TILT = 1.0  # radians of deviation
_LOST_SPEED = 1e4  # m/s
_FORGOTTEN = 60.0  # seconds: starting over is like a hole of this length


@compiled
def level_afresh(f: Navigating, gap: float) -> None:
    """Keep heading, velocity, position and biases, less sure by what `gap` seconds unseen may have done."""
    m, velocity = f.modes, latest(f, VELOCITY)
    speed2, doubt2 = dot(velocity, velocity), max(stated_variances(f, VELOCITY))
    gained2 = min(_UNSEEN_ACCELERATION * gap, ANY_SPEED) ** 2
    if m.overloaded or gap > _COASTS_FOR:
        doubt2 += speed2
    doubt2 = min(max(doubt2, WALKING**2) + gained2, (3.0 * ANY_SPEED) ** 2)
    moved = mix(1.0, latest(f, POSITION), min(gap, _COASTS_FOR), velocity)
    position = max(stated_variances(f, POSITION)) + 0.5 * doubt2 * gap**2
    forget(f, HEADING, 1, min(variance_of(f, HEADING) + (_UNSEEN_RATE * gap) ** 2, ANY_HEADING))
    forget(f, ATTITUDE, 2, TILT_IN_MOTION**2)
    forget(f, VELOCITY, 3, doubt2)
    forget(f, POSITION, 3, position)
    put_vec(f.x, POSITION, moved)
    put_vec(f.x, VELOCITY, velocity if doubt2 < speed2 < (3.0 * ANY_SPEED) ** 2 else ZERO)
    begin_levelling(f, f.levelling)
    m.aligning, m.resting, m.standing, m.tilting, m.overloaded = True, False, False, 0.0, False
    if f.searching:
        begin_search(f, f.search, True)


@compiled
def align(f: Navigating, w: Vec, dt: float) -> None:
    """One frame of levelling, at the rate `w`. Without a tilt, the velocity can only be held."""
    a = f.levelling
    level(f, a, w, dt)
    clear_noises(f)
    if f.findings.anchored or not a.first:
        put_vec(f.x, POSITION, mix(1.0, estimate(f, POSITION), dt, estimate(f, VELOCITY)))
        shear(f, POSITION, VELOCITY, mat_scale(dt, IDENTITY))
        widen(f, VELOCITY, even(_UNSEEN_ACCELERATION**2 * LEVELLING_S * dt))
    predict(f)


@compiled
def finish_aligning(f: Navigating) -> bool:
    """Start to navigate, if gravity has been seen for long enough. Returns whether that is now."""
    if not f.modes.aligning or f.levelling.elapsed < LEVELLING_S:
        return False
    if not saw_gravity(f, f.levelling):
        level_afresh(f, 0.0)
        return False
    hand_over(f, f.levelling)
    f.modes.aligning = False
    return True


@compiled
def meet_hole(f: Navigating, missing: float) -> bool:
    """Returns whether the motion can be carried across so many missing seconds."""
    f.modes.resting &= missing < BLOCK_S
    if missed_turn(f, missing) < LINEAR_TILT**2 and not (f.modes.aligning and missing > LEVELLING_S):
        return True
    if not f.modes.aligning:
        note_reset(f, LONG_HOLE)
    level_afresh(f, missing)
    spoil(f.window)
    return False


@compiled
def check_tilt(f: Navigating) -> None:
    velocity = estimate(f, VELOCITY)
    if tilt_variance(f) > _LOST_TILT**2 or dot(velocity, velocity) > _LOST_SPEED**2:
        note_reset(f, TILT_LOST)
        level_afresh(f, 0.0)


@compiled
def renew(f: Navigating) -> None:
    for i in range(len(f.words)):
        f.words[i] = f.words_at_start[i]
    f.findings.positions_set += 1


@compiled
def start_over(f: Navigating) -> None:
    """Put the filter back as it was set up, at the last pose that was published."""
    renew(f)
    q = f.last_orientation
    put_mat(f.world_from_body, 0, 0, rotation((q[0], q[1], q[2], q[3])))
    put_vec(f.x, POSITION, vec_at(f.last_position, 0))
    f.levelling.first = False
    note_reset(f, UNSOUND)
    level_afresh(f, _FORGOTTEN)
    if f.findings.oriented:
        seek_heading(f, True)
