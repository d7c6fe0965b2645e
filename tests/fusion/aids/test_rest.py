"""Steady readings are a rest only if the velocity is zero, and a bias only if the body does not turn."""

import numpy as np
import pytest

from arraynav.hil import motions
from arraynav.hil.motions import X, Y, Z, move, turn
from arraynav.hil.signals import TIME, ramp, sine, step
from support.everyday import WITH_AND_WITHOUT_GYROS, WITH_GYROS, Trip, between


@WITH_AND_WITHOUT_GYROS
@pytest.mark.parametrize("speed", [1.2, -1.8])
def test_a_lift_ride_ends_on_its_floor(layout, speed):
    trip = Trip(move(Z, speed * (ramp(10, 2.5) - ramp(30, 2.5))), 45, layout).go()
    assert trip.error[-1] < 0.02 * abs(20 * speed) and trip.covered
    assert trip.false_rest_s < 0.3 and trip.at_rest[trip.t > 34].all()


@WITH_AND_WITHOUT_GYROS
def test_a_creep_goes_on_at_its_speed(layout):
    trip = Trip(move(X, 0.25 * ramp(15, 2)), 75, layout).go()
    assert trip.error[-1] < 0.15 * trip.truth.position[-1, 0] and trip.covered and trip.false_rest_s < 0.3


@WITH_GYROS
def test_a_long_even_push_is_no_rest_and_no_tilt(layout):
    trip = Trip(move(X, 0.1 * TIME * ramp(10, 2)), 40, layout).go()
    assert trip.error[-1] < 0.2 * trip.truth.position[-1, 0] and trip.covered and trip.false_rest_s < 0.3


@WITH_GYROS
@pytest.mark.parametrize("axis", [Z, Y])
@pytest.mark.parametrize("dps", [0.5, 1.5])
def test_a_slow_turn_after_a_rest_is_no_bias(layout, axis, dps):
    trip = Trip(turn(axis, np.radians(dps) * (ramp(12, 1) - ramp(52, 1))), 60, layout).go()
    assert np.degrees(np.linalg.norm(trip.attitude_error(trip.poses)[-1])) < 0.03 * 40 * dps + 0.2
    assert trip.error.max() < 0.2 and not trip.at_rest[(trip.t > 14) & (trip.t < 52)].any()


@WITH_GYROS
@pytest.mark.parametrize(("hz", "size"), [(21.0, 1.0), (31.25, 0.5), (13.0, 1.5)])
def test_an_idling_engine_is_a_rest(layout, hz, size):
    trip = Trip(motions.rest(), 30, layout, rate_hz=200)
    quiet = trip.go().tilt_deg[-1]  # what the accelerometers' bias leaves
    trip.vibrate(size * np.sin(2 * np.pi * hz * trip.t[:, None] + np.arange(6))).go()
    assert trip.error.max() < 0.3 and trip.tilt_deg[trip.t > 5].max() < quiet + 0.1
    assert trip.at_rest[trip.t > 5].mean() > 0.9


@WITH_GYROS
@pytest.mark.parametrize("dps", [(7, -3, 0), (0, 0, 6), (-4, 5, 9)])
def test_gravity_that_stands_still_shows_a_bias_however_large(layout, dps):
    trip = Trip(motions.rest(), 20, layout)
    quiet = trip.go().tilt_deg[-1]
    trip.readings[:, 3:] += np.radians(dps)[:, None]
    trip.go()
    assert (
        trip.error.max() < 0.1 and trip.tilt_deg[trip.t > 3].max() < quiet + 0.1 and trip.heading_deg[-1] < 1
    )
    assert trip.resets == {"bias_too_large": 1}


@WITH_GYROS
def test_a_bias_that_jumps_about_a_level_axis_is_found_again(layout):
    trip = Trip(motions.rest(), 30, layout)
    trip.readings[1000:, 3] += np.radians(3)
    trip.go()
    assert trip.at_rest[-500:].all() and trip.tilt_deg[-1] < 0.6 and trip.resets["bias_too_large"] >= 1


@WITH_GYROS
@pytest.mark.parametrize("roughness", [0.0, 0.1])
def test_a_cruise_without_fixes_is_no_rest(layout, roughness):
    trip = Trip(move(X, 14 * ramp(8, 8) + sine(2.0, 0.03) * step(16, 8)), 110, layout).on_a_road(roughness)
    trip.go(between(trip.fixes(100, 1.0), 40, 100, lambda *_: None))
    assert trip.false_rest_s < 0.3 and trip.covered and trip.error[-1] < 4


@WITH_GYROS
def test_stops_are_found_with_coarse_fixes(layout):
    trip = Trip(motions.vehicle(stop=15, go=35), 150, layout).on_a_road()
    trip.go(trip.fixes(100, 3.0))
    assert trip.at_rest[trip.speed < 0.01].mean() > 0.9 and trip.false_rest_s < 0.3 and trip.covered


@WITH_GYROS
def test_turns_are_not_learnt_as_bias_with_zero_velocity_off(layout):
    trip = Trip(move(X, 12 * ramp(8, 8)) + turn(Z, 0.01 * ramp(30, 2)), 90, layout).on_a_road(0.03)
    trip.go(trip.fixes(100, 1.0), zero_velocity=False)
    assert trip.heading_deg[-1] < 4 and trip.false_rest_s < 0.3


def test_a_rest_that_fixes_refute_is_taken_back_with_its_reason():
    trip = Trip(move(X, 1.0 * TIME), 40)
    trip.go(trip.fixes(100, 1.0)[3:])
    assert trip.resets["rest_taken_back"] == 1 and not trip.at_rest[trip.t > 15].any()
    assert trip.poses["velocity"][-1, 0] == pytest.approx(1.0, abs=0.3) and trip.covered
