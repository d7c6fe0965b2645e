"""The velocity of a point of the body, in the world, as a GNSS receiver gives it."""

from arraynav.fusion.aids.position import Positioned
from arraynav.fusion.aids.sources import (
    UNUSED,
    Kind,
    at_its_time,
    axes_used,
    innovate_in_world,
    past_velocity,
    track_of,
)
from arraynav.fusion.aids.travel import give_way_in_axes, witness_velocity
from arraynav.fusion.core.error_state import flat_vector, world_point
from arraynav.fusion.core.kalman import term
from arraynav.fusion.core.layout import ATTITUDE, VELOCITY
from arraynav.fusion.core.modes.heading import orient
from arraynav.fusion.maths.algebra import (
    IDENTITY,
    ZERO,
    add,
    apply,
    cross,
    diagonal,
    even,
    mat_at,
    matmul,
    skew,
    sub,
    vec_at,
)
from arraynav.fusion.maths.jit import entry


@entry
def predict_velocity(f: Positioned) -> None:
    m = f.in_hand
    if axes_used(m)[0] != axes_used(m)[1] and not f.findings.heading_known:
        m.verdict = UNUSED  # one level axis cannot be turned to another heading
        return
    if f.searching and axes_used(m)[0] == axes_used(m)[1]:  # its errors must be the same for every heading
        m.variance[0] = m.variance[1] = max(m.variance[0], m.variance[1])
    if axes_used(m)[0] and axes_used(m)[1]:
        orient(f)
    attitude, arm = mat_at(m.attitude, 0, 0), vec_at(track_of(f).lever_arm, 0)
    swing = apply(attitude, cross(vec_at(m.rate, 0), arm))
    term(f, VELOCITY, IDENTITY)
    term(f, ATTITUDE, skew(sub(vec_at(m.delta_v, 0), swing)))
    term(f, f.at.gyro_bias, matmul(attitude, skew(arm)))
    predicted = at_its_time(f, add(past_velocity(f), swing), vec_at(m.acceleration, 0))
    # An axis that is left out counts as predicted, so that the others can be turned to the local level.
    in_world = sub(world_point(f.ground, predicted), world_point(f.ground, ZERO))
    value = add(vec_at(m.value, 0), apply(diagonal(sub(even(1.0), axes_used(m))), in_world))
    innovate_in_world(f, flat_vector(f.ground, value), predicted, ZERO)
    witness_velocity(f, IDENTITY)


@entry
def give_way_to_velocity(f: Positioned) -> None:
    give_way_in_axes(f, IDENTITY)


KIND = Kind("velocity", 3, VELOCITY, predict_velocity, give_way_to_velocity)
