"""`decode` and `replay`, as users call them."""

import json

import numpy as np
import pytest
from numpy.lib.recfunctions import structured_to_unstructured

from arraynav.cli.main import main
from arraynav.hil import motions
from support.calibration_file import BIAS, write_calibration
from support.service import DATA, read_csv
from support.shared import shared

TOUR, CONFIG = DATA / "tour.bin", DATA / "tour.toml"


@pytest.fixture
def run(tmp_path, capsys):
    """Runs a command, and gives its JSON report and its output's columns."""

    def run(command, capture, *more, config=CONFIG, name="out.csv"):
        words = [command, capture, "-c", config, "-o", tmp_path / name, "--json", *more]
        assert main(list(map(str, words))) == 0
        return json.loads(capsys.readouterr().out), read_csv(tmp_path / name)

    return run


def configure(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    return tmp_path / "a.toml"


def position_error(poses):
    position = structured_to_unstructured(poses[["px", "py", "pz"]])
    return np.linalg.norm(position - motions.tour()(poses["time_s"]).position, axis=1)


def fix_rows(noise=0.0):
    seconds = np.arange(0, 7.9, 0.1).round(1)
    position = motions.tour()(seconds).position + np.random.default_rng(0).normal(0, noise, (len(seconds), 3))
    return [f"{t},{x:.5f},{y:.5f},{z:.5f},0.03" for t, (x, y, z) in zip(seconds, position, strict=True)]


@pytest.mark.parametrize("calibrated", [False, True])
def test_replaying_the_decoded_csv_matches_replaying_the_capture(run, tmp_path, calibrated):
    write_calibration(tmp_path / "board.json", (3, 4, 5, 6))
    config = configure(tmp_path, CONFIG.read_text() + 'calibration = "board.json"' * calibrated)
    _, raw = run("decode", TOUR, "--raw", config=config, name="raw.csv")
    report, readings = run("decode", TOUR, config=config, name="readings.csv")
    assert (report["frames"], report["dropped_frames"], report["checksum_errors"]) == (1000, 0, 0)
    assert (readings["time_s"][0], readings["time_s"][-1]) == (0, 7.992)
    assert np.mean(raw["imu3_ax"] - readings["imu3_ax"]) == pytest.approx(BIAS * calibrated, abs=0.01)
    expected = structured_to_unstructured(run("replay", TOUR, config=config)[1])
    for name in ("raw.csv", "readings.csv"):
        poses = structured_to_unstructured(run("replay", tmp_path / name, config=config)[1])
        np.testing.assert_allclose(poses, expected, rtol=1e-6, atol=1e-6)


def test_a_real_capture_and_its_csv_replay_alike(run, tmp_path):
    capture = tmp_path / "end.bin"
    capture.write_bytes(shared("captures/mimu4444_1.bin").read_bytes()[4 + 106 * 30_000 :])
    config = configure(tmp_path, '[[board]]\nmodel = "mimu4444"\nimus = "3-6,27-30"')
    run("decode", capture, config=config, name="readings.csv")
    poses = [run("replay", source, config=config)[1] for source in (capture, tmp_path / "readings.csv")]
    np.testing.assert_allclose(*map(structured_to_unstructured, poses), rtol=1e-6, atol=1e-6)


def test_a_corrupt_packet_costs_that_packet_alone(run, tmp_path):
    data = bytearray(TOUR.read_bytes())
    data[58 * 500 + 20] ^= 0x10
    (tmp_path / "bad.bin").write_bytes(data)
    report, poses = run("replay", tmp_path / "bad.bin")
    assert (len(poses), report["dropped_frames"], report["checksum_errors"]) == (999, 1, 1)


def test_fixes_hold_the_position_and_smoothing_improves_it(run, tmp_path):
    (tmp_path / "f.csv").write_text("\n".join(["time_s,x,y,z,std", *fix_rows(0.03)]))
    report, live = run("replay", TOUR, "--fixes", tmp_path / "f.csv")
    smoothed_report, smoothed = run("replay", TOUR, "--fixes", tmp_path / "f.csv", "--smooth")
    assert report["fixes"]["accepted"] == 79
    assert smoothed_report["fixes"] == report["fixes"]
    assert position_error(smoothed).mean() < 0.7 * position_error(live).mean() < 0.04


def test_bad_fixes_and_spreadsheet_habits_change_nothing(run, tmp_path):
    rows = fix_rows()
    (tmp_path / "f.csv").write_text("\n".join(["time_s,x,y,z,std", *rows]))
    _, expected = run("replay", TOUR, "--fixes", tmp_path / "f.csv")
    rows[40], rows[50] = rows[50], rows[40]
    rows[60:60] = [rows[59], "1e6,0,0,0,1", "nan,0,0,0,1", "5.95,nan,0,0,1", "5.97,100,0,0,0.03"]
    text = "\r\n".join(["My fixes", "", "Time_s, X, Y, Z, STD", *rows]).replace(",", ";").replace(".", ",")
    (tmp_path / "f.csv").write_bytes(text.encode("utf-16"))
    report, poses = run("replay", TOUR, "--fixes", tmp_path / "f.csv")
    for counter in ("duplicate", "after_the_end", "bad_time", "invalid", "rejected"):
        assert report["fixes"][counter] == 1, counter
    assert report["fixes"]["out_of_order"] >= 2
    assert position_error(poses) == pytest.approx(position_error(expected), abs=1e-6)


@pytest.mark.parametrize("command", ["decode", "replay"])
@pytest.mark.parametrize(
    ("content", "imus", "message"),
    [
        (None, "3-6", "No such file"),
        (b"", "3-6", "is empty"),
        (np.random.default_rng(0).bytes(50_000), "3-6", "not a capture"),
        (b"Dear reader,\nthis is a letter.\n", "3-6", "capture.bin"),
        (TOUR.read_bytes(), "1-8", "the packets hold 4 IMUs"),
    ],
    ids=["missing", "empty", "noise", "text", "wrong list"],
)
def test_bad_input_gets_one_message_and_spares_the_output(tmp_path, capsys, command, content, imus, message):
    capture, output = tmp_path / "capture.bin", tmp_path / "out.csv"
    if content is not None:
        capture.write_bytes(content)
    output.write_text("good")
    config = configure(tmp_path, CONFIG.read_text().replace('"3-6"', f'"{imus}"'))
    assert main([command, str(capture), "-c", str(config), "-o", str(output), "--json"]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n"), output.read_text()) == ("", 1, "good")
    assert message in error
    assert str(capture) in error


def test_fixes_on_another_clock_get_a_warning(run, tmp_path, caplog):
    (tmp_path / "f.csv").write_text("time_s,x,y,z,std\n1700000000,0,0,0,1\n")
    report, _ = run("replay", TOUR, "--fixes", tmp_path / "f.csv")
    assert report["fixes"]["after_the_end"] == 1
    assert "time_s is zero at the first frame" in caplog.text


def test_a_part_of_a_recording_is_never_the_output(tmp_path, capsys):
    part = tmp_path / "run-000001-part-0001.mcap"
    part.write_text("recorded")
    assert main(["replay", str(tmp_path), "-o", str(part)]) == 2
    assert "is an input" in capsys.readouterr().err
    assert part.read_text() == "recorded"


def test_an_input_is_never_the_output(tmp_path, capsys):
    capture = tmp_path / "capture.csv"
    capture.write_bytes(TOUR.read_bytes())
    assert main(["replay", str(capture), "-c", str(CONFIG), "-o", str(capture)]) == 2
    assert "is an input" in capsys.readouterr().err
    assert capture.read_bytes() == TOUR.read_bytes()
