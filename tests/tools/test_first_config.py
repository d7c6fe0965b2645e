"""`init`, against boards on pseudo-terminals."""

import pytest

from arraynav.cli.main import main
from arraynav.drivers import ports
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import bma180_device, motions
from arraynav.hil.emulator import Emulator
from arraynav.hil.mimu_device import MimuDevice
from arraynav.pipeline.config import load_config
from support.altered import altered


@pytest.fixture(autouse=True)
def no_real_boards(monkeypatch, tmp_path):
    monkeypatch.setattr(ports, "usb_ports", lambda ids: [])
    monkeypatch.chdir(tmp_path)


def test_init_finds_a_board_by_usb_id_and_leaves_out_unmounted_imus(tmp_path, monkeypatch):
    with Emulator(altered(lambda counts: counts[8:30].fill(-1)), tmp_path / "board") as board:
        monkeypatch.setattr(ports, "usb_ports", lambda ids: [board.port] if ids else [])
        assert main(["init"]) == 0
    (entry,) = load_config("arraynav.toml").board
    assert (entry.model, entry.port, entry.imus) == ("mimu4444", "auto", (*range(1, 9), 31, 32))


def test_init_tells_a_mimu22bt_and_replaces_a_file_only_when_told(tmp_path, capsys):
    (config := tmp_path / "arraynav.toml").write_text("mine")
    device = MimuDevice.from_motion(BoardSettings(model="mimu22bt"), motions.rest())
    with Emulator(device, tmp_path / 'a "board"') as board:
        assert main(["init", "--port", board.port]) == 2
        assert "--force" in capsys.readouterr().err and config.read_text() == "mine"
        assert main(["init", "--port", board.port, "--force"]) == 0
    (entry,) = load_config(config).board
    assert (entry.model, entry.port) == ("mimu22bt", board.port)


def test_init_writes_a_bma180_boards_own_layout_and_doctor_accepts_it(tmp_path, monkeypatch, capsys):
    places = [(0, 0, 0), (0.2, 0, 0), (0, 0.15, 0), (0, 0, -0.1)]
    sensors = [{"number": k, "position": place} for k, place in enumerate(places, 1)]
    device = bma180_device.make_device(BoardSettings(model="bma180", sensor=sensors), "rest")
    with Emulator(device, tmp_path / "board"):
        assert main(["init", "--port", "board"]) == 0
        config = load_config("arraynav.toml")
        assert [sensor.position for sensor in config.board[0].sensor] == places
        assert config.filter.model == "gyro-free"
        assert main(["doctor", "--seconds", "1"]) == 0, capsys.readouterr().out


@pytest.mark.parametrize("model", ["mimu4444", "mimu22bt", "bma180"])
def test_init_with_no_board_needs_a_model(model, capsys):
    assert main(["init"]) == 2 and "--port" in capsys.readouterr().err
    assert main(["init", "--model", model]) == 0
    assert load_config("arraynav.toml").board[0].model == model
