import numpy as np

from arraynav.fusion import Flag, Measurement
from arraynav.hil import motions
from support.aided import Aided, facing
from support.filtering import flagged, rms


def test_a_hand_keeps_its_tilt_for_ever_and_says_that_its_position_is_lost():
    trip = Aided(motions.tour(go=2000), 900, rate_hz=50).go()
    lost = flagged(trip.poses, Flag.POSITION_LOST)
    assert rms(trip.tilt_deg[trip.t > 600]) < 0.7 and np.abs(trip.poses["velocity"][trip.t > 30]).max() < 3
    assert not lost[trip.t < 6].any() and lost[trip.t > 60].all() and trip.covered
    assert trip.go(zero_velocity=False).error[-1] > 1e3


def test_a_coast_between_fixes_is_left_alone():
    trip = Aided(motions.vehicle(go=200), 130).on_a_road()
    trip.go(trip.feed("position", 1, 1.0).without(60, 120))
    assert "adrift" not in trip.resets and not flagged(trip.poses, Flag.POSITION_LOST).any()


def test_a_car_whose_first_fix_comes_minutes_late_is_covered_and_then_followed():
    trip = Aided(facing(100, motions.vehicle(go=400)), 260).on_a_road()
    trip.go(trip.feed("position", 1, 1.0).without(0, 180))
    lost = flagged(trip.poses, Flag.POSITION_LOST)
    assert lost[trip.t < 180][-1] and not lost[trip.t > 181].any() and not trip.false_rest_s
    assert trip.tilt_deg[lost].max() < 15 and trip.error[trip.t > 230].max() < 4 and trip.heading_deg[-1] < 5


def test_the_pose_can_be_set_and_started_afresh():
    orders = [
        Measurement("set_heading", "", 2 * 10**9, (np.pi / 2,), (0.01,)),
        Measurement("set_position", "", 2 * 10**9, (5.0, 6.0, 7.0), (0.1,)),
        Measurement("start_afresh", "", 13 * 10**9, (), ()),
    ]
    trip = Aided(motions.tour(stop=4, go=8), 15).go(orders=orders)
    x, y, z = trip.truth.position[1250]
    assert np.allclose(trip.poses["position"][1250], (5 - y, 6 + x, 7 + z), atol=0.2)
    assert np.abs(trip.poses["position"][-1]).max() < 0.01 and trip.tilt_deg[-1] < 0.5
    assert trip.resets["pose_set"] == 2 and trip.resets["started_afresh"] == 1
