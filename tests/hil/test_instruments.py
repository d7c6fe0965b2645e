import math

import numpy as np
import pytest

from arraynav.hil.earth import Earth
from arraynav.hil.instruments import Flaws, Instrument
from arraynav.hil.motions import X, Y, Z, move, rest, turn
from arraynav.hil.sensor_errors import IDEAL
from arraynav.hil.signals import TIME
from arraynav.hil.simulator import Simulator, make_sensors

EARTH_RATE = 7.292115e-5


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("position", (-1, 3, 0.5)),
        ("velocity", (0, 3 - math.pi / 2, 0)),
        ("body_velocity", (3 - math.pi / 2, 0, 0)),
        ("speed", (1.1 * (3 - math.pi / 2),)),
        ("height", (7.5,)),
        ("heading", (math.pi / 2,)),
        ("magnetic", (1, -18, -42)),
    ],
)
def test_a_point_to_the_left_of_a_body_that_faces_north_and_turns_left(kind, value):
    motion = move(Y, 3.0 * TIME) + turn(Z, math.pi / 2 * TIME)
    flaws = Flaws(scale=1.1, offset=7, hard_iron=(1, 2, 3))
    instrument = Instrument(kind, lever_arm=(0, 1, 0.5), delay=0.25, declination=math.pi / 2, flaws=flaws)
    assert instrument(motion, [1.25], np.random.default_rng(0))[0] == pytest.approx(value, abs=1e-12)


def readings(motion, earth, seconds=0):
    simulator = Simulator(make_sensors([[0, 0, 0]]), motion, 1, IDEAL, earth=earth)
    return simulator.frames(seconds + 1).readings[-1, :, 0]


def test_the_earth_turns_and_is_round():
    assert readings(rest(), Earth(90, 0)) == pytest.approx([0, 0, 9.8321849, 0, 0, EARTH_RATE], abs=1e-7)
    assert readings(rest(), Earth(0, 0, 1000))[2] == pytest.approx(9.7803253 - 3.088e-3, abs=1e-5)
    eastward = move(X, 100.0 * TIME)
    assert readings(eastward, Earth(0, 0, gravity=9.8))[2] == pytest.approx(9.8 - 200 * EARTH_RATE)
    assert readings(eastward, Earth(0, 0, gravity=9.8), 100)[0] == pytest.approx(
        9.8 * 1e4 / 6378137, rel=1e-4
    )
