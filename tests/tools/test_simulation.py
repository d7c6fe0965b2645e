import json
from pathlib import Path

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.drivers.frames import concatenate
from arraynav.hil import motions
from arraynav.pipeline.config import load_config
from arraynav.replay.capture import Capture

TWO_BOARDS = """
[[board]]
model = "mimu22bt"
name = "nose \\"A\\""
position = [0.2, 0, 0]
rpy_deg = [0, 30, 90]
rate_hz = 250
calibration = "absent.json"
[[board.sensor]]
number = 2
accel_noise = 0.1
[[board]]
model = "bma180"
[filter]
gravity = 9.78
[aiding]
lever_arm = [0, 0.5, 1]
"""


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name):
    return np.genfromtxt(name, delimiter=",", names=True)


def columns(rows, names):
    return np.column_stack([rows[name] for name in names.split()])


@pytest.mark.parametrize(
    ("options", "capture", "tolerance"),
    [
        ("", "sim.bin", 0.05),
        ("--board mimu22bt --errors realistic --rate 250", "sim.bin", 0.1),
        ("--board bma180", "sim.bin", 0.2),
        ("-c two.toml", "sim.csv", 0.1),
    ],
)
def test_what_it_writes_replays_close_to_its_truth(options, capture, tolerance, capsys):
    Path("two.toml").write_text(TWO_BOARDS)
    assert main(["simulate", "-o", capture, "--seconds", "12", "--json", *options.split()]) == 0
    made = json.loads(capsys.readouterr().out)
    assert main(f"replay {capture} -c sim.config.toml --fixes sim.fixes.csv -o poses.csv --json".split()) == 0
    replayed = json.loads(capsys.readouterr().out)
    assert (replayed["frames"], replayed["dropped_frames"], replayed["checksum_errors"]) == (
        made["frames"],
        0,
        0,
    )
    truth, poses = table("sim.truth.csv"), table("poses.csv")
    assert truth.dtype == poses.dtype
    np.testing.assert_allclose(poses["time_s"], truth["time_s"], atol=1e-6)
    error = (columns(poses, "px py pz") - columns(truth, "px py pz"))[truth["time_s"] > 9]
    assert np.sqrt(np.mean(error**2)) < tolerance


def test_bytes_without_errors_decode_to_the_truth_within_a_count():
    assert (
        main(["simulate", "-o", "a.bin", "--errors", "none", "--motion", "spin", "--imus", "3-6,27-30"]) == 0
    )
    frames = concatenate(list(Capture(Path("a.bin"), load_config("a.config.toml"))))
    rate = columns(table("a.truth.csv"), "wx wy wz")[:, :, None]
    limit = np.radians(32767 / 16.4)
    assert frames.readings.shape == (4000, 6, 8)
    assert np.abs(frames.readings[:, 3:] - rate.clip(-limit, limit)).max() < 1.01 * np.radians(1 / 16.4)
    assert (frames.clipped[:, 3:] == (rate > limit)).all() and frames.clipped.any()


def test_fixes_follow_the_lever_arm_and_skip_outages():
    Path("two.toml").write_text(TWO_BOARDS)
    options = "-c two.toml --seconds 8 --fix-rate 20 --fix-std 0.001 --outage 1 1 --outage 7 100"
    assert main(["simulate", "-o", "a.csv", *options.split()]) == 0
    fixes = table("a.fixes.csv")
    np.testing.assert_allclose(fixes["time_s"], np.r_[0:20, 40:140] / 20)
    truth = motions.tour()(fixes["time_s"])
    np.testing.assert_allclose(
        columns(fixes, "x y z"), truth.position + truth.to_world([0, 0.5, 1]), atol=0.005
    )
    given, written = load_config("two.toml"), load_config("a.config.toml")
    assert written.board == [entry.model_copy(update={"calibration": None}) for entry in given.board]
    assert (written.filter, written.aiding) == (given.filter, given.aiding)


def test_a_seed_repeats_and_the_given_configuration_is_never_replaced():
    own = '# mine\n[[board]]\nmodel = "mimu22bt"\n'
    Path("a.config.toml").write_text(own)
    for name, seed in (("a", "1"), ("b", "1"), ("c", "2")):
        assert (
            main(["simulate", "-o", f"{name}.bin", "-c", "a.config.toml", "--seconds", "1", "--seed", seed])
            == 0
        )
    assert Path("a.bin").read_bytes() == Path("b.bin").read_bytes() != Path("c.bin").read_bytes()
    assert Path("a.config.toml").read_text() == own


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-o a.txt", "end it in .bin or .csv"),
        ("-o .", "it is a folder"),
        ("-o absent/a.bin", "cannot write"),
        ("-o a.bin -c two.toml", "only one board's bytes"),
        ("-o a.csv -c two.toml --imus 1", "set each one's imus"),
        ("-o a.bin -c csv.toml", "none to simulate"),
        ("-o a.bin --imus 3-x", "not a list of numbers"),
        ("-o a.bin --imus 33", "has only 1-32"),
        ("-o a.bin --seconds 1e9", "86400 seconds"),
        ("-o a.bin --seconds 0.001", "two frames"),
        ("-o a.bin --rate 1e6", "10000 Hz"),
        ("-o a.bin --board bma180 --rate 5", "from 10 to 1000"),
        ("-o a.bin --fix-rate 501", "500 Hz"),
        ("-o a.bin --outage 70 5", "within the 60 s"),
        ("-o a.bin --outage 5 nan", "last some time"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(options, cause, capsys):
    files = {"two.toml": TWO_BOARDS, "csv.toml": '[[board]]\nmodel = "csv"\n', "a.bin": "kept"}
    for name, text in files.items():
        Path(name).write_text(text)
    assert main(["simulate", *options.split()]) == 2
    assert cause in capsys.readouterr().err
    assert {path.name: path.read_text() for path in Path().iterdir()} == files


def test_a_mounted_log_is_in_its_own_axes_and_its_configuration_turns_it_back(tmp_path, capsys):
    same = ["--imus", "1-3", "--seconds", "6", "--rate", "125"]
    assert main(["simulate", "-o", str(tmp_path / "body.csv"), *same]) == 0
    assert main(["simulate", "-o", str(tmp_path / "own.csv"), *same, "--mount-deg", "90", "0", "30"]) == 0
    body, own = (
        Capture(tmp_path / f"{name}.csv", load_config(tmp_path / f"{name}.config.toml"))
        for name in ("body", "own")
    )
    np.testing.assert_allclose(*(concatenate(list(one)).readings for one in (own, body)), atol=1e-9)
    np.testing.assert_allclose(own.sensors.positions, body.sensors.positions, atol=1e-8)
    for name, up in (("body", "+z"), ("own", "+y")):
        capsys.readouterr()
        assert (
            main(["init", str(tmp_path / f"{name}.csv"), "-o", str(tmp_path / f"{name}.toml"), "--json"]) == 0
        )
        assert json.loads(capsys.readouterr().out)["up"] == {up: [1, 2, 3]}


@pytest.mark.parametrize(("name", "roll"), [("a.bin", "180"), ("a.csv", "nan")])
def test_a_mounting_needs_a_csv_and_finite_angles(name, roll, tmp_path, capsys):
    assert main(["simulate", "-o", str(tmp_path / name), "--mount-deg", roll, "0", "0"]) == 2
    assert "--mount-deg" in capsys.readouterr().err and not list(tmp_path.iterdir())
