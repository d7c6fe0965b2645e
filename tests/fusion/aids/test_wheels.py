import numpy as np
import pytest

from arraynav.hil import motions
from arraynav.hil.signals import TIME, ramp, step
from support.aided import Aided, facing


@pytest.mark.parametrize(("layout", "pitch", "yaw"), [("one", 12, -15), ("four", -5, 7)])
def test_the_mounting_is_found_and_an_outage_costs_a_fraction(layout, pitch, yaw):
    trip = Aided(facing(200, motions.vehicle(go=200), pitch, yaw), 130, layout).on_a_road()
    fixes = trip.feed("position", 1, 0.5).without(100)
    free = trip.go(fixes).error[-1]
    trip.go(fixes, motion="wheeled")
    mounting = {name: np.degrees(found["value"]) for name, found in trip.navigator.mounting.items()}
    assert (mounting["pitch"], mounting["yaw"]) == pytest.approx((pitch, yaw), abs=1.0)
    assert trip.error[-1] < min(3.0, free / 2) and trip.covered and not trip.false_rest_s


@pytest.mark.parametrize("heading", [10, 100, 190, 280])
@pytest.mark.parametrize(
    ("speed", "std", "within_s"), [(25.0, 1.0, 6), (0.5, 0.02, 50)], ids=["car", "rover"]
)
def test_straight_travel_gives_the_heading(heading, speed, std, within_s):
    trip = Aided(facing(heading, motions.move(motions.X, TIME * speed)), 60).on_a_road()
    trip.go(trip.feed("position", 1, std), motion="wheeled")
    # Straight travel cannot tell the heading from the IMU's mounting, which may be 20 degrees off.
    assert 0 < trip.heading_known_s < within_s and trip.heading_deg[trip.t > within_s].max() < 20
    assert (trip.heading_deg < 3.5 * np.degrees(trip.poses["orientation_std"][:, 2]))[trip.t > 1].all()


@pytest.mark.parametrize("heading", [30, 210])
def test_backing_away_from_a_rest_is_not_taken_for_driving_forward(heading):
    trip = Aided(facing(heading, motions.move(motions.X, ramp(5, 2) * -1.5)), 40).on_a_road()
    trip.go(trip.feed("position", 1, 0.3), motion="wheeled")
    assert trip.heading_known_s < 20 and trip.heading_deg[trip.t > 20].max() < 10


def test_a_skid_loosens_the_constraint():
    slide = motions.turn(motions.Z, (step(70, 1) - step(73, 1)) * 0.5)
    trip = Aided(motions.vehicle(go=200) + slide, 85).on_a_road()
    trip.go(trip.feed("position", 1, 0.5).without(68), motion="wheeled")
    assert trip.error[-1] < 5 and trip.heading_deg[-1] < 3 and trip.covered


def test_a_rover_that_turns_on_the_spot_reckons_from_its_speed():
    legs = motions.move(motions.X, step(5, 12) * 5.0) + motions.move(motions.Y, step(25, 12) * 5.0)
    trip = Aided(legs + motions.turn(motions.Z, step(18, 5) * (np.pi / 2)), 45).on_a_road()
    trip.go(trip.feed("speed", 20, 0.02), motion="wheeled", axle=(0.0, 0.0, -0.2))
    assert trip.error.max() < 0.4 and trip.covered


@pytest.mark.parametrize("seed", [3, 4])
def test_slow_travel_is_never_surely_taken_for_backing(seed):
    trip = Aided(facing(31 * seed + 7, motions.move(motions.X, TIME * 0.5)), 60, seed=seed).on_a_road()
    trip.go(trip.feed("position", 1, 0.02), motion="wheeled")
    assert (trip.heading_deg < 4 * np.degrees(trip.poses["orientation_std"][:, 2]))[trip.t > 1].all()
