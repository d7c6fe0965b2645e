import re
from pathlib import Path

import pytest

import arraynav.fusion
from arraynav.fusion import Navigator, Settings
from arraynav.fusion.core.layout import NOISES, OPTIONAL, SIZE, Places
from arraynav.fusion.maths.records import dtype_of
from arraynav.hil import motions
from arraynav.hil.simulator import make_sensors
from support.filtering import CORNERS, Run, all_finite

EVERYTHING = Settings(scale_std=0.01, delay_std=0.01, lever_arm_std=0.1, motion_noise=1e-3, motion="foot")


def test_every_block_has_a_place():
    assert dtype_of(Places).names == tuple(OPTIONAL)


def test_the_largest_model_fits():
    run = Run(motions.spin(start=1.0), 4, make_sensors(20 * CORNERS, gyro_limit=35.0))
    run.readings[:, :3, 0] = float("nan")
    late = [(frame + 30, *rest) for frame, *rest in run.fixes(20, 0.1)]
    assert all_finite(run.navigate(EVERYTHING, late))
    assert run.navigator._f.base_size + len(OPTIONAL["centripetal_bias"]) + NOISES <= SIZE


@pytest.mark.parametrize("name", ["shear", "term"])
def test_a_full_list_is_an_error_and_not_a_write_past_its_end(name):
    run = Run(motions.rest(), 1)
    navigator = Navigator(run.array, start=run.start())
    navigator.run(run.time_ns[:9], run.readings[:9])
    navigator._state[f"{name}_count"] = navigator._state[f"{name}s"].shape[1]
    with pytest.raises(RuntimeError, match="too short"):
        navigator.run(run.time_ns[9:], run.readings[9:])


@pytest.mark.parametrize(
    ("pattern", "owners"),
    [
        (
            r"f\.cov\[[^\]]*\] [-+*]?= |put_mat\(f\.cov",
            {"kalman.py", "set_up.py", "set_up_aids.py", "smoother.py"},
        ),
        (
            r"\.(aligning|resting|standing|anchored|heading_known)\b[\w., ]* [&|]?= ",
            {"modes", "set_up.py", "smoother.py"},
        ),
        (r"\bnote_reset\(", {"modes"}),
    ],
    ids=["covariance", "modes", "resets"],
)
def test_each_decision_has_one_owner_in_the_tick(pattern, owners):
    files = Path(arraynav.fusion.__file__).parent.rglob("*.py")
    found = [file for file in files if re.search(pattern, file.read_text())]
    assert {"modes" if file.parent.name == "modes" else file.name for file in found} == owners
