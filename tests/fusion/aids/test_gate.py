"""Bad fixes cost position, never attitude."""

import numpy as np
import pytest

from arraynav.hil import motions
from support.everyday import WITH_GYROS, Trip, between
from support.filtering import rms


def drive(layout, seconds=130):
    trip = Trip(motions.vehicle(go=200), seconds, layout).on_a_road()
    return trip, trip.fixes(100, 1.0)


@WITH_GYROS
@pytest.mark.parametrize("jitter", [0.0, 0.3])
def test_a_frozen_receiver_is_ridden_out(layout, jitter):
    trip, fixes = drive(layout)
    trip.go(between(fixes, 60.5, 72, lambda *_: fixes[60][2] + trip.random.normal(0, jitter, 3)))
    assert trip.navigator.fix_counts["rejected"] >= 10 and trip.navigator.fix_counts["resets"] == 0
    assert trip.heading_deg[trip.t > 50].max() < 4 and trip.error[trip.t > 80].max() < 4 and trip.covered


@WITH_GYROS
@pytest.mark.parametrize(("until", "jumps"), [(63, 0), (72, 2), (200, 1)])
def test_fixes_that_jump_move_only_the_position(layout, until, jumps):
    trip, fixes = drive(layout)
    trip.go(between(fixes, 60, until, lambda place, _: place + np.array([30, 0, 0])))
    assert trip.resets.get("source_jumped", 0) == jumps == trip.navigator.fix_counts["resets"]
    assert trip.heading_deg[trip.t > 50].max() < 4 and trip.tilt_deg[trip.t > 50].max() < 1
    assert trip.error[-1] == pytest.approx(30 * (jumps == 1), abs=4)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("late_ns", [0, 200_000_000])
def test_every_source_is_used_whatever_its_order_and_stamps(order, late_ns):
    trip, _ = drive("one", 80)
    late = late_ns // 10**7
    fine = [(frame + late, *rest) for frame, *rest in trip.fixes(100, 0.02)]
    trip.go([fix for pair in zip(*[trip.fixes(100, 3.0), fine][::order], strict=True) for fix in pair])
    assert trip.navigator.fix_counts["accepted"] == 160 and rms(trip.error[trip.t > 40]) < 0.15


@pytest.mark.parametrize(("wander", "least", "most"), [(2.0, 1.5, 2.1), (0.0, 0.0, 0.3)])
def test_only_white_errors_of_fixes_average_away(wander, least, most):
    trip = Trip(motions.rest(), 300, rate_hz=50)
    offset, fixes = trip.random.normal(0, wander, 3), []
    for frame, time, place, _ in trip.fixes(50, 0.1 if wander else 2.0):
        offset = 0.99 * offset + trip.random.normal(0, 0.141 * wander, 3)
        fixes.append((frame, time, place + offset, 2.0))
    last = trip.go(fixes).poses["position_std"][-1]
    assert least < last.min() and last.max() < most and trip.covered
    names, covariance = trip.navigator.covariance()
    assert covariance.diagonal()[names.index("position_x")] == pytest.approx(last[0] ** 2)
