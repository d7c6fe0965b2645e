"""The calibration file."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from arraynav.calibration.store import load, save
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from support.calibration import mimu

VERSION_1 = Path(__file__).parents[1] / "released" / "files" / "calibration-v1.json"


def test_version_1_reads_and_is_written_back_the_same(tmp_path):
    calibration = load(VERSION_1)
    assert (calibration.numbers, calibration.board_id) == ((3, 4), "d1f56f00")
    assert calibration.estimate("accel_scale").value[0, 0, 1] == 0.002
    assert np.isnan(calibration.estimate("gyro_bias").std[1]).all()
    save(calibration, tmp_path / "copy.json")
    assert json.loads((tmp_path / "copy.json").read_text()) == json.loads(VERSION_1.read_text())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editors_encoding_is_read(tmp_path, encoding):
    (tmp_path / "c.json").write_text(VERSION_1.read_text(), encoding, newline="\r\n")
    assert load(tmp_path / "c.json").reference.tolist() == [31.5, 32.0]


def test_the_filter_gets_positions_weights_and_smaller_biases():
    sensors = mimu("3-4")
    refined = load(VERSION_1).refine(sensors)
    # IMU 4 is under the board: its chip's x is the body's -y.
    assert refined.positions - sensors.positions == pytest.approx(np.array([[2e-4, 0, 0], [0, -1e-4, 0]]))
    assert refined.accel_noise.tolist() == [0.035, 0.07]
    assert refined.gyro_bias[0] < sensors.gyro_bias[0] / 4 and refined.gyro_bias[1] == sensors.gyro_bias[1]


def test_the_file_holds_however_the_board_is_mounted():
    turned = make_board(BoardSettings(model="mimu4444", imus="3-4", rpy_deg=(0, 0, 90))).sensors
    assert load(VERSION_1).in_body("accel_bias", turned)[0] == pytest.approx([0.2, 0.1, 0.3])


def test_another_board_or_other_imus_are_refused():
    calibration = load(VERSION_1)
    assert calibration.matching("mimu4444", (4,)).measured("accel_noise").tolist() == [0.07]
    with pytest.raises(InputError, match="for IMUs 3-4, and has nothing for IMUs 5-6"):
        calibration.matching("mimu4444", (4, 5, 6))
    with pytest.raises(InputError, match="not a bma180"):
        calibration.matching("bma180", (3, 4))
    with pytest.raises(InputError, match="this is board 'abc'"):
        calibration.check_board("abc")
    calibration.check_board(None)
    replace(calibration, board_id=None).check_board("abc")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "has version 3"),
        ('"version": 1', '"version": "1"', "`version` must be 1"),
        ('"arraynav-calibration"', '"other"', "not a calibration file"),
        ('"imu": 4', '"imu": 3', "number of its own"),
        ('"imu": 4,', '"imu": 4', "line [0-9]+: not valid JSON"),
        ("[0.1, -0.2, 0.3]", "[0.1, -0.2]", "IMU 3: accel_bias value must be 3 numbers"),
        ("[0.1, -0.2, 0.3]", "[0.1, NaN, 0.3]", "IMU 3: accel_bias value must be from"),
        ("[0.1, -0.2, 0.3]", "[0.1, null, 0.3]", "missing a number"),
        ("[0.004, 0.002, 0.0]", "[-1, 0, 0]", "accel_scale value must be from -0.3 to 0.3"),
        ('"accel_noise": 0.07', '"accel_noise": 0', "IMU 4: accel_noise must be from"),
        ('"accel_noise": 0.07', '"acel_noise": 0.07', "IMU 4: unknown key 'acel_noise'"),
        ('"accel_noise": 0.07', '"accel_noise": "0.07"', "IMU 4: accel_noise must be from .* not '0.07'"),
        ('"imu": 4', '"imu": true', "number of its own"),
        ('"model": "mimu4444"', '"model": 4444', "`board` must hold a `model`"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, old, new, message):
    assert old in VERSION_1.read_text()
    (tmp_path / "c.json").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load(tmp_path / "c.json")
