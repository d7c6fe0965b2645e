"""A board on a shoe, through the real service."""

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import gaits
from arraynav.hil.mimu_device import MimuDevice
from support.service import DATA, PATIENCE, Rig, read_csv

BOARD = 'imus = "1-4"\nrate_hz = 250\n[record]\nfolder = "recordings"\n'


def test_each_step_is_published_and_the_recording_gives_the_same_ones(tmp_path):
    strides = [gaits.WALK._replace(turn=0.1)] * 5
    with Rig(BOARD, aiding='motion = "foot"') as rig:
        listener = rig.subscribe("step")
        rig.plug(MimuDevice.from_motion(BoardSettings(model="mimu4444"), gaits.strides(strides)), speed=4)
        steps = [listener.receive(PATIENCE)[1] for _ in strides]
        assert rig.service.stop() == 0
        outputs = "-o", str(tmp_path / "poses.csv"), "--steps", str(tmp_path / "steps.csv")
        assert main(["replay", str(rig.folder / "recordings"), *outputs]) == 0
    for step in steps[1:]:
        assert np.linalg.norm(step["displacement"]) == pytest.approx(gaits.WALK.length, abs=0.03)
        assert step["turn"] == pytest.approx(0.1, abs=0.01)
        assert step["duration"] == pytest.approx(gaits.WALK.swing + gaits.WALK.stance, abs=0.05)
    rows = read_csv(tmp_path / "steps.csv")
    assert rows["dx"] == pytest.approx([step["displacement"][0] for step in steps], abs=1e-6)
    assert rows["turn_std"] == pytest.approx([step["turn_std"] for step in steps], abs=1e-6)


def test_steps_need_a_foot(tmp_path, capsys):
    outputs = "-o", str(tmp_path / "poses.csv"), "--steps", str(tmp_path / "steps.csv")
    assert main(["replay", str(DATA / "tour.bin"), "-c", str(DATA / "tour.toml"), *outputs]) == 2
    assert 'motion = "foot"' in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
