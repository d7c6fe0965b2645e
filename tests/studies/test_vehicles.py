import json

import pytest

from arraynav.cli.main import main
from support.shared import shared


def test_a_real_car_with_wheels_and_speed_beside_python_ins(capsys, tmp_path):
    assert (
        main(
            [
                "study",
                "vehicles",
                str(shared("recordings/vehicles/highway_car")),
                "--json",
                "--plots",
                str(tmp_path),
            ]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)["recordings"]["highway_car"]
    assert (
        found["aided"]["outage_m"] < 1.4 and found["wheeled"]["outage_m"] < 40 < found["default"]["outage_m"]
    )
    assert found["aided"]["python_ins_m"] < 10 and (tmp_path / "vehicles.png").exists()


@pytest.mark.parametrize(
    ("files", "cause"), [([], "holds no recording"), (["about.json", "default.toml"], "is no recording")]
)
def test_a_folder_without_recordings_is_refused(capsys, tmp_path, files, cause):
    for name in files:
        (tmp_path / name).write_text("nothing")
    assert main(["study", "vehicles", str(tmp_path), "--json"]) == 2
    assert cause in capsys.readouterr().err
