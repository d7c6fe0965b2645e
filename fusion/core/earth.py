"""A round Earth that turns.

The filter's axes stay level under the body, so all else in the filter may take gravity to be along z. After
each step they roll on to the new position by the least rotation from the world's, which is smooth at the
poles too. Measurements come in, and poses go out, through `f.ground`.
"""

import math

from arraynav.fusion.core.error_state import estimate, turn_world, world_point
from arraynav.fusion.core.heading_search import add_turning
from arraynav.fusion.core.kalman import shear, widen
from arraynav.fusion.core.layout import ATTITUDE, POSITION, VELOCITY
from arraynav.fusion.core.modes.state import Navigating
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    Mat,
    Vec,
    add,
    apply,
    apply_transposed,
    cross,
    diagonal,
    dot,
    even,
    mat_at,
    matmul,
    mix,
    norm,
    put_mat,
    put_vec,
    scale,
    skew,
    sub,
    transpose,
    vec_at,
)
from arraynav.fusion.maths.ellipsoid import (
    EARTH_RATE,
    RADIUS,
    earth_centred,
    local_axes,
    normal_gravity,
    vertical_at,
)
from arraynav.fusion.maths.jit import compiled, entry
from arraynav.fusion.maths.records import Matrix, Vector
from arraynav.fusion.maths.so3 import exp_so3, levelling

_LOWEST, _HIGHEST = -1e5, 1e6  # metres: an estimate beyond these has lost all meaning, and is not followed
_ABRUPT = 0.1  # of the Earth's rate: a larger change in one step is new knowledge, not travel


class Earth:
    geodetic: Vector  # the origin, as it was given,
    origin: Vector  # and in the Earth's axes
    world_from_earth: Matrix
    normal: bool  # whether gravity follows the place
    placed: bool  # whether the ground has been laid for this origin


class OnEarth(Navigating):
    earth: Earth


def set_origin(earth: Earth, origin: Vec) -> None:
    """Latitude and longitude in degrees, and the height."""
    latitude, longitude = math.radians(origin[0]), math.radians(origin[1])
    earth.origin[:] = earth_centred(latitude, longitude, origin[2])
    earth.world_from_earth[:] = local_axes(latitude, longitude)
    earth.geodetic[:], earth.placed = origin, False


@entry
def follow_earth(f: OnEarth) -> None:
    """At the end of each tick."""
    e, ground = f.earth, f.ground
    place, axes = world_point(ground, estimate(f, POSITION)), mat_at(e.world_from_earth, 0, 0)
    up, height = vertical_at(add(vec_at(e.origin, 0), apply_transposed(axes, place)))
    if not _LOWEST < height < _HIGHEST:
        return
    level_from_world = exp_so3(levelling(apply(axes, up)))
    # A position that was set, and not reached, leaves the attitude as it is to the local level.
    reached = ground.round and e.placed and not f.broken
    transport = matmul(level_from_world, mat_at(ground.world_from_level, 0, 0)) if reached else IDENTITY
    if f.dt > 0.0 and not f.modes.aligning:
        _turn_with_earth(f, transport)

    ground.round = e.placed = True
    put_mat(ground.world_from_level, 0, 0, transpose(level_from_world))
    put_vec(ground.anchor, 0, place)
    put_vec(ground.flat_anchor, 0, estimate(f, POSITION))
    x, y, z = apply(level_from_world, scale(EARTH_RATE, transpose(axes)[2]))
    ground.east = math.atan2(-x, y)
    _set_rate(f, (x, y, z) if f.findings.oriented or f.findings.heading_known else (0.0, 0.0, z))
    if e.normal:
        f.gravity = normal_gravity(up[2], height)


@compiled
def _turn_with_earth(f: OnEarth, transport: Mat) -> None:
    """What the step on a flat and still Earth left out."""
    dt, rate, velocity = f.dt, vec_at(f.ground.rate, 0), estimate(f, VELOCITY)
    gained = vec_at(f.delta_v, 0)
    mean = mix(1.0, velocity, -0.5, (gained[0], gained[1], gained[2] - f.gravity * dt))
    # Coriolis, the axes' turn during the step, and gravity's lean at its middle.
    change = cross(rate, mix(-2.0 * dt, mean, -0.5 * dt, gained))
    change = mix(1.0, change, -0.5 * f.gravity * dt * dt / RADIUS, (mean[0], mean[1], 0.0))
    put_vec(f.x, VELOCITY, apply(transport, add(velocity, change)))
    turn_world(f, matmul(transport, exp_so3(scale(-dt, rate))))
    if f.searching:
        add_turning(f, ATTITUDE, -dt, rate)
    lean = f.gravity * dt / RADIUS
    shear(f, ATTITUDE, ATTITUDE, skew(scale(-dt, rate)))
    shear(f, VELOCITY, VELOCITY, skew(scale(-2.0 * dt, rate)))
    # Gravity's change with height is left out, or a height that nothing measures would be read from it.
    shear(f, VELOCITY, POSITION, diagonal((-lean, -lean, 0.0)))


@compiled
def _set_rate(f: OnEarth, rate: Vec) -> None:
    change = sub(rate, vec_at(f.ground.rate, 0))
    if f.has_gyro and not f.levelling.first and norm(change) > _ABRUPT * EARTH_RATE:
        widen(f, f.at.gyro_bias, even(dot(change, change)))  # until now, it has passed for bias
    put_vec(f.ground.rate, 0, rate)
