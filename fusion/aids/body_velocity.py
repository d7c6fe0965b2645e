"""The velocity of a point of the body, in the body's axes, as odometry or optical flow gives it."""

from arraynav.fusion.aids.position import Positioned
from arraynav.fusion.aids.sources import UNUSED, Kind, at_its_time
from arraynav.fusion.aids.travel import give_way_in_axes, point_in_body, witness_velocity
from arraynav.fusion.core.kalman import innovate
from arraynav.fusion.core.layout import VELOCITY
from arraynav.fusion.maths.algebra import IDENTITY, mat_at, sub, transpose, vec_at
from arraynav.fusion.maths.jit import entry


@entry
def predict_body_velocity(f: Positioned) -> None:
    if f.modes.aligning:
        f.in_hand.verdict = UNUSED
        return
    velocity, slope = point_in_body(f, IDENTITY)
    innovate(f, sub(vec_at(f.in_hand.value, 0), at_its_time(f, velocity, slope)))
    witness_velocity(f, transpose(mat_at(f.in_hand.attitude, 0, 0)))


@entry
def give_way_to_body_velocity(f: Positioned) -> None:
    give_way_in_axes(f, transpose(mat_at(f.in_hand.attitude, 0, 0)))


KIND = Kind("body_velocity", 3, VELOCITY, predict_body_velocity, give_way_to_body_velocity)
