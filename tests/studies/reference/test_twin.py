import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Settings
from arraynav.hil import motions
from arraynav.hil.sensor_errors import Errors
from arraynav.studies.reference.twin import Twin
from arraynav.studies.simulated import mimu4444
from support.filtering import Run


@pytest.mark.parametrize(("model", "saturated"), [("array", False), ("array2", False), ("array2", True)])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_compiled_tick_agrees_with_plain_numpy(model, saturated, seed):
    run = Run(motions.carlsson(5), 2.0, mimu4444(), errors=Errors(noise=0.9, bias=0.0), seed=seed)
    run.readings += np.array([0.05, -0.03, 0.04, 0.003, -0.002, 0.001])[:, None]
    run.clipped[150:200, 4] = saturated
    settings, start = Settings(model=model, zero_velocity=False, zero_rate=False, gate=False), run.start()
    fixes = run.fixes(20, 0.05)[1:]
    poses = run.navigate(settings, fixes, start)

    twin, due = Twin(run.array, settings, start), {fix[0]: fix[2:] for fix in fixes}
    for m, pose in enumerate(poses):
        twin.tick(run.time_ns[m], run.readings[m], run.clipped[m], due.get(m))
        ours = np.concatenate([pose["velocity"], pose["position"], pose["angular_velocity"]])
        assert np.abs(ours - twin.x[3:12]).max() < 1e-9
        assert np.abs(Rotation.from_quat(pose["orientation"]).as_matrix() - twin.r).max() < 1e-9
    assert np.abs(run.navigator.covariance()[1] - twin.p).max() < 1e-9
    assert np.abs(run.navigator.biases()["accel_bias"][0] - twin.x[15:18]).max() < 1e-9
