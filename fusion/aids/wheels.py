"""A body on wheels, whose axle moves neither sideways nor up.

The filter finds how the IMU is turned in the vehicle, where the axle is, and how tyres and springs give: the
vehicle slips outward in proportion to the sideways force, and dives in proportion to the forward one.
"""

import math

from arraynav.fusion.aids.rest_state import Resting
from arraynav.fusion.aids.sources import OwnState
from arraynav.fusion.aids.travel import vehicle_axes, velocity_in_body
from arraynav.fusion.core.delay_buffer import look_back, motion_between
from arraynav.fusion.core.error_state import estimate, latest
from arraynav.fusion.core.heading_search import heading_doubt
from arraynav.fusion.core.kalman import correct, innovate, surprise, term, variances
from arraynav.fusion.core.layout import VELOCITY
from arraynav.fusion.core.modes.giving_way import turn_to_course
from arraynav.fusion.core.modes.heading import judge_heading
from arraynav.fusion.core.modes.state import AIDED_FOR, DECISIVE, is_seeking
from arraynav.fusion.core.window import FORCE_AXES, block_at
from arraynav.fusion.maths.algebra import (
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    apply_transposed,
    cross,
    dot,
    even,
    matmul,
    mix,
    scale,
    skew,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.records import Vector
from arraynav.fusion.maths.so3 import left_jacobian

_USUAL_SLIP = 0.005  # radians for each m/s2
MOUNTING = (
    OwnState("pitch", 0.15, 2e-5),  # radians: within 20 degrees, and a load shifts it
    OwnState("yaw", 0.15, 1e-5),
    OwnState("axle_x", 1.0),  # metres from where it is stated to be
    OwnState("axle_z", 0.5),
    OwnState("slip", _USUAL_SLIP),
    OwnState("dive", 0.003),
)
_PITCH, _YAW, _AXLE_X, _AXLE_Z, _SLIP, _DIVE = range(len(MOUNTING))

# What those leave unexplained:
_GIVE = 0.02  # m/s
_WANDER = 0.002  # radians between the vehicle and its course
_PIVOT = 0.15  # metres by which the centre of a turn moves, as it does when steering by skidding
_PITCH_CENTRE = 1.0  # metres between the axle and the point about which the body rocks
_LIMIT = 4.0  # m/s2 of sideways force, at which a tyre's slip has doubled
_BUMP = 0.1  # seconds for which a bump's upward acceleration lasts
_LASTS = 1.0  # seconds, for all of these
_SKIDS = 6.0  # squared deviations: a larger innovation counts for less,
_SKID_MEMORY = 1.0  # and so do those of the next seconds

_ASKEW = 0.6  # radians: an IMU that seems turned further in its vehicle has a wrong heading
_SLOW = 1.0  # m/s
_KNOWN_SPEED = 2.0  # m/s: while the heading is sought, a velocity less sure than this has no direction
_BACKING_SPEED = 2.0  # m/s, and
_BACKING_WAY = 1.5  # metres: each adds one squared deviation against the travel's being in reverse


class Wheels:
    axle: Vector  # from the array's centre
    skidding: float  # the recent innovations, over `_SKIDS`
    travelled: float  # metres, since the heading was last known


class Wheeled(Resting):
    wheels: Wheels


@compiled
def measure_wheels(
    f: Wheeled, attitude: Mat, delta_v: Vec, age: float, rate: Vec, force: Vec, lean: float
) -> float:
    """The axle's sideways and upward speed, `age` seconds ago, are zero. Returns the forward speed."""
    first, axes = f.at.mounting, vehicle_axes(f)
    arm = add(vec_at(f.wheels.axle, 0), (f.x[first + _AXLE_X], 0.0, f.x[first + _AXLE_Z]))
    forward, push = axes[0], apply(axes, force)
    # The rows of the constraint lean by the slip and the dive.
    left = mix(1.0, axes[1], f.x[first + _SLIP] * push[1], forward)
    up = mix(1.0, axes[2], f.x[first + _DIVE] * push[0], forward)
    x, y, z = sub(estimate(f, VELOCITY), delta_v)
    in_body = add(apply_transposed(attitude, (x, y, z + f.gravity * age)), cross(rate, arm))
    moving, aside = apply(axes, in_body), apply((ZERO, left, up), in_body)
    # At speed, the constraint is on the course alone. Otherwise each bump would be met by slowing down.
    k = -lean * moving[0] / (moving[0] ** 2 + _SLOW**2 + 9.0 * max(variances(f, VELOCITY)))
    rows = ZERO, mix(1.0, left, k * aside[1], forward), mix(1.0, up, k * aside[2], forward)
    velocity_in_body(f, rows, attitude, delta_v, age, rate, arm)
    turns = matmul(skew(scale(-1.0, moving)), left_jacobian((0.0, f.x[first + _PITCH], f.x[first + _YAW])))
    swing = matmul((ZERO, left, up), skew(rate))
    if is_seeking(f.findings):
        # These need the forward speed, which differs for each heading that is weighed. They would favour one.
        turns, moving = (ZERO, ZERO, ZERO), ZERO
    term(f, first, (ZERO, (turns[1][1], turns[1][2], swing[1][0]), (turns[2][1], turns[2][2], swing[2][0])))
    term(
        f, first + 3, (ZERO, (swing[1][2], push[1] * moving[0], 0.0), (swing[2][2], 0.0, push[0] * moving[0]))
    )
    innovate(f, scale(-1.0, aside))
    return moving[0]


@entry
def keep_to_wheels(f: Wheeled) -> None:
    """When a block has closed, for the middle of that block."""
    w, block, seeking = f.wheels, block_at(f.window, 1), is_seeking(f.findings)
    known, delta_v, _, attitude = look_back(f, 0.5 * block.seconds)
    spanned, rate, _ = motion_between(f, block.seconds, 0.0)
    unsure = max(variances(f, VELOCITY)[:2])
    if (
        f.modes.aligning
        or f.rest.still_for
        or not (known and spanned)
        or (seeking and unsure > _KNOWN_SPEED**2)
    ):
        return
    force = sub(vec_at(f.window.mean, FORCE_AXES), estimate(f, f.at.accel_bias))
    speed = measure_wheels(f, attitude, delta_v, 0.5 * block.seconds, rate, force, 0.0 if seeking else 1.0)
    speed2 = dot(latest(f, VELOCITY), latest(f, VELOCITY)) if seeking else speed * speed
    noise = _looseness(f, speed2, rate, force)
    # The Jacobian has the estimate's speed, and so misses what the speed's error and the mounting's make.
    mounting = max(variances(f, f.at.mounting)[:2])
    noise = mix(1.0, noise, unsure + (speed2 if seeking else 0.0), even(mounting))
    distance = surprise(f, add(noise, ZERO if f.findings.heading_shown else heading_doubt(f, f.search)))
    w.skidding = max(distance / _SKIDS, w.skidding * (1.0 - block.seconds / _SKID_MEMORY))
    correct(f, scale(max(1.0, w.skidding) ** 2 * max(1.0, _LASTS / block.seconds), noise))
    f.self_aided = True

    w.travelled = w.travelled + math.sqrt(max(0.0, speed2 - 4.0 * unsure)) * block.seconds if seeking else 0.0
    if seeking and not f.findings.reverses:
        surely2 = max(0.0, speed2 - 4.0 * unsure)
        f.search.backing = min(surely2 / _BACKING_SPEED**2 + w.travelled / _BACKING_WAY, DECISIVE)
    if seeking:
        f.search.mounting = 2.0 * variances(f, f.at.mounting)[_YAW]
    askew = not seeking and abs(latest(f, f.at.mounting)[_YAW]) > _ASKEW
    if askew and f.modes.since_world < AIDED_FOR:
        turn_to_course(f, f.at.mounting + _YAW)
    elif not f.findings.heading_shown:
        judge_heading(f, 1.0)


@compiled
def _looseness(f: Wheeled, speed2: float, rate: Vec, force: Vec) -> Vec:
    """The variances of the sideways and the upward speed, as the last two of three."""
    both = _GIVE**2 + _WANDER**2 * speed2
    sideways = apply(vehicle_axes(f), force)[1]
    skid = _USUAL_SLIP * sideways * (sideways / _LIMIT) ** 2
    bumps = (_PITCH_CENTRE * rate[1]) ** 2 + _BUMP**2 * f.window.sway[FORCE_AXES + 2]
    return 1.0, both + (_PIVOT * rate[2]) ** 2 + skid * skid * speed2, both + bumps
