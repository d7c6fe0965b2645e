import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion.maths import so3

VECTORS = [
    tuple(angle * axis / np.linalg.norm(axis))
    for angle in (0.0, 1e-9, 1e-3, 0.0999, 0.1001, 1.0, 3.1)
    for axis in (*np.random.default_rng(0).normal(size=(2, 3)), *np.eye(3))
]


@pytest.mark.parametrize("phi", VECTORS)
def test_rotations_match_scipy(phi):
    expected, matrix = Rotation.from_rotvec(phi), so3.exp_so3(phi)
    assert np.allclose(matrix, expected.as_matrix(), rtol=0, atol=1e-14)
    assert np.allclose(so3.log_so3(matrix), phi, rtol=0, atol=1e-12)
    assert abs(np.dot(so3.quaternion(matrix), expected.as_quat())) == pytest.approx(1, abs=1e-14)
    assert np.allclose(so3.rotation(expected.as_quat()), matrix, rtol=0, atol=1e-14)

    moved = [
        Rotation.from_rotvec(phi + step) * Rotation.from_rotvec(phi - step).inv() for step in 1e-6 * np.eye(3)
    ]
    assert np.allclose(so3.left_jacobian(phi), np.transpose([r.as_rotvec() for r in moved]) / 2e-6, atol=1e-8)


@pytest.mark.parametrize("up", [(0, 0, 2.0), (0, 0, -2.0), (1.0, -2.0, 0.5), (0.1, 0, -3.0)])
def test_levelling_is_a_turn_about_a_horizontal_axis(up):
    turn = so3.levelling(up)
    assert turn[2] == 0
    assert np.allclose(Rotation.from_rotvec(turn).apply(up), [0, 0, np.linalg.norm(up)])
