import numpy as np
import pytest

from arraynav.hil.motions import X, Z, turn
from arraynav.hil.signals import TIME
from support.everyday import Trip


@pytest.mark.parametrize("roll", [0.0, np.pi, np.pi - 0.4])
@pytest.mark.parametrize("heading", [0.0, 2.0])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_heading_is_that_of_x_face_up_or_face_down(roll, heading, seed):
    trip = Trip(turn(Z, heading + 0 * TIME) + turn(X, roll + 0 * TIME), 3, seed=seed).go(heading=heading)
    assert trip.heading_deg[-1] < 0.3
