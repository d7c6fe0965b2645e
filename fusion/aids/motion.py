"""What is known of the motion: that it stays in one area, or that it is a foot's."""

from arraynav.fusion.aids.rest import measure_velocity
from arraynav.fusion.core.error_state import estimate
from arraynav.fusion.core.kalman import correct, innovate, surprise, term
from arraynav.fusion.core.layout import POSITION
from arraynav.fusion.maths.algebra import IDENTITY, dot, norm, put_vec, sub, vec_at
from arraynav.fusion.maths.jit import Record, compiled
from arraynav.fusion.maths.records import Vector

FREE, BOUNDED, FOOT = range(3)

_LEAST_REACH = 0.15  # metres
_EXCURSION = 1.0  # seconds for which the body stays on one side of the centre
_AIDED_FOR = 2.0  # seconds after a fix
_REACH_MEMORY = 5.0  # seconds

_STANCE_RATE = 1.2  # rad/s
_STANCE_FORCE = 1.5  # m/s2 from gravity
_STANCE_SETTLES = 0.04  # seconds
_STANCE_SPEED = 0.01  # m/s as a mean over one second: a foot on the ground still rolls and gives
_SWING_SPEED = 0.25  # m/s; an estimate surely past this is in the air, whatever the readings
_LONGEST_SWING = 3.0  # seconds


class MotionState:
    kind: int
    centre: Vector
    reach2: float  # the recent mean square distance from the centre, on one axis
    standing_for: float
    swinging_for: float
    stance: bool


@compiled
def take_motion(f: Record, dt: float) -> None:
    if f.motion.kind == BOUNDED:
        _stay_near(f, dt)
    elif f.motion.kind == FOOT:
        _stand(f, dt)


@compiled
def recentre(f: Record) -> None:
    put_vec(f.motion.centre, 0, estimate(f, POSITION))


@compiled
def _stay_near(f: Record, dt: float) -> None:
    """Measure the position to be where it was last known, as loosely as the body strays from there.

    A tilt would make the position run away as the square of time, so this holds the tilt.
    """
    m = f.motion
    if f.fixes.since_accepted < _AIDED_FOR or f.rest.at_rest:
        recentre(f)
        return
    away = sub(vec_at(m.centre, 0), estimate(f, POSITION))
    m.reach2 += (dot(away, away) / 3.0 - m.reach2) * min(1.0, dt / _REACH_MEMORY)
    variance = (_LEAST_REACH**2 + min(m.reach2, 25.0)) * _EXCURSION / dt
    term(f, POSITION, IDENTITY)
    innovate(f, away)
    correct(f, (variance, variance, variance))


@compiled
def _stand(f: Record, dt: float) -> None:
    """Find each stance, and take its zero velocity."""
    m = f.motion
    quiet = (
        norm(vec_at(f.rate, 0)) < _STANCE_RATE and abs(norm(vec_at(f.force, 0)) - f.gravity) < _STANCE_FORCE
    )
    m.standing_for = m.standing_for + dt if quiet else 0.0
    m.stance = m.standing_for > _STANCE_SETTLES
    if m.stance and not f.rest.at_rest:
        measure_velocity(f)
        floor = _SWING_SPEED**2
        m.stance = surprise(f, (floor, floor, floor)) < 16.0 or m.swinging_for > _LONGEST_SWING
        if m.stance:
            variance = _STANCE_SPEED**2 / dt
            correct(f, (variance, variance, variance))
            f.self_aided = True
    m.swinging_for = 0.0 if m.stance else m.swinging_for + dt
