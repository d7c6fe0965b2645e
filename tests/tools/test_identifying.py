"""`identify`, as users run it."""

import json
import shutil

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import motions
from arraynav.hil.mimu_device import encode_frames
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.simulator import Simulator
from support.service import DATA
from support.turning import BIAS, tumble, turning

HEADER = "time_s,ax,ay,az,gx,gy,gz,qx,qy,qz,qw"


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
