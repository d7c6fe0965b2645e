import json

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.hil import motions
from arraynav.hil.sensor_errors import IDEAL
from arraynav.hil.simulator import Simulator
from arraynav.studies import carlsson


def expected_rmse(dynamics, rate):
    """What endless runs of the paper's four models would give, with none of the scatter of a few.

    A mean square is the mean's square plus the variance. Readings without noise give the mean, at releases
    spread over the study's range, and the filter states the variance.
    """
    simulator = Simulator(carlsson.sensors_at(rate), motions.carlsson(dynamics), rate, IDEAL)
    time_ns, readings, clipped, _ = simulator.record(50)
    truth, stride, squares = simulator.truth(time_ns), rate // 100, []
    for release in np.rint(rate * np.linspace(40.5, 44.4, 5)).astype(int):
        end = release + 5 * rate
        for navigator in carlsson.make_navigators(rate, truth, np.zeros((3, 3)))[:4]:
            for first in range(0, end, 2 * rate):
                rows = slice(first, min(first + 2 * rate, end))
                fixed = np.arange(max(first, stride), min(rows.stop, release), stride)
                navigator.add_fixes(time_ns[fixed], truth.position[fixed], 0.1)
                pose = navigator.run(time_ns[rows], readings[rows], clipped[rows])[-1]
            squares.append((pose["position"] - truth.position[end - 1]) ** 2 + pose["position_std"] ** 2)
    return np.sqrt(np.reshape(squares, (-1, 4, 3)).mean(axis=(0, 2)))


@pytest.mark.parametrize("case", carlsson.CASES)
def test_the_papers_models_are_within_6_percent_of_their_published_figures(case):
    dynamics, rate = case.split("_")
    found = dict(zip(carlsson.MODELS, expected_rmse(carlsson.DYNAMICS[dynamics], int(rate)), strict=False))
    assert found == pytest.approx(carlsson.PUBLISHED[case], rel=0.06)


def test_with_noise_the_stated_variance_holds_and_the_default_is_at_the_floor():
    """Four runs fix one figure only to about 30%, so the cases are pooled."""
    figures = carlsson.run(runs=4).figures
    rmse = figures["rmse_m"]
    ratios = [rmse[case][model] / row[model] for case, row in carlsson.PUBLISHED.items() for model in row]
    assert np.mean(ratios) == pytest.approx(1, abs=0.25)
    assert np.sqrt(np.mean([row["array"] ** 2 for row in rmse.values()])) < 0.105
    assert rmse["high_100"]["array"] < 0.5 * rmse["high_100"]["array2"]
    assert 0.7 < np.mean(list(figures["nees"].values())) < 1.3


def test_the_command_prints_json_and_draws(tmp_path, capsys):
    assert main(["study", "carlsson", "--runs", "1", "--seed", "3", "--json", "--plots", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result["rmse_m"]) == ["low_500", "high_500", "low_100", "high_100"]
    assert list(result["rmse_m"]["low_100"]) == ["array2", "array1", "gyro2", "gyro1", "array"]
    assert (tmp_path / "carlsson.png").read_bytes().startswith(b"\x89PNG")
