"""The adaptive identifier."""

import json
import math
import shutil

import numpy as np
import pytest

from arraynav.calibration.identifier import EARTH_RATE, Gains, Identifier
from arraynav.cli.main import main
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import motions
from arraynav.hil.mimu_device import encode_frames
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.signals import sine
from arraynav.hil.simulator import Simulator
from arraynav.studies import spielvogel
from support.service import DATA

BIAS = np.array([0.05, -0.03, 0.08, 0.002, -0.001, 0.003])
HEADER = "time_s,ax,ay,az,gx,gy,gz,qx,qy,qz,qw"


def turning(motion, seconds, rate_hz=50):
    times = np.arange(seconds * rate_hz) / rate_hz
    truth = motion(times)
    return times, np.hstack([truth.specific_force(9.81), truth.angular_velocity]) + BIAS, truth.orientation


def tumble():
    return sum(
        (motions.turn(a, sine(2.0, hz)) for a, hz in ((motions.Y, 0.023), (motions.Z, 0.037))),
        motions.turn(motions.X, sine(2.0, 0.013)),
    )


def test_the_papers_two_simulations_converge():
    figures = spielvogel.run(runs=1).figures
    true, wrong = figures["true_attitude"], figures["heading_error"]
    assert true["gyro"]["error_without_noise"] < 0.01 * true["gyro"]["bias"]
    assert true["gyro"]["error"] < 0.5 * true["gyro"]["bias"]
    assert max(true["accel"]["error"], wrong["accel"]["error"]) < 0.1 * true["accel"]["bias"]
    offset = EARTH_RATE * math.cos(math.radians(spielvogel.LATITUDE_DEG)) * math.radians(3)
    assert wrong["gyro"]["error_without_noise"] == pytest.approx(offset, rel=0.1)
    for name in ("gyro_unobserved", "accel_unobserved"):
        (item,) = figures[name]
        assert item["direction"] == pytest.approx([0, 0.707, 0.707], abs=0.01)


def test_the_share_reported_is_the_share_of_the_bias_still_missing():
    times, readings, orientation = turning(motions.rest(), 60)
    identifier = Identifier(9.81, None)
    identifier.run(np.rint(times * 1e9), readings, orientation)
    summary = identifier.summary()
    vertical, *level = summary["gyro_unobserved"]
    assert vertical["direction"] == pytest.approx([0, 0, 1], abs=0.01) and vertical["remaining"] > 0.99
    assert level[0]["remaining"] == pytest.approx(1 - summary["gyro_bias"][0] / BIAS[3], abs=0.02)
    assert len(summary["accel_unobserved"]) == 3


def test_gaps_absent_rows_and_huge_gains_do_no_damage():
    times, readings, orientation = turning(tumble(), 900)
    readings[5000:5100, 2] = orientation[:300] = np.nan
    keep = (times < 300) | (times > 310)
    arrays = np.rint(times * 1e9)[keep], readings[keep], orientation[keep]
    assert Identifier(9.81, None, Gains(1, 0.05, 2, 1e-6)).run(*arrays)[-1] == pytest.approx(BIAS, rel=0.05)
    assert np.abs(Identifier(9.81, None, Gains(1e6, 1e6, 1e6, 1e6)).run(*arrays)).max() < 1


@pytest.fixture(scope="module")
def rows():
    return np.column_stack(turning(tumble(), 600, 20))


def test_identify_reads_a_csv(tmp_path, capsys, rows):
    np.savetxt(tmp_path / "imu.csv", rows, "%.9f", ";", header=HEADER.upper().replace(",", ";"), comments="")
    words = ["identify", str(tmp_path / "imu.csv"), "-o", str(tmp_path / "out.csv"), "--json"]
    assert main([*words, "--gains", "1", "0.05", "2", "1e-6"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["accel_bias"] + found["gyro_bias"] == pytest.approx(BIAS, rel=0.05)
    assert found["gyro_unobserved"] == found["accel_unobserved"] == []
    assert np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[-1, 1:] == pytest.approx(
        BIAS, rel=0.05
    )


@pytest.mark.parametrize(
    ("columns", "factor", "message"),
    [
        (slice(1, 4), 1 / 9.81, "not in m/s2"),
        (slice(1, 4), -1, "east-north-up"),
        (slice(7, 11), 2, "line 2: qx qy qz qw is not a unit"),
        (slice(0, 1), -1, "line 3: time_s goes backward"),
    ],
)
def test_identify_refuses_wrong_columns(tmp_path, capsys, rows, columns, factor, message):
    wrong = rows[:50].copy()
    wrong[:, columns] *= factor
    np.savetxt(tmp_path / "imu.csv", wrong, "%.9f", ",", header=HEADER, comments="")
    assert main(["identify", str(tmp_path / "imu.csv"), "-o", str(tmp_path / "out.csv")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out.csv").exists()


def test_identify_reads_a_capture(tmp_path, capsys):
    board = make_board(BoardSettings(model="mimu4444", imus="1-4"))
    simulator = Simulator(board.sensors, motions.rest(), 62.5, Errors(bias=0.2))
    (tmp_path / "still.bin").write_bytes(encode_frames(board, simulator.record(60)))
    (tmp_path / "c.toml").write_text('[[board]]\nmodel = "mimu4444"\nimus = "1-4"\n')
    words = ["identify", str(tmp_path / "still.bin"), "-c", str(tmp_path / "c.toml"), "--json", "--imu"]
    assert main([*words, "9"]) == 2 and "the IMUs are 1-4" in capsys.readouterr().err
    assert main([*words, "2", "--gains", "1", "0.1", "2", "1e-6"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["gyro_bias"][:2] == pytest.approx(simulator.drawn.bias[3:5, 1], abs=6e-4)
    (unobserved,) = found["gyro_unobserved"]
    assert unobserved["direction"] == pytest.approx([0, 0, 1], abs=0.02)


def test_identify_reads_a_folder_of_recordings(tmp_path, capsys):
    shutil.copy(DATA.parent / "released" / "files" / "walk.mcap", tmp_path / "run-000001-part-0001.mcap")
    assert main(["identify", str(tmp_path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["imu"] == 4 and found["seconds"] == pytest.approx(9, abs=0.1)
