import json

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.studies import carlsson


@pytest.fixture(scope="module")
def figures():
    return carlsson.run(runs=8).figures


def test_the_papers_models_are_near_their_published_figures(figures):
    ratios = [
        figures["rmse_m"][case][model] / published
        for case, row in carlsson.PUBLISHED.items()
        for model, published in row.items()
    ]
    # Eight runs fix one figure to about 25%.
    assert len(ratios) == 16 and min(ratios) > 0.55 and max(ratios) < 1.7
    assert np.mean(ratios) == pytest.approx(1, abs=0.25)


def test_the_default_is_at_the_noise_floor_and_knows_it(figures):
    assert max(row["array"] for row in figures["rmse_m"].values()) < 0.125
    assert figures["rmse_m"]["high_100"]["array"] < 0.5 * figures["rmse_m"]["high_100"]["array2"]
    assert all(0.65 < nees < 1.4 for nees in figures["nees"].values())


def test_the_command_prints_json_and_draws(tmp_path, capsys):
    assert main(["study", "carlsson", "--runs", "1", "--seed", "3", "--json", "--plots", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result["rmse_m"]) == ["low_500", "high_500", "low_100", "high_100"]
    assert list(result["rmse_m"]["low_100"]) == ["array2", "array1", "gyro2", "gyro1", "array"]
    assert (tmp_path / "carlsson.png").read_bytes().startswith(b"\x89PNG")
