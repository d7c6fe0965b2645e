"""The adaptive identifier."""

import math

import numpy as np
import pytest

from arraynav.calibration.identifier import EARTH_RATE, Gains, Identifier
from arraynav.hil import motions
from arraynav.studies import spielvogel
from support.turning import BIAS, tumble, turning


def test_the_papers_two_simulations_converge():
    figures = spielvogel.run(runs=1).figures
    true, wrong = figures["true_attitude"], figures["heading_error"]
    assert true["gyro"]["error_without_noise"] < 0.01 * true["gyro"]["bias"]
    assert true["gyro"]["error"] < 0.5 * true["gyro"]["bias"]
    assert max(true["accel"]["error"], wrong["accel"]["error"]) < 0.1 * true["accel"]["bias"]
    offset = EARTH_RATE * math.cos(math.radians(spielvogel.LATITUDE_DEG)) * math.radians(3)
    assert wrong["gyro"]["error_without_noise"] == pytest.approx(offset, rel=0.1)
    for name in ("gyro_unobserved", "accel_unobserved"):
        (item,) = figures[name]
        assert item["direction"] == pytest.approx([0, 0.707, 0.707], abs=0.01)


def test_the_share_reported_is_the_share_of_the_bias_still_missing():
    times, readings, orientation = turning(motions.rest(), 60)
    identifier = Identifier(9.81, None)
    identifier.run(np.rint(times * 1e9), readings, orientation)
    summary = identifier.summary()
    vertical, *level = summary["gyro_unobserved"]
    assert vertical["direction"] == pytest.approx([0, 0, 1], abs=0.01) and vertical["remaining"] > 0.99
    assert level[0]["remaining"] == pytest.approx(1 - summary["gyro_bias"][0] / BIAS[3], abs=0.02)
    assert len(summary["accel_unobserved"]) == 3


def test_gaps_absent_rows_and_huge_gains_do_no_damage():
    times, readings, orientation = turning(tumble(), 900)
    readings[5000:5100, 2] = orientation[:300] = np.nan
    keep = (times < 300) | (times > 310)
    arrays = np.rint(times * 1e9)[keep], readings[keep], orientation[keep]
    assert Identifier(9.81, None, Gains(1, 0.05, 2, 1e-6)).run(*arrays)[-1] == pytest.approx(BIAS, rel=0.05)
    assert np.abs(Identifier(9.81, None, Gains(1e6, 1e6, 1e6, 1e6)).run(*arrays)).max() < 1
