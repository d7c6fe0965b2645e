import json

import pytest

from arraynav.cli.main import main
from support.shared import shared


def test_public_recordings_with_ground_truth(capsys, tmp_path):
    assert main(["study", "real", str(shared("truth")), "--json", "--plots", str(tmp_path)]) == 0
    figures = json.loads(capsys.readouterr().out)
    mean, walk = figures["mean"], figures["walks"]["short_walk"]
    # VQF's published figure shows that the measure is taken as others take it.
    assert figures["trials"]["07_undisturbed_fast_rotation_B"]["tilt_deg"]["vqf"] == pytest.approx(
        1.02, abs=0.01
    )
    assert mean["tilt_deg"]["arraynav"] < mean["tilt_deg"]["vqf"]
    assert all(t["tilt_deg"]["arraynav"] < 1.25 * t["tilt_deg"]["vqf"] for t in figures["trials"].values())
    assert mean["default_tilt_deg"] < 1.2 and mean["tilt_sigmas"] < 1.6
    assert mean["heading_deg"]["arraynav"] < 1.05 * mean["heading_deg"]["vqf"]
    assert mean["coast_m"] < 0.348 and 0.5 < mean["coast_nees"] < 2
    assert (
        23 < walk["length_m"] < 25
        and walk["live_percent"] < 0.7
        and walk["smoothed_m"] < 0.007 * walk["length_m"]
    )
    assert {path.name for path in tmp_path.iterdir()} == {"real_tilt.png", "real_walk.png"}


@pytest.mark.parametrize(
    ("name", "cause"), [("notes.txt", "holds no BROAD trials"), ("a.mat", "cannot be read")]
)
def test_a_folder_without_trials_is_refused(capsys, tmp_path, name, cause):
    (tmp_path / name).write_text("nothing")
    assert main(["study", "real", str(tmp_path), "--json"]) == 2
    assert cause in capsys.readouterr().err
