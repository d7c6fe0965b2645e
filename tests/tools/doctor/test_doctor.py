"""`doctor`, against boards on pseudo-terminals."""

import errno
import json
import os
from contextlib import closing

import numpy as np
import pytest
import serial

from arraynav.cli.main import main
from arraynav.daemon.sources.board_port import Port
from arraynav.drivers import ports
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import motions
from arraynav.hil.emulator import Emulator
from arraynav.hil.mimu_device import MimuDevice
from arraynav.pipeline.config import load_config
from arraynav.tools import first_config
from arraynav.tools.doctor.checks import cpu_check
from support.altered import altered
from support.calibration_file import write_calibration
from support.service import resting_board


@pytest.fixture(autouse=True)
def no_real_boards(monkeypatch, tmp_path):
    monkeypatch.setattr(ports, "usb_ports", lambda ids: [])
    monkeypatch.chdir(tmp_path)


def doctor(tmp_path, capsys, more="", seconds=1):
    """The checks that did not pass, by name and sensor. Other work can take the CPU, so that is left out."""
    config = tmp_path / "arraynav.toml"
    config.write_text(f'[[board]]\nmodel = "mimu4444"\nport = "board"\nimus = "1-12"\nrate_hz = 250\n{more}')
    status = main(["doctor", "--seconds", str(seconds), "--json"])
    report = json.loads(capsys.readouterr().out)
    found = {(check["name"], check["sensor"]): check for check in report["checks"]}
    bad = {key: check for key, check in found.items() if check["result"] != "ok"}
    assert all(check["remedy"] for check in bad.values())
    assert status == any(check["result"] == "fail" for check in bad.values()) == (not report["ok"])
    return {key: check for key, check in bad.items() if key[0] != "cpu"}, found


def test_a_sound_board_passes_every_check(tmp_path, capsys):
    write_calibration(tmp_path / "board.json", tuple(range(1, 13)))
    with Emulator(resting_board(), tmp_path / "board"):
        bad, found = doctor(tmp_path, capsys, 'calibration = "board.json"')
    assert not bad
    assert {name for name, _ in found} == {
        "port",
        "permissions",
        "board",
        "rate",
        "calibration",
        "sensor",
        "cpu",
    }
    assert [number for _, number in found if number] == list(range(1, 13))


def test_each_bad_sensor_a_wrong_rate_and_another_boards_calibration_are_named(tmp_path, capsys):
    random = np.random.default_rng(0)

    def change(counts):
        counts[2], counts[4] = -1, (5, 5, 2048, 1, 1, 1)
        counts[6] += random.integers(-300, 300, 6, np.int16)
        counts[8] = counts[8, [2, 0, 1, 5, 3, 4]]

    write_calibration(tmp_path / "board.json", tuple(range(1, 13)), board_id="0123")
    with Emulator(altered(change, rate_hz=125), tmp_path / "board"):
        bad, _ = doctor(tmp_path, capsys, 'calibration = "board.json"', seconds=3)
    assert "125.0 Hz of 250" in bad.pop(("rate", None))["found"]
    assert "0123" in bad.pop(("calibration", None))["found"]
    faults = {number: check["found"].split(":")[0] for (_, number), check in bad.items()}
    assert faults == {3: "dead", 5: "stuck", 7: "noisy", 9: "misoriented"}


def test_a_moving_board_blames_no_sensor(tmp_path, capsys):
    device = MimuDevice.from_motion(BoardSettings(model="mimu4444"), motions.shake(start=0))
    with Emulator(device, tmp_path / "board"):
        assert set(doctor(tmp_path, capsys)[0]) == {("stillness", None), ("calibration", None)}


def test_a_port_that_is_absent_busy_or_forbidden(tmp_path, capsys, monkeypatch):
    assert "does not exist" in doctor(tmp_path, capsys)[0]["port", None]["found"]
    with Emulator(resting_board(), tmp_path / "board") as board:
        with serial.Serial(board.port, exclusive=True):
            assert "fuser" in doctor(tmp_path, capsys)[0]["port", None]["remedy"]
        with closing(Port(make_board(BoardSettings(model="mimu4444", port=board.port)))) as service:
            service.open(wait=False)
            service.tick(0)
            assert "systemctl stop" in doctor(tmp_path, capsys)[0]["port", None]["remedy"]

        def forbidden(*_, **__):  # No mode keeps root out.
            raise serial.SerialException(errno.EACCES, "denied")

        monkeypatch.setattr(serial, "Serial", forbidden)
        assert "dialout" in doctor(tmp_path, capsys)[0]["permissions", None]["remedy"]


def test_a_silent_board(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("arraynav.tools.doctor.examine._STARTING_S", 0.5)
    monkeypatch.setattr(first_config, "_PATIENCE_NS", 200_000_000)
    with Emulator(resting_board(), tmp_path / "board") as board:
        board.silence(600)
        assert doctor(tmp_path, capsys)[0]["board", None]["result"] == "fail"
        assert main(["init", "--port", board.port, "-o", "new.toml"]) == 2
    assert "gives readings" in capsys.readouterr().err and not os.path.exists("new.toml")


def test_over_bluetooth_init_writes_a_rate_that_fits_and_doctor_names_it(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(os, "major", lambda device: 216)  # Of /dev/rfcomm0.
    device = MimuDevice.from_motion(BoardSettings(model="mimu22bt"), motions.rest())
    with Emulator(device, tmp_path / "board", baud=115200):
        assert main(["init", "--port", "board"]) == 0
        (entry,) = load_config("arraynav.toml").board
        assert (entry.model, entry.rate_hz) == ("mimu22bt", 125)
        capsys.readouterr()
        assert "rate_hz = 62.5 " in doctor(tmp_path, capsys)[0]["line", None]["remedy"]


def test_cpu_headroom():
    assert [cpu_check(share).result for share in (0.1, 0.5, 0.9)] == ["ok", "warn", "fail"]
