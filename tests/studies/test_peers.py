import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.hil import motions
from arraynav.hil.signals import ramp
from arraynav.studies.peers import PEERS


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_follows_a_gentle_motion_in_our_units_and_conventions(name):
    pytest.importorskip(name)
    truth = motions.tour().timed(0.3 * ramp(0, 1))(np.arange(0, 30, 0.005))
    found = PEERS[name](truth.specific_force(), truth.angular_velocity, 0.005)
    error = Rotation.from_quat(found) * Rotation.from_quat(truth.orientation).inv()
    assert np.degrees(error.magnitude().max()) < 1.5
