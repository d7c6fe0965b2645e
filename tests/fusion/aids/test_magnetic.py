import math

import numpy as np
import pytest

from arraynav.fusion import Measurement
from arraynav.hil import motions
from arraynav.hil.signals import TIME
from support.aided import Aided, facing
from support.filtering import rms


@pytest.fixture
def hand():
    return Aided(facing(-120, motions.tour(go=300)), 120)


def test_it_gives_the_heading_at_rest_with_the_declination_and_a_later_one():
    trip = Aided(facing(75, motions.rest()), 20)
    compass = trip.feed("magnetic", 20, 0.3, declination=0.2)
    assert trip.go(compass).heading_deg[trip.t > 3].max() < 1
    trip.go(
        compass.described(declination=0.0),
        orders=[Measurement("declination", "magnetic", 10**10, (0.2,), ())],
    )
    assert trip.heading_deg[trip.t > 12].max() < 1 and trip.heading_deg[900] == pytest.approx(
        math.degrees(0.2), abs=1
    )


@pytest.mark.parametrize("offset", [(2, -1, 1), (8, -6, 5), (-40, 25, 60), (300, -200, 100)])
def test_a_hard_iron_offset_of_any_size_is_found_as_the_body_turns(hand, offset):
    hand.go(hand.feed("magnetic", 20, 0.3, hard_iron=offset), motion="bounded")
    assert [hand.found("magnetic", f"hard_iron_{axis}") for axis in "xyz"] == pytest.approx(offset, abs=1.0)
    assert hand.heading_deg[hand.t > 80].max() < 3


def test_a_disturbed_field_is_rejected_and_never_tilts(hand):
    alone = hand.go(motion="bounded").tilt_deg
    compass = hand.feed("magnetic", 20, 0.3)
    hand.go(compass.changed(60, 75, lambda m: m + hand.random.normal((12, -9, 6), 4)), motion="bounded")
    assert hand.sources["magnetic"]["rejected"] > 250 and hand.heading_deg[hand.t > 10].max() < 2
    assert rms(hand.tilt_deg) < 1.1 * rms(alone)


def test_one_reading_changes_the_heading_and_nothing_else_of_the_pose():
    trip = Aided(motions.vehicle(), 20.03)
    compass = trip.feed("magnetic", 1, 0.3)
    plain, pushed = (
        trip.go(feed).poses[-1] for feed in (compass, compass.changed(20, 21, lambda m: m + 1.0))
    )
    turn = trip.attitude_error(trip.poses)[-1] - trip.attitude_error(trip.go(compass).poses)[-1]
    assert abs(turn[2]) > 1e-4 and np.abs(turn[:2]).max() < 0.02 * abs(turn[2])
    assert pushed["velocity"] == pytest.approx(plain["velocity"], abs=1e-9)


def test_a_magnet_that_is_attached_midway_is_learnt(hand):
    hand.go(
        hand.feed("magnetic", 20, 0.3).changed(50, 999, lambda m: m + np.array([20, 10, -15])),
        motion="bounded",
    )
    assert hand.resets["compass_changed"] >= 1 and hand.heading_deg[hand.t > 100].max() < 3


def test_wheels_and_fixes_overrule_an_uncalibrated_compass_on_a_straight_road():
    trip = Aided(facing(90, motions.move(motions.X, TIME * 20.0)), 40).on_a_road(0.3)
    trip.go(
        trip.feed("position", 1, 1.0),
        trip.feed("magnetic", 10, 0.3, hard_iron=(-15, 30, 0)),
        motion="wheeled",
    )
    assert trip.heading_deg[trip.t > 20].max() < 15 and trip.error[trip.t > 20].max() < 5
