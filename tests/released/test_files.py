"""The stored recording, calibration and configurations open whole, and mean what they meant."""

import json
from pathlib import Path

import numpy as np
import pytest

G = 9.80665
LOSSES = ("dropped_frames", "checksum_errors", "skipped_bytes", "restarts", "recording_holes")


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def columns(rows, names):
    return np.column_stack([rows[name] for name in names.split()])


@pytest.mark.parametrize("config", ["", "-c service.toml"], ids=["its own calibration", "board.json"])
def test_the_recording_gives_the_same_calibrated_readings(arraynav, promised, config):
    counts = promised("decode", arraynav(f"decode walk.mcap {config} -o out.csv --json"))
    assert (counts["frames"], counts["imus"], counts["calibrated"]) == (1125, [3, 4, 5, 6], True)
    assert not any(counts[name] for name in LOSSES)
    found, stored = table("out.csv")[::125], table("walk.readings.csv")
    for name in stored.dtype.names:
        assert found[name] == pytest.approx(stored[name], abs=1e-5), name


@pytest.mark.parametrize("options", ["", "--smooth", "-c service.toml --fixes walk.fixes.csv"])
def test_the_recording_replays_near_the_truth_with_all_its_fixes(arraynav, promised, options):
    counts = promised("replay", arraynav(f"replay walk.mcap -o out.csv --json {options}"))
    fixes = counts["fixes"]
    assert fixes["accepted"] + fixes["rejected"] == 45 and fixes["accepted"] >= 40
    assert counts["excluded_imus"] == [] and counts["smoothed"] == (options == "--smooth")
    poses, truth = table("out.csv")[::12], np.loadtxt("walk.truth.tum")
    assert poses["time_s"] == pytest.approx(truth[:, 0])
    # The fixes have 2 cm of noise and a lever arm of 36 cm, and the walk reaches 1 m.
    distance = np.linalg.norm(columns(poses, "px py pz") - truth[:, 1:4], axis=1)
    cosine = np.abs((columns(poses, "qx qy qz qw") * truth[:, 4:]).sum(axis=1)).clip(max=1)
    aligned = poses["time_s"] > 2
    assert np.sqrt(np.mean(distance[aligned] ** 2)) < 0.06 and distance[aligned].max() < 0.2
    assert np.degrees(2 * np.arccos(cosine[aligned])).max() < 5


def test_the_small_recording_opens(arraynav):
    assert json.loads(arraynav("decode recording_v1.mcap -o out.csv --json"))["frames"] == 25
    # The chips read 1 g upward, of which the calibration calls 0.5 m/s2 bias.
    assert table("out.csv")["imu1_az"] == pytest.approx([G - 0.5] * 25)


def test_the_bma180_packets_open(arraynav):
    Path("c.toml").write_text('[[board]]\nmodel = "bma180"')
    arraynav("decode bma180_v1.bin -c c.toml -o out.csv")
    assert columns(table("out.csv"), "imu1_ax imu2_ax imu5_ay") == pytest.approx(
        np.tile([G / 4, G / 2, -G], (4, 1))
    )


def test_every_value_of_the_calibration_survives_a_command_that_adds_to_it(arraynav):
    """`allan` replaces the noise, and writes back the rest as it read it."""
    before = json.loads(Path("board.json").read_text())
    arraynav("simulate -o still.bin --imus 3-6 --rate 62.5 --motion rest --seconds 12")
    arraynav("allan still.bin -c still.config.toml -o board.json --json")
    after = json.loads(Path("board.json").read_text())
    assert after["board"].items() >= before["board"].items()
    assert after["report"].items() >= before["report"].items()
    for old, new in zip(before["sensors"], after["sensors"], strict=True):
        kept = [key for key in old if not key.endswith(("_noise", "_density", "_instability", "_walk"))]
        assert len(kept) == 10 and all(new[key] == old[key] for key in kept)


def test_a_calibrations_noise_weighs_the_sensors(arraynav):
    """Noise that is equal in every sensor scales the array's, whatever the layout."""
    board = '[[board]]\nmodel = "mimu4444"\nimus = "3-6"\naccel_noise = 1.0\n'
    Path("loud.toml").write_text(board)
    Path("measured.toml").write_text(board + 'calibration = "board.json"')
    loud, measured = (
        json.loads(arraynav(f"layout -c {name}.toml --json"))["noise"]["specific_force_m_s2"][0]
        for name in ("loud", "measured")
    )
    assert measured / loud == pytest.approx(0.04, rel=0.03)


def test_the_calibration_that_lacks_parts_is_applied(arraynav):
    Path("c.toml").write_text(
        '[[board]]\nmodel = "mimu4444"\nimus = "3-4"\ncalibration = "calibration-v1.json"'
    )
    arraynav("simulate -o still.bin --imus 3-4 --motion rest --seconds 0.1 --errors none")
    arraynav("decode still.bin -c c.toml -o out.csv")
    arraynav("decode still.bin -c c.toml -o raw.csv --raw")
    out, raw = (columns(table(name), "imu3_ax imu3_ay imu3_az")[-1] for name in ("out.csv", "raw.csv"))
    imu3 = json.loads(Path("calibration-v1.json").read_text())["sensors"][0]
    scale, bias = np.array(imu3["accel_scale"]["value"]), imu3["accel_bias"]["value"]
    assert out + scale @ out + bias == pytest.approx(raw, abs=1e-6)


def test_the_configuration_that_init_wrote_serves_a_whole_board(arraynav):
    counts = json.loads(arraynav("simulate -c init.toml -o sim.bin --seconds 0.1 --json"))
    assert (counts["sensors"], counts["rate_hz"]) == (32, 500)


def test_boards_and_sensors_are_placed_as_configured(arraynav):
    arraynav("simulate -c two_boards.toml -o sim.csv --motion spin --seconds 3.2 --errors none")
    places = {1: (0.4, 0), 2: (0.4, 0.2), 3: (0.4, 0), 11: (-0.4, -0.2), 12: (-0.5, 0)}
    slow, rate = table("sim.csv")[305], table("sim.truth.csv")["wz"][304:307]
    for number, (x, y) in places.items():
        expected = -(rate[1] ** 2) * x - (rate[2] - rate[0]) / 0.02 * y
        assert slow[f"imu{number}_ax"] == pytest.approx(expected, rel=0.05), number


def test_columns_and_units_are_read_as_configured(arraynav):
    arraynav("decode log.csv -c one_imu.toml -o one.csv")
    one = table("one.csv")
    assert columns(one, "time_s imu1_ax imu1_az imu1_gz clipped_imu1 temp_imu1")[3] == pytest.approx(
        [0.03, 2 * G, G, np.radians(6), 1, 30]
    )
    arraynav("decode log.csv -c two_imus.toml -o two.csv")
    assert columns(table("two.csv"), "imu1_gz temp_imu1 imu2_ay imu2_gy")[0] == pytest.approx(
        [np.pi / 5, 30, G / 10, np.pi / 10]
    )
