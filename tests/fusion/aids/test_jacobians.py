"""Each measurement's terms against finite differences of its prediction."""

import numpy as np
import pytest

from arraynav.fusion.aids.foot import measure_roll
from arraynav.fusion.aids.gate import _predict
from arraynav.fusion.aids.kinds import KINDS
from arraynav.fusion.aids.steady import measure_no_rate
from arraynav.fusion.aids.wheels import measure_wheels
from arraynav.fusion.core.delay_buffer import look_back
from arraynav.fusion.core.error_state import inject
from arraynav.fusion.core.layout import ATTITUDE, POSITION, VELOCITY
from arraynav.fusion.maths.algebra import vec_at
from arraynav.fusion.maths.jit import entry
from arraynav.fusion.state import blank_state
from arraynav.hil import motions
from arraynav.hil.signals import TIME, sine
from support.aided import Aided

STEP = 1e-6
SOURCE, WHEELS, NO_RATE, ROLL = range(4)
MOTION = motions.move([3, 1, 0.2], TIME * 4.0 + sine(3.0, 0.1)) + motions.turn(
    motions.Z, sine(1.0, 0.1) + 0.3
)
MOTION += motions.turn(motions.Y, sine(0.5, 0.13)) + motions.turn(motions.X, sine(0.4, 0.17))


@entry
def innovation(state, which, moves):
    """With the error in `dx`, which `innovate` takes through the terms, or if it `moves` in the estimate."""
    f = state[0]
    if moves:
        inject(f)
    if which == SOURCE:
        _predict(f, f.sources[0])
    elif which == WHEELS:
        _, delta_v, _, attitude = look_back(f, f.in_hand.age)
        measure_wheels(f, attitude, delta_v, f.in_hand.age, vec_at(f.rate, 0), (1.0, -2.0, 9.0), 0.0)
    elif which == NO_RATE:
        measure_no_rate(f, (0.0, 0.0, 0.0))
    else:
        measure_roll(f, vec_at(f.rate, 0))


def prepared(kind=None, **settings):
    trip = Aided(MOTION, 6)
    feeds = [trip.feed(kind, 10, 0.1, lever_arm=(0.9, -0.4, 0.6)).described(delay_std=0.01)] if kind else []
    settings = {"origin": (50.0, 8.0, 0.0), "lever_arm_std": 0.1, "gate": False} | settings
    trip.go(*feeds, **settings)
    f = trip.navigator._f
    f.x[VELOCITY : VELOCITY + 3] = trip.truth.velocity[-1]
    f.in_hand.repeated, f.searching = True, False
    return trip.navigator._state, f


def jacobians(state, which, places, age):
    def at(place, step, moves):
        copy = blank_state()
        copy.view(np.uint8)[:] = state.view(np.uint8)
        f = copy.view(np.recarray)[0]
        f.dx[0, place], f.in_hand.age, f.in_hand.ahead = step, age, 0.0
        f.delay_buffer["count"] *= age > 0  # the rate is then the present one
        if moves and f.at.gyro_bias <= place < f.at.gyro_bias + 3:
            f.rate[place - f.at.gyro_bias] -= step
        if moves and which == SOURCE and place == f.sources[0].delay:
            f.in_hand.age += step
        innovation(copy, which, moves)
        return f.residual.copy()

    return (
        [(at(i, -STEP, moves) - at(i, STEP, moves)) / (2 * STEP) for i in places] for moves in (False, True)
    )


def block(first, count=3):
    return list(range(first, first + count))


@pytest.mark.parametrize("age", [0.0, 0.305])
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_each_kind(kind, age):
    state, f = prepared(kind.name)
    places = block(ATTITUDE, 9) + block(f.at.sources, len(kind.states)) + block(f.at.lever_arm)
    # Earlier steps are not redone for another bias, and a fix's point turns too little in a delay to count.
    places += [] if age or kind.name == "position" else block(f.at.gyro_bias)
    listed, found = jacobians(state, SOURCE, places, age)
    assert np.abs(found).max() > 0.9
    assert np.array(listed) == pytest.approx(np.array(found), abs=0.02 if kind.name == "position" else 1e-4)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_each_kinds_delay(kind):
    """Its slope is smoothed, and leaves out the lever arm's own swing."""
    state, f = prepared(kind.name)
    f.sources[0].lever_arm[:] = 0
    (listed,), (found,) = jacobians(state, SOURCE, [f.sources[0].delay], 0.305)
    assert np.linalg.norm(found) > 0.05
    assert listed == pytest.approx(found, abs=0.05 * np.linalg.norm(found))


@pytest.mark.parametrize("age", [0.0, 0.08])
def test_wheels(age):
    state, f = prepared(motion="wheeled", axle=(-1.0, 0.2, -0.5))
    f.x[f.at.mounting : f.at.mounting + 6] = 0.1, -0.2, 0.3, 0.1, 0.0, 0.0
    places = block(ATTITUDE, 9) + block(f.at.mounting, 6) + block(f.at.gyro_bias)
    listed, found = jacobians(state, WHEELS, places, age)
    assert np.array(listed) == pytest.approx(np.array(found), abs=1e-4)


def test_the_earths_rate_at_rest():
    state, f = prepared(heading=0.3)
    listed, found = jacobians(state, NO_RATE, block(ATTITUDE) + block(f.at.gyro_bias), 0.0)
    assert np.abs(found[:3]).max() > 3e-5
    assert np.array(listed) == pytest.approx(np.array(found), abs=1e-8)


def test_a_foots_roll():
    state, f = prepared(motion="foot")
    listed, found = jacobians(state, ROLL, block(VELOCITY) + block(POSITION) + block(f.at.roll_arm), 0.0)
    assert np.array(listed) == pytest.approx(np.array(found), abs=1e-6)
