import json

import pytest

from arraynav.cli.main import main
from support.loose import loose_run, write_log
from support.shared import shared


def study(capsys, capture, config, fixes, *more):
    assert (
        main(["study", "array", str(capture), "-c", str(config), "--fixes", str(fixes), "--json", *more]) == 0
    )
    return json.loads(capsys.readouterr().out)


def test_the_array_beats_each_simulated_imu_and_a_plot_shows_it(tmp_path, capsys):
    figures = study(capsys, *write_log(loose_run(42), tmp_path), "--plots", str(tmp_path))
    errors = figures["outage_m"]
    assert list(errors) == ["array", "mean", *(f"IMU {n}" for n in range(1, 6))]
    assert errors["array"] < min(errors[f"IMU {n}"] for n in range(1, 6)) and figures["outages"] == 6
    assert (tmp_path / "array.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "limit"), [("drone_3", 0.75), ("robot_1", 0.6)])
def test_a_real_array_beats_its_imus_and_their_mean(capsys, name, limit):
    folder = shared(f"recordings/arrays/{name}")
    figures = study(capsys, folder / "imu.csv", folder / "default.toml", folder / "fixes.csv")
    errors = figures["outage_m"]
    assert errors["array"] < limit and errors["array"] < 1.05 * min(errors.values())
    assert figures["excluded_share"] < 0.01


def test_what_the_study_lacks_is_named(tmp_path, capsys):
    capture, config, fixes = write_log(loose_run(3), tmp_path)
    assert main(["study", "array", capture, "-c", config, "--json"]) == 2
    assert "--fixes" in capsys.readouterr().err
    assert main(["study", "array", capture, "-c", config, "--fixes", fixes, "--json"]) == 2
    assert "no outage of 5 s fits" in capsys.readouterr().err
