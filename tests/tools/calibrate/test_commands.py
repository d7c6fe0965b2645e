"""`calibrate` and `allan` as users run them: on captures, and live on an emulated board."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml

from arraynav.calibration.model import Calibration, Estimate
from arraynav.calibration.store import load, save
from arraynav.cli.main import main
from arraynav.drivers.logs.csv_writer import ReadingsWriter
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import motions
from arraynav.hil.emulator import Emulator
from arraynav.hil.mimu_device import MimuDevice, encode_frames
from arraynav.hil.sensor_errors import AMBIENT
from arraynav.hil.simulator import Simulator
from arraynav.pipeline.config import load_config
from arraynav.pipeline.front_end import FrontEnd
from support.calibration import STEADY, WARMING, deviations, injected

SETTINGS = BoardSettings(model="mimu4444", imus="3-6")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with `c.toml`, and `cal.toml`, which names `board.json`."""
    monkeypatch.chdir(tmp_path)
    board = '[[board]]\nmodel = "mimu4444"\nimus = "3-6"\nport = "port"\nrate_hz = 125\ntemperature = true\n'
    (tmp_path / "c.toml").write_text(board)
    (tmp_path / "cal.toml").write_text(board + 'calibration = "board.json"\n')

    def command(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return capsys.readouterr()

    return command


def write_capture(path, motion, seconds, errors, rate_hz=62.5):
    board = make_board(SETTINGS)
    simulator = Simulator(board.sensors, motion, rate_hz, errors)
    path.write_bytes(encode_frames(board, simulator.record(seconds), temperature=True))
    return simulator


def test_warm_up_noise_and_poses_end_in_one_file_that_decode_applies(run, tmp_path):
    write_capture(tmp_path / "warm.bin", motions.rest(), 200, WARMING)
    simulator = write_capture(tmp_path / "poses.bin", motions.calibration(14, shaking=10), 71, WARMING)
    run("calibrate --warm-up warm.bin -c cal.toml -o board.json")
    run("allan warm.bin -c cal.toml -o board.json --json")
    first = load(tmp_path / "board.json")
    assert "gravity norm at rest" in run("calibrate poses.bin -c cal.toml -o board.json").out
    last = load(tmp_path / "board.json")
    assert np.array_equal(last.estimate("gyro_drift").value, first.estimate("gyro_drift").value)
    assert np.array_equal(last.noise["gyro_density"], first.noise["gyro_density"])
    assert np.abs(deviations(simulator, last)["accel_scale"]).max() < 4

    run("decode warm.bin -c cal.toml -o out.csv")
    table = np.genfromtxt("out.csv", delimiter=",", names=True, max_rows=600)
    assert np.hypot.reduce([table[f"imu4_a{axis}"].mean() for axis in "xyz"]) == pytest.approx(9.81, abs=0.01)
    assert "holds calibrated readings" in run("calibrate out.csv -c cal.toml -o again.json", 2).err


def test_two_bma180_boards_are_aligned_and_get_a_file_each(run, tmp_path):
    places = "[0.0, 0.0, 0.0]", "[0.1, 0.0, 0.0]", "[0.0, 0.1, 0.05]"
    sensors = ", ".join(f"{{ number = {n}, position = {place} }}" for n, place in enumerate(places, 1))
    board = f'[[board]]\nmodel = "bma180"\nsensor = [{sensors}]\n'
    second = 'port = "b"\nposition = [0.0, 0.0, 0.2]\nrpy_deg = [0, 0, 180]\n'
    (tmp_path / "two.toml").write_text(f'{board}port = "a"\n{board}{second}')
    joined = FrontEnd(load_config(tmp_path / "two.toml").board).sensors
    simulator = Simulator(joined, motions.calibration(14, shaking=10), 50, STEADY)
    with open(tmp_path / "two.csv", "wb") as file:
        ReadingsWriter(file, joined).write(simulator.record(71))
    assert "board-1.json, board-2.json" in run("calibrate two.csv -c two.toml -o board.json").out
    found = load(tmp_path / "board-2.json").matching("bma180", joined.numbers[3:])
    truth = injected(simulator, Calibration("bma180", joined.numbers))
    for name, tolerance in (("accel_scale", 1e-3), ("accel_bias", 5e-3), ("position_offset", 1e-4)):
        assert found.estimate(name).value == pytest.approx(truth[name][3:], abs=tolerance)


def test_bad_input_leaves_the_old_file(run, tmp_path):
    write_capture(tmp_path / "still.bin", motions.rest(), 5, STEADY)
    (tmp_path / "board.json").write_text("precious")
    assert "still.bin: too few poses" in run("calibrate still.bin -c c.toml -o board.json", 2).err
    assert "lying still for at least 10 s" in run("allan still.bin -c c.toml -o board.json", 2).err
    assert "not valid JSON" in run("calibrate --warm-up still.bin -c c.toml -o board.json", 2).err
    assert "is an input" in run("calibrate still.bin -c c.toml -o still.bin", 2).err
    assert "does not exist" in run("calibrate -c c.toml -o board.json", 2).err
    assert (tmp_path / "board.json").read_text() == "precious"


def write_warm_up(path, numbers):
    """As a warm-up that ended at 45 C leaves it. Each IMU's drift tells its number."""
    drift = Estimate(1e-5 * np.outer(numbers, [1, 1, 1]), np.full((len(numbers), 3), 1e-6))
    warm = np.full(len(numbers), 45.0)
    report = {"warm_up_c": [20, 45]}
    save(Calibration("mimu4444", numbers, None, {"gyro_drift": drift}, temperature=warm, report=report), path)


def test_calibrating_some_of_a_files_imus_keeps_their_drift(run, tmp_path):
    write_warm_up(tmp_path / "board.json", (1, 2, 3, 4, 5, 6, 7))
    write_capture(tmp_path / "poses.bin", motions.calibration(14, shaking=0), 62, STEADY)
    run("calibrate poses.bin -c c.toml -o board.json")
    assert load(tmp_path / "board.json").estimate("gyro_drift").value[:, 0].tolist() == [
        3e-5,
        4e-5,
        5e-5,
        6e-5,
    ]


def test_live_calibration_guides_the_user_and_records_the_boards_id_and_temperature(run, tmp_path):
    (tmp_path / "cal.toml").write_text((tmp_path / "cal.toml").read_text().replace("temperature = true", ""))
    write_warm_up(tmp_path / "board.json", (3, 4, 5, 6))
    device = MimuDevice.from_motion(SETTINGS, motions.calibration(), errors=STEADY, seconds=115)
    with Emulator(device, tmp_path / "port", speed=50):
        printed = run("calibrate -c cal.toml -o board.json --json")
    assert " 1 poses. Next: -z up" in printed.err and "shake" in printed.err and "Done" in printed.err
    report = json.loads(printed.out)
    assert report["poses"] == 20 and report["residuals"]["gravity_norm"]["after"] < 0.005
    found = load(tmp_path / "board.json")
    assert found.board_id == device.serial.hex()
    # The drift is kept, so it must start from the new biases' temperature, though none was asked for.
    assert found.estimate("gyro_drift").value.all() and found.reference == pytest.approx(
        [AMBIENT] * 4, abs=0.1
    )


def test_allan_plots_exports_and_sets_the_filters_weights(run, tmp_path):
    simulator = write_capture(tmp_path / "still.bin", motions.rest(), 60, replace(STEADY, noise=2.0))
    assert "array" in run("allan still.bin -c c.toml -o board.json --kalibr imu.yaml").out
    assert (tmp_path / "allan.png").read_bytes().startswith(b"\x89PNG")
    sensors, kalibr = simulator.sensors, yaml.safe_load((tmp_path / "imu.yaml").read_text())
    assert load(tmp_path / "board.json").refine(sensors).gyro_noise == pytest.approx(
        2 * sensors.gyro_noise, rel=0.1
    )
    assert kalibr["update_rate"] == 62.5 and kalibr["gyroscope_random_walk"] > 0
    density = 2 * sensors.accel_noise[0] / np.sqrt(4 * 62.5)
    assert kalibr["accelerometer_noise_density"] == pytest.approx(density, rel=0.1)
