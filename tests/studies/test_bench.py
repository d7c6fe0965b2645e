"""The benchmark's parts run and do what they say. No time is judged."""

import re

import numpy as np

from arraynav.fusion import Flag
from arraynav.hil import motions
from arraynav.studies.bench import drive, files, others, ours
from arraynav.studies.bench.timing import race


def test_every_contender_runs_and_a_missing_peer_is_named(monkeypatch):
    scene = ours.Scene.of(32)
    monkeypatch.setattr(others, "find_spec", lambda name: None if name == "pyins" else name)
    peers, missing = others.peers(*scene.mean_imu(), 1e-3)
    contenders = {"tick": ours.tick(scene), "one": ours.one_imu(scene), "twin": ours.twin(scene), **peers}
    assert missing == ["pyins"] and "21 states" in contenders["tick"].computes
    assert {name: len(times) for name, times in race(contenders, 1).items()} == dict.fromkeys(contenders, 1)
    assert ours.twin_difference(scene) < 1e-9


def test_the_timed_ticks_are_of_a_filter_at_work():
    scene = ours.Scene.of(32)
    poses = scene.running()[1].run(*scene.frames[:3])
    assert np.all(poses["flags"] == Flag.UNAIDED)
    assert set(ours.kinds_of_tick(lambda: ours.eventful_run(scene), 1)) == {
        "usual",
        "late_fix",
        "exclusion",
        "saturated_gyro",
    }


def test_the_hand_calibration_keeps_scale_states_and_aligns():
    assert re.search(r"self-alignment, 4\d states", ours.hand_calibrated(ours.Scene.of(32)).computes)


def test_the_vehicle_uses_every_aid_in_its_timed_ticks():
    vehicle = drive.Vehicle.make()
    navigator = vehicle.running()[1]
    before = [source["accepted"] for source in navigator.sources]
    drive._run_through(navigator, vehicle.scene.frames, vehicle.due)
    gained = np.subtract([source["accepted"] for source in navigator.sources], before)
    assert len(gained) == 7 and gained.min() >= 18, navigator.sources


def test_both_filters_follow_the_same_drive():
    both = drive.Drive.make()
    truth = motions.vehicle()(both.frames.time_ns[-1:] / 1e9).position[0]
    assert np.linalg.norm(both.ours() - truth) < 3 and np.linalg.norm(both.theirs() - truth) < 3


def test_pandas_writes_the_poses_that_replay_does(tmp_path):
    race(dict(files.contenders(files.write_log(tmp_path / "log.csv", 800), 800, with_peer=True)), 1)
    mine, theirs = (
        np.loadtxt(tmp_path / name, delimiter=",", skiprows=1) for name in ("poses.csv", "pandas.csv")
    )
    assert mine.shape == (800, 24) and np.allclose(mine, theirs)
