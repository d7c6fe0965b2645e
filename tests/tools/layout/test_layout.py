import json
import math
import tomllib

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.fusion.sensors.array import Array
from arraynav.fusion.tan import Axes, cube, decoupled
from arraynav.studies.reference import schopp
from arraynav.tools.layout.judge import judge
from arraynav.tools.layout.observation import RATE
from arraynav.tools.layout.search import suggest

TRIANGLE = Array([[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0]])
TETRAHEDRON = Array(0.1 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))


def test_the_cubes_figures_follow_from_its_closed_form():
    figures = judge(cube(0.1, accel_noise=0.04), 200, 1.0)
    gain = 1 / (math.sqrt(2) * 0.1)
    assert figures["noise_gain"]["angular_acceleration_per_m"] == pytest.approx([gain] * 3)
    walk = 0.04 * gain * math.sqrt(3 * 10 / 200)
    assert figures["noise"]["rate_dps"]["worst"] == pytest.approx(math.degrees(walk))
    drift = 0.01 * gain * math.sqrt(3) * 10
    assert figures["sensitivity"]["bias"]["rate_dps"] == pytest.approx(math.degrees(drift))


@pytest.mark.parametrize(
    ("array", "products", "rank"), [(cube(0.1), 0, 6), (TRIANGLE, 3, 9), (TETRAHEDRON, 6, 9)]
)
def test_observability(array, products, rank):
    seen = judge(array, 200, 1.0)["observability"]
    assert (seen["rate_products_seen"], seen["rank_turning"], seen["rank_at_rest"]) == (products, rank, 6)


@pytest.mark.parametrize("fault", ["noise", "bias", "position", "alignment"])
def test_the_predicted_rate_error_is_what_a_filter_makes(fault):
    """A regular tetrahedron does equally well about every axis, so one turn stands for all."""
    random, runs, rate = np.random.default_rng(0), 150, np.array([1.2, 0.0, 1.6])
    draw = random.standard_normal((runs, 4, 3))
    positions = TETRAHEDRON.positions + 1e-3 * draw * (fault == "position")
    force = np.cross(rate, np.cross(rate, positions)) + np.array([0, 0, 9.81])
    force += 0.01 * draw * (fault == "bias") + 1e-3 * np.cross(draw, force) * (fault == "alignment")
    outputs = force.reshape(runs, 12) + 0.04 * random.standard_normal((200, runs, 12)) * (fault == "noise")
    start = np.r_[0, 0, 9.81, rate, 0, 0, 0]
    states = schopp.estimate(
        TETRAHEDRON, 0.02, outputs, start, 0.01, moments=schopp.extended, angular_jerk=500
    )
    found = math.degrees(np.sqrt(((states[-1, :, RATE] - rate) ** 2).sum(axis=1).mean()))
    figures = judge(TETRAHEDRON, 50, 2.0)
    errors = {name: each["rate_dps"] for name, each in figures["sensitivity"].items()}
    assert found == pytest.approx(errors.get(fault, figures["noise"]["rate_dps"]["median"]), rel=0.12)


def test_four_triads_in_a_cube_go_to_a_tetrahedron():
    positions = suggest(4, (0.2, 0.2, 0.2), 0.005).positions
    gaps = np.linalg.norm(positions[:, None] - positions, axis=2)[np.triu_indices(4, 1)]
    assert gaps == pytest.approx([0.2 * math.sqrt(2)] * 6)


@pytest.mark.parametrize(
    ("count", "box", "single"), [(12, (0.3, 0.1, 0.0), False), (9, (0.2, 0.1, 0.1), True)]
)
def test_a_suggestion_fits_its_box_and_beats_random_layouts(count, box, single):
    def cost(array):
        return (decoupled(array)[0][:3] ** 2).sum()

    best = suggest(count, box, 0.02, single)
    assert (np.abs(best.positions) <= np.array(box) / 2 + 1e-9).all()
    gaps = np.linalg.norm(best.positions[:, None] - best.positions, axis=2)[np.triu_indices(count, 1)]
    assert gaps.min() >= 0.02 - 1e-6
    random = np.random.default_rng(0)
    for _ in range(100):
        axes = random.normal(size=(count, 3)) * single
        assert cost(best) < cost(Array(random.uniform(-0.5, 0.5, (count, 3)) * box, axes=axes))


def test_six_suggested_axes_keep_the_rate_out_of_the_angular_acceleration():
    array = suggest(6, (0.3, 0.2, 0.1), 0.005, single_axis=True)
    assert len(Axes.of(array).sensor) == 6
    assert decoupled(array)[1][:3] == pytest.approx(0, abs=1e-12)


def test_a_suggestion_pasted_into_a_configuration_is_judged_alike(tmp_path, capsys):
    assert main(["layout", "--suggest", "5", "--box", "0.2", "0.1", "0.05", "--json"]) == 0
    suggested = json.loads(capsys.readouterr().out)
    assert len(tomllib.loads(suggested["toml"])["board"]["sensor"]) == 5
    config, picture = tmp_path / "a.toml", tmp_path / "a.svg"
    config.write_text('[[board]]\nmodel = "bma180"\n' + suggested["toml"])
    assert main(["layout", "-c", str(config), "-o", str(picture), "--json"]) == 0
    judged = json.loads(capsys.readouterr().out)
    for name, gains in suggested["noise_gain"].items():
        assert judged["noise_gain"][name] == pytest.approx(gains)
    assert "<svg" in picture.read_text()
    assert main(["layout", "-c", str(config)]) == 0
    assert judged["observability"]["summary"] in capsys.readouterr().out


def test_collinear_triads_are_refused(tmp_path, capsys):
    config = tmp_path / "line.toml"
    sensors = "".join(f"[[board.sensor]]\nnumber = {n}\nposition = [0, {n / 10}, 0]\n" for n in (1, 2, 3))
    config.write_text('[[board]]\nmodel = "bma180"\n' + sensors)
    assert main(["layout", "-c", str(config), "--json"]) == 2
    printed = capsys.readouterr()
    assert "line.toml" in printed.err and "rotation about the line along y" in printed.err
    assert json.loads(printed.out)["feasible"] is False


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--suggest 2 --box 1 1 1", "3 to 256 triads"),
        ("--suggest 4", "--box"),
        ("--suggest 4 --box 1 1 1 --turn-dps 1e200", "at most 10000"),
        ("--suggest 4 --box 1 0 0", "two sides"),
        ("--suggest 4 --box 1 1 nan", "--box"),
        ("--suggest 40 --box 0.01 0.01 0", "room for only"),
        ("--suggest 4 --box 1 1 1 -o a.doc", ".png"),
    ],
)
def test_bad_requests(words, cause, capsys):
    assert main(["layout", *words.split()]) == 2
    assert cause in capsys.readouterr().err
