"""`record`, from an emulated board."""

import json
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.hil.emulator import Emulator
from arraynav.hil.processes import Child
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from support.service import COMPILING, resting_board


def replayed(path):
    return np.concatenate(list(Replay(Capture(path, None)).poses()))


def write_config(folder, more=""):
    path = folder / "arraynav.toml"
    path.write_text(f'[[board]]\nmodel = "mimu4444"\nport = "board"\nimus = "1-8"\n{more}')
    return str(path)


def test_record_until_interrupted(tmp_path):
    config, output = write_config(tmp_path), tmp_path / "walk.mcap"
    with (
        Emulator(resting_board(), tmp_path / "board"),
        Child("record", "-c", config, "-o", output, "--json") as child,
    ):
        deadline = time.monotonic() + COMPILING
        while "recording to" not in child.log:
            child.check()
            assert time.monotonic() < deadline
            time.sleep(0.05)
        child.process.send_signal(signal.SIGINT)
        report = json.loads(child.process.stdout.read())
        assert child.process.wait() == 0
    capture = Capture(output, None)
    assert sum(len(frames.time_ns) for frames in capture) == report["frames"] > 0
    assert capture.boards[0].board_id == resting_board().serial.hex()


def test_record_for_a_time_into_the_configured_folder(tmp_path, capsys):
    config = write_config(tmp_path, '[record]\nfolder = "recordings"')
    with Emulator(resting_board(), tmp_path / "board"):
        assert main(["record", "-c", config, "--seconds", "0.4", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert len(replayed(Path(report["output"]))) == report["frames"] >= 150


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("old.mcap", "exists"),
        ("a.csv", ".mcap"),
        ("no/a.mcap", "folder"),
        ("a.mcap", "does not exist"),
        ("", "-o"),
    ],
)
def test_record_refuses_and_leaves_everything_as_it_was(tmp_path, capsys, name, cause):
    (tmp_path / "old.mcap").write_text("old")
    assert main(["record", "-c", write_config(tmp_path), *["-o", str(tmp_path / name)] * bool(name)]) == 2
    assert cause in capsys.readouterr().err
    assert sorted(os.listdir(tmp_path)) == ["arraynav.toml", "old.mcap"]
    assert (tmp_path / "old.mcap").read_text() == "old"
