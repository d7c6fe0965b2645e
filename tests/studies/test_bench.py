"""The benchmark's parts run and do what they say. No time is judged."""

import numpy as np

from arraynav.fusion import Flag
from arraynav.studies.bench import others, ours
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
    assert set(ours.kinds_of_tick(scene, 1)) == {"usual", "late_fix", "exclusion", "saturated_gyro"}
