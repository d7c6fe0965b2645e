"""Velocities, speeds, heights and headings."""

import math

import numpy as np
import pytest

from arraynav.fusion import Flag, LayoutError, Measurement, Navigator, Settings, Source
from arraynav.fusion.smoother import Smoother, _Memory
from arraynav.hil import motions
from arraynav.hil.signals import TIME, ramp, sine
from support.aided import Aided, facing
from support.filtering import all_finite, flagged, rms

ARM = (0.8, -0.3, 0.5)
STD = {
    "position": 0.05,
    "velocity": 0.05,
    "body_velocity": 0.05,
    "speed": 0.05,
    "height": 0.1,
    "heading": 0.005,
}


@pytest.fixture
def car():
    return Aided(facing(140, motions.vehicle(go=200)), 100).on_a_road()


@pytest.mark.parametrize("late_s", [0.0, 0.4])
def test_a_velocity_alone_holds_the_velocity_and_finds_the_heading(car, late_s):
    car.go(car.feed("velocity", 5, 0.05, lever_arm=ARM), late_s=late_s)
    assert rms(car.speed_error[car.t > 30]) < 0.07 and car.heading_deg[car.t > 30].max() < 2
    assert flagged(car.poses, Flag.UNAIDED).all() and not car.sources["velocity"]["rejected"]


def test_an_axis_that_is_left_out_is_not_taken_for_zero():
    trip = Aided(motions.vehicle() + motions.move(motions.Z, ramp(10, 3) * 1.5), 25).on_a_road()
    trip.go(trip.feed("velocity", 5, 0.05).changed(0, 99, lambda v: v * [1, 1, math.nan]))
    assert trip.speed_error[-1] < 0.3 and all_finite(trip.poses)
    assert (
        trip.sources["velocity"]["innovation"]["value"][2] is None and not trip.sources["velocity"]["invalid"]
    )


def test_a_body_velocity_reckons_the_track_with_no_fix():
    trip = Aided(motions.tour(go=100), 60)
    trip.go(trip.feed("body_velocity", 20, 0.02, lever_arm=ARM), late_s=0.2)
    assert trip.error.max() < 0.3 and trip.covered and not flagged(trip.poses, Flag.HEADING_UNKNOWN).any()


def test_a_speeds_scale_is_found_and_then_carries_an_outage(car):
    car.go(car.feed("position", 1, 0.5).without(70), car.feed("speed", 10, 0.1, scale=1.05), motion="wheeled")
    assert car.found("speed", "scale") == pytest.approx(0.05, abs=0.005)
    assert car.error[-1] < 2 and car.covered


@pytest.mark.parametrize("fault", ["slips", "sticks", "reads zero"])
@pytest.mark.parametrize("fixed", [True, False], ids=["fixes", "outage"])
def test_a_speed_that_slips_or_sticks_is_rejected(car, fault, fixed):
    speed = car.feed("speed", 10, 0.1)
    held = next(np.array(m.value) for m in speed.measurements if m.time_ns > 70e9)
    change, seconds = {
        "slips": (lambda v: v + 3, 3),
        "sticks": (lambda _: held, 15),
        "reads zero": (lambda v: 0 * v, 15),
    }[fault]
    car.go(
        car.feed("position", 1, 0.5).without(999 if fixed else 65),
        speed.changed(70, 70 + seconds, change),
        motion="wheeled",
    )
    assert car.sources["speed"]["rejected"] > 7 * seconds and not car.sources["speed"]["resets"]
    assert car.error[car.t > 60].max() < 5 and car.speed_error[-1] < 0.2 and not car.false_rest_s


def test_a_speed_in_whole_km_h_is_not_taken_to_be_stuck():
    trip = Aided(motions.move(motions.X, ramp(5, 10) * 20.0 + sine(2.0, 0.01)), 120).on_a_road()
    speed = trip.feed("speed", 10, 0.0).changed(0, 999, lambda v: np.round(v * 3.6) / 3.6)
    speed = speed._replace(measurements=[m._replace(std=(0.2,)) for m in speed.measurements])
    assert not trip.go(speed, motion="wheeled").sources["speed"]["rejected"]


@pytest.mark.parametrize("speed", [0.2, 20.0, -3.0])
def test_a_speed_overrules_the_rest_that_a_steady_start_passes_for(speed):
    trip = Aided(motions.move(motions.X, TIME * speed), 30)
    trip.go(trip.feed("speed", 2, 0.03), motion="wheeled")
    assert not trip.at_rest[trip.t > 3].any() and trip.covered
    assert np.linalg.norm(trip.poses["velocity"][-1]) == pytest.approx(abs(speed), abs=0.05, rel=0.02)


def test_a_barometer_holds_the_height_through_an_outage_and_a_jump_of_its_zero():
    trip = Aided(
        motions.vehicle(go=200) + motions.move(motions.Z, sine(8.0, 0.03).of(ramp(5, 3))), 130
    ).on_a_road(1.0)
    fixes = trip.feed("position", 1, 0.5).changed(0, 999, lambda p: p + 300).without(0, 3).without(70)
    height = trip.feed("height", 10, 0.3, lever_arm=ARM, offset=-80.0).changed(40, 999, lambda h: h + 25)
    errors = [
        trip.go(*feeds).poses["position"][-1, 2] - 300 - trip.truth.position[-1, 2]
        for feeds in ([fixes], [fixes, height])
    ]
    assert abs(errors[1]) < min(0.6, abs(errors[0])) and trip.sources["height"]["resets"] == 1


def test_a_heading_counts_at_once_and_across_180_degrees(car):
    car.go(car.feed("position", 1, 0.5), car.feed("heading", 5, 0.005))
    assert (
        car.heading_known_s < 1
        and car.heading_deg[car.t > 1].max() < 1
        and car.sources["heading"]["rejected"] == 0
    )


def test_a_heading_from_antennas_that_are_swapped_is_overruled_once(car):
    car.go(car.feed("position", 1, 0.5), car.feed("heading", 5, 0.005).changed(0, 999, lambda h: h + math.pi))
    assert car.heading_deg[car.t > 60].max() < 5 and car.resets["heading_given"] == 1
    assert car.sources["heading"]["disagreeing_s"] > 20


@pytest.mark.parametrize("kind", ["position", "velocity", "speed", "heading"])
def test_a_delay_is_estimated_or_stated(car, kind):
    late, other = car.feed(kind, 5, STD[kind], "late", delay=0.15), car.feed("position", 1, 0.05)
    car.go(late, other, motion="wheeled")
    assert not car.sources["late"]["rejected"] and rms(car.error[car.t > 50]) < 0.1
    car.go(late.described(delay=0.0, delay_std=0.1), other, motion="wheeled")
    assert car.found("late", "delay") == pytest.approx(0.15, abs=0.025) and rms(car.error[car.t > 50]) < 0.12


def test_every_kind_at_once_and_the_smoother(car):
    feeds = [
        car.feed(kind, 2, std, lever_arm=ARM)
        for kind, std in (STD | {"position": 1.0, "magnetic": 0.5}).items()
    ]
    car.go(*feeds, motion="wheeled")
    assert all(source["accepted"] > 190 and not source["late"] for source in car.sources.values())
    smoother = Smoother(car.array, car.settings, None, _Memory())
    smoother.forward(car.blocks(car.measurements))
    smoothed = np.concatenate(list(smoother.backward(lambda _: None)))
    assert rms(car.position_error(smoothed)) < 0.7 * rms(car.error) < 0.4


@pytest.mark.parametrize("value", [(math.nan,), (math.inf,), (1.0, 2.0), ()])
def test_a_senseless_value_is_counted(value):
    trip = Aided(motions.rest(), 1).go(orders=[Measurement("heading", "h", 0, value, (0.1,))])
    assert trip.sources["h"]["invalid"] == 1 and all_finite(trip.poses)


def test_states_exist_only_for_configured_sources_and_have_a_limit(car):
    def size(*kinds):
        sources = tuple(Source(name=str(k), kind=kind) for k, kind in enumerate(kinds))
        return int(Navigator(car.array, Settings(sources=sources))._f["size"])

    assert size() == size("velocity", "heading") == size("speed", "height", "magnetic") - 7 == 15
    for kinds in (["magnetic"] * 4, ["magnetic"] * 3 + ["speed"] * 8, ["velocity"] * 17, ["smell"]):
        with pytest.raises(LayoutError):
            size(*kinds)


@pytest.mark.parametrize("degrees", [30, 50, 120])
def test_fixes_bring_back_an_attitude_that_was_turned_unseen(degrees):
    trip = Aided(motions.tour(), 60)
    trip.readings[(trip.t >= 30) & (trip.t < 30.5), 3] += np.radians(degrees) / 0.5
    trip.go(trip.feed("position", 2, 0.05))
    assert trip.error[trip.t > 45].max() < 1 and trip.tilt_deg[-1] < 3
