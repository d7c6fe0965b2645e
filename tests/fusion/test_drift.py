"""The unaided drift that docs/accuracy.md states."""

import numpy as np

from arraynav.fusion import Flag
from arraynav.hil import motions
from arraynav.hil.sensor_errors import REALISTIC
from arraynav.studies.simulated import mimu4444, service_settings
from support.filtering import Run, flagged


def test_drift_of_an_uncalibrated_board():
    frames, found = [250 * (3 + seconds) for seconds in (5, 10, 60)], []
    for seed in range(8):
        run = Run(motions.tour(go=200), 63.1, mimu4444(), 250, REALISTIC, seed)
        poses = run.navigate(service_settings("array", calibrated=False))
        lost = flagged(poses, Flag.POSITION_LOST)[frames]
        assert not lost[0] and lost[2]
        found.append(
            [run.position_error(poses)[frames], np.linalg.norm(poses["position_std"][frames], axis=1)]
        )
    error, stated = np.sqrt(np.mean(np.square(found), axis=0))
    assert (error < 1.1 * np.array([0.5, 2.5, 2.0])).all(), error
    # The deviation covers the error, and is no vaguer than it needs to be. Either may shrink.
    assert (error < 1.25 * stated).all() and (stated < 1.1 * np.array([0.8, 4.1, 131])).all(), stated
