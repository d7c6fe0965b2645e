import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Flag
from arraynav.hil import motions
from arraynav.hil.motions import X, Y, Z, move, turn
from arraynav.hil.signals import TIME, ramp, sine
from support.everyday import WITH_GYROS, Trip
from support.filtering import flagged


@WITH_GYROS
@pytest.mark.parametrize("degrees", [0, 100, 180])
def test_a_start_in_mid_drive_finds_heading_and_tilt(layout, degrees):
    trip = Trip(motions.vehicle(go=200).timed(TIME + 20), 90, layout).on_a_road()
    world = Rotation.from_euler("z", degrees, degrees=True)
    trip.go([(frame, time, world.apply(place), std) for frame, time, place, std in trip.fixes(100, 1.0)[1:]])
    error = (world * Rotation.from_quat(trip.truth.orientation)) * Rotation.from_quat(
        trip.poses["orientation"]
    ).inv()
    assert np.degrees(error.magnitude()[trip.t > 70].max()) < 4 and trip.tilt_deg[trip.t > 50].max() < 1.5
    assert trip.false_rest_s < 0.3 and trip.resets["heading_found"] == 1


@WITH_GYROS
def test_fixes_hold_the_tilt_while_nothing_shows_the_heading(layout):
    trip = Trip(move(X, 15 * TIME), 90, layout).on_a_road(0.4)
    trip.go(trip.fixes(20, 1.0))
    assert flagged(trip.poses, Flag.HEADING_UNKNOWN)[-1] and trip.tilt_deg[trip.t > 20].max() < 1.5
    assert trip.covered


@WITH_GYROS
def test_a_slow_robot_finds_its_heading(layout):
    clock = ramp(8, 2)
    path = move(X, sine(2.0, 0.04)) + move(Y, sine(1.0, 0.08)) + turn(Z, sine(0.8, 0.04))
    trip = Trip(path.timed(clock), 60, layout).on_a_road(0.05)
    trip.go([(frame, time, place * [-1, -1, 1], std) for frame, time, place, std in trip.fixes(20, 0.03)])
    assert not flagged(trip.poses, Flag.HEADING_UNKNOWN)[trip.t > 30].any() and trip.heading_deg[-1] > 175


def test_the_search_agrees_with_filters_that_are_told_each_heading():
    """Its costs are differences of the innovations' sums of squares, here summed by separate filters.

    Those sums leave out the correlation between the axes.
    """
    trip = Trip(move(X, 0.3 * ramp(5, 2)), 9)
    fixes, plain = trip.fixes(20, 0.3)[10:], {"zero_velocity": False, "zero_rate": False, "gate": False}

    def squares(**changes):
        trip.go(fixes[:1], **plain | changes)
        navigator, total = type(trip.navigator)(trip.array, trip.settings), 0.0
        for *frames, due in trip.blocks(fixes):
            for fix in due:
                navigator.add_fix(*fix)
            navigator.run(*frames)
            if due:
                total += np.sum((navigator.innovation[1] / navigator.innovation[2]) ** 2)
        return total, navigator._state["misfit"][0]

    _, form = squares()
    told = {turn: squares(heading=turn, heading_std=1e-4)[0] for turn in (0.0, 1.5, 3.0, -1.5)}
    for turn_by, total in told.items():
        change = np.array([1, np.cos(turn_by) - 1, -np.sin(turn_by)])
        assert change @ form @ change - form[0, 0] == pytest.approx(total - told[0.0], abs=0.05, rel=0.1)
    assert max(told.values()) - min(told.values()) > 0.5
