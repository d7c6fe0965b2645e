import json
from pathlib import Path

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.hil import motions
from arraynav.pipeline.config import load_config
from arraynav.pipeline.sensor_status import sensor_figures
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from support.filtering import rms
from support.loose import PLACES, about_their_mean, loose_run, write_log


@pytest.mark.parametrize("orientation", ["", "orientation = [0, 0, 0.70710678, 0.70710678]\n"])
def test_the_stored_alignment_is_where_the_next_run_starts(tmp_path, capsys, orientation):
    run = loose_run(30)
    capture, config, _ = write_log(run, tmp_path)
    text = Path(config).read_text().replace("time_column", f"{orientation}time_column")
    Path(config).write_text(text)
    assert main(["calibrate", capture, "-c", config, "-o", str(tmp_path / "array.json")]) == 0
    assert "Lag, ms" in capsys.readouterr().out
    assert json.loads((tmp_path / "array.json").read_text())["version"] == 2

    Path(config).write_text(text.replace("time_column", 'calibration = "array.json"\ntime_column'))
    replay = Replay(Capture(Path(capture), load_config(Path(config))))
    found = [own["alignment"] for own in sensor_figures(replay.capture.sensors, replay.navigator)]
    drawn, turn = run.simulator.drawn, replay.capture.sensors.body_from_chip[0]
    assert rms([own["lag_s"] for own in found] - about_their_mean(drawn.lag)) < 1e-3
    assert rms([own["position"] for own in found] - about_their_mean(drawn.positions) @ turn.T) < 0.01
    assert rms([own["rotation"] for own in found] - about_their_mean(drawn.rotation) @ turn.T) < 0.01
    assert np.max([own["position_std"] for own in found]) < 0.02
    assert not replay.capture.calibrated


def test_a_recording_that_shows_nothing_writes_nothing(tmp_path, capsys):
    capture, config, _ = write_log(loose_run(10, motions.rest()), tmp_path)
    assert main(["calibrate", capture, "-c", config, "-o", str(tmp_path / "a.json"), "--in-motion"]) == 2
    assert "turns too little" in capsys.readouterr().err and not (tmp_path / "a.json").exists()


def test_a_file_for_other_imus_is_replaced_only_on_request(tmp_path, capsys, caplog):
    output = tmp_path / "array.json"

    def calibrate(count, *more):
        capture, config, _ = write_log(loose_run(12, places=PLACES[:count]), tmp_path)
        return main(["calibrate", capture, "-c", config, "-o", str(output), *more])

    assert calibrate(4) == 0 and calibrate(4) == 0
    kept = output.read_bytes()
    assert calibrate(5) == 2 and output.read_bytes() == kept
    assert "--replace" in capsys.readouterr().err
    assert calibrate(3) == 0 and (tmp_path / "array.4-imus.json").read_bytes() == kept
    assert "is kept as" in caplog.text + capsys.readouterr().err
    assert calibrate(5, "--replace") == 0 and len(json.loads(output.read_text())["sensors"]) == 5
