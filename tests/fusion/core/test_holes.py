import numpy as np
import pytest

from arraynav.fusion import Flag
from arraynav.hil import motions
from support.everyday import WITH_GYROS, Trip
from support.filtering import flagged


@WITH_GYROS
@pytest.mark.parametrize("seconds", [0.25, 0.8])
def test_the_motion_is_carried_across_a_hole_on_a_rough_road(layout, seconds):
    trip = Trip(motions.vehicle(go=200), 72, layout).on_a_road(0.5)
    fixes = trip.fixes(100, 1.0)[:60]
    whole = trip.go(fixes).error[-1]
    trip.keep((trip.t < 62) | (trip.t > 62 + seconds))
    trip.go(fixes)
    assert trip.error[-1] < whole + 12 and trip.covered and flagged(trip.poses, Flag.GAP).sum() == 1
    assert set(trip.resets) == {"first_fix", "heading_found"}


@WITH_GYROS
def test_a_few_lost_frames_of_smooth_motion_cost_almost_nothing(layout):
    trip = Trip(motions.tour(), 10, layout, rate_hz=500)
    whole = trip.go().poses[-1]
    trip.keep(np.arange(len(trip.t)) % 400 < 397)
    trip.keep(slice(None, -1))
    broken = trip.go().poses[-1]
    assert np.linalg.norm(broken["position"] - whole["position"]) < 0.05
    assert broken["position_std"].max() < 1.2 * whole["position_std"].max()


@WITH_GYROS
def test_a_long_hole_is_levelled_away_and_counted(layout):
    trip = Trip(motions.vehicle(go=200), 130, layout).on_a_road()
    trip.keep((trip.t < 60) | (trip.t > 68))
    trip.go(trip.fixes(100, 1.0))
    assert trip.resets["long_hole"] == 1 and trip.covered and trip.error[trip.t > 80].max() < 5
    assert trip.heading_deg[-1] < 5
