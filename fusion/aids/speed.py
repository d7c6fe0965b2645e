"""The forward speed, as wheels give it: signed, and with a scale that the filter finds."""

from arraynav.fusion.aids.position import Positioned
from arraynav.fusion.aids.sources import UNUSED, Kind, OwnState, at_its_time, own_term, track_of
from arraynav.fusion.aids.travel import give_way_in_axes, point_in_body, vehicle_axes, witness_velocity
from arraynav.fusion.core.kalman import innovate
from arraynav.fusion.core.layout import VELOCITY
from arraynav.fusion.maths.algebra import ZERO, Mat, apply, mat_at, scale, sub, vec_at
from arraynav.fusion.maths.jit import compiled, entry

_SCALE = OwnState("scale", 0.03, 2e-5)  # tyres wear, warm up and are not the size that the maker assumed
_CREEP = 0.003  # of the speed, for each m/s2 of driving or braking: how a tyre slips before it skids
_GIVE = 0.02  # m/s: what suspension and play add between the wheels and the IMU
_LASTS = 0.5  # seconds, for both


@compiled
def _forward(f: Positioned) -> Mat:
    """In the world, as the first row."""
    return apply(mat_at(f.in_hand.attitude, 0, 0), vehicle_axes(f)[0]), ZERO, ZERO


@entry
def predict_speed(f: Positioned) -> None:
    m, state, axes = f.in_hand, track_of(f).first, vehicle_axes(f)
    if f.modes.aligning:
        m.verdict = UNUSED
        return
    # The mounting's errors turn next to nothing into the forward speed, so they have no term.
    gain = 1.0 + f.x[state]
    velocity, slope = point_in_body(f, (scale(gain, axes[0]), ZERO, ZERO))
    predicted = at_its_time(f, velocity, slope)
    own_term(f, state, scale(1.0 / gain, predicted))
    innovate(f, sub(vec_at(m.value, 0), predicted))
    m.lasting[0], m.lasts = _GIVE**2 + (_CREEP * predicted[0] * slope[0]) ** 2, _LASTS
    witness_velocity(f, _forward(f))


@entry
def give_way_to_speed(f: Positioned) -> None:
    give_way_in_axes(f, _forward(f))


KIND = Kind("speed", 1, VELOCITY, predict_speed, give_way_to_speed, (_SCALE,))
