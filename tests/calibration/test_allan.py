"""The Allan deviation against the noise that the simulator put in."""

import numpy as np
import pytest

from arraynav.calibration import allan
from arraynav.hil import motions
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.simulator import Simulator
from support.calibration import mimu


def test_allan_finds_density_and_walk_in_a_recording_too_long_to_hold(monkeypatch):
    monkeypatch.setattr(allan, "_MAX_READINGS", 100_000)
    sensors = mimu("3-4")
    simulator = Simulator(sensors, motions.rest(), 50, Errors(gyro_walk=2e-4))
    found = allan.analyse(simulator.blocks(1000, 3333), sensors)
    accel, gyro = found.noise["accel"][0], found.noise["gyro"][0]
    assert found.rate_hz == pytest.approx(50) and found.taus[0] > 0.1
    assert (
        accel.density == pytest.approx(sensors.accel_noise[0] / np.sqrt(50), rel=0.05) and not accel.turned_up
    )
    assert gyro.walk == pytest.approx(2e-4, rel=0.25) and gyro.turned_up
