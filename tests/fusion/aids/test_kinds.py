"""Follows docs/architecture.md, "Adding a kind of measurement"."""

import importlib.util
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from arraynav.fusion import Navigator
from arraynav.fusion.aids.kinds import KINDS
from arraynav.fusion.aids.sources import SOURCES
from arraynav.fusion.measurement import Measurement
from arraynav.hil import motions
from support.filtering import Run, rms

PAGE = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text()
SOURCE = re.search(r"## Adding a kind of measurement.*?```python\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture(scope="module")
def toy_kind(tmp_path_factory):
    path = tmp_path_factory.mktemp("kind") / "climb.py"
    path.write_text(SOURCE)
    spec = importlib.util.spec_from_file_location("toy_climb", path)
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    KINDS.append(module.KIND)
    yield
    KINDS.remove(module.KIND)


def drive(sources, kind="climb"):
    """Each source is a function of the frame, whose error it adds to values that come 0.3 s late."""
    run = Run(motions.vehicle(), 50, rate_hz=100)
    navigator, poses = Navigator(run.array, start=run.start()), []
    axes = slice(2, 3) if kind == "climb" else slice(3)
    for first in range(0, len(run.t), 10):
        then = max(first - 30, 0)
        for name, error in sources.items():
            value = run.truth.velocity[then] + error(then) + np.random.default_rng(first).normal(0, 0.05, 3)
            navigator.add(Measurement(kind, name, int(run.time_ns[then]), tuple(value[axes]), (0.05,)))
        poses.append(navigator.run(run.time_ns[first : first + 10], run.readings[first : first + 10]))
    counts = {source["name"]: source for source in navigator.sources}
    return (np.concatenate(poses)["velocity"] - run.truth.velocity)[:, axes], counts, navigator


def test_one_short_file_adds_a_kind(toy_kind):
    assert len(SOURCE.splitlines()) < 40
    assert rms(drive({"variometer": lambda _: 0})[0]) < min(0.02, 0.3 * rms(drive({})[0]))


def test_each_source_has_its_own_gate_and_counts():
    sources = {"good": lambda _: 0, "slips": lambda frame: 5.0 * (frame >= 2000)}
    error, counts, navigator = drive(sources, "velocity")
    assert rms(error) < 0.03 and counts["good"]["rejected"] == counts["slips"]["resets"] == 0
    assert counts["slips"]["rejected"] == 297 and not any(navigator.fix_counts.values())


def test_a_lone_source_that_keeps_disagreeing_is_followed():
    error, counts, navigator = drive(
        {"only": lambda frame: np.array([0, 0, 5.0]) * (frame >= 2000)}, "velocity"
    )
    assert counts["only"]["resets"] == navigator.resets["velocity_wrong"] == 1
    assert error[-1] == pytest.approx([0, 0, 5], abs=0.5)


def test_an_unknown_kind_and_a_source_too_many_are_counted():
    navigator = Navigator(Run(motions.rest(), 0.1).array)
    navigator.add(Measurement("smell", "nose", 0, (0.0,) * 3, (1.0,)))
    for k in range(SOURCES + 1):
        navigator.add(Measurement("position", str(k), k, (0.0,) * 3, (1.0,)))
    assert navigator.fix_counts["invalid"] == 2 and len(navigator.sources) == SOURCES
