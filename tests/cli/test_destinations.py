"""No output of a command may replace a file that the command reads."""

import shutil
from pathlib import Path

import pytest

from arraynav.cli.main import main
from support.calibration_file import write_calibration

DATA = Path(__file__).parents[1] / "data"
CONFIG = """[[board]]
model = "mimu4444"
imus = "3-6"
calibration = "board.json"
[aiding]
motion = "foot"
[[aiding.source]]
kind = "height"
file = "height.csv"
"""


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "tour.bin", "tour.bin")
    Path("foot.toml").write_text(CONFIG)
    Path("fixes.csv").write_text("time_s,x,y,z\n1,0,0,0\n")
    Path("height.csv").write_text("time_s,height\n1,0\n")
    write_calibration(Path("board.json"), (3, 4, 5, 6))


@pytest.mark.parametrize("name", ["tour.bin", "foot.toml", "fixes.csv", "height.csv", "board.json"])
@pytest.mark.parametrize("line", ["replay -o poses.csv --steps", "replay --format csv -o", "report -o"])
def test_an_input_is_kept(line, name, capsys):
    before = Path(name).read_bytes()
    assert main(f"{line} {name} tour.bin -c foot.toml --fixes fixes.csv".split()) == 2
    assert f"{name} is an input" in capsys.readouterr().err and Path(name).read_bytes() == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("replay -o poses.csv --steps poses.csv", "another output"),
        ("replay -o poses.csv --steps nowhere/steps.csv", "its folder does not exist"),
        ("study array --plots fixes.csv", "it is a file"),
    ],
)
def test_an_output_that_cannot_be_written_is_refused(line, cause, capsys):
    assert main(f"{line} tour.bin -c foot.toml".split()) == 2
    assert cause in capsys.readouterr().err and not Path("poses.csv").exists()
