"""A short soak, and proof that its checks can fail."""

import json

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.fusion import Navigator
from arraynav.hil.faulty_stream import FAULTS, LOOP_S, looping_motion
from arraynav.pipeline.config import Config
from arraynav.studies.soak import soak

SMALL = {"board": [{"model": "mimu22bt", "rate_hz": 62.5}]}


@pytest.mark.parametrize(
    "board",
    [
        'model = "mimu4444"\nimus = "3-6,27-30"\nrate_hz = 125',
        'model = "bma180"\nrate_hz = 50\n[filter]\nmodel = "gyro-free"',
    ],
    ids=["mimu4444", "bma180"],
)
def test_a_quarter_of_an_hour_with_every_fault(tmp_path, capsys, board):
    (config := tmp_path / "soak.toml").write_text(f"[[board]]\n{board}")
    status = main(["soak", "-c", str(config), "--hours", "0.25", "--fault-every", "10", "--json"])
    report = json.loads(capsys.readouterr().out)
    assert not report["failures"] and status == 0
    assert set(report["faults"]) == set(FAULTS) and report["covariances_checked"] > 1000
    assert min(report[name] for name in ("dropped_frames", "checksum_errors", "restarts")) > 0


def test_the_loop_has_no_seam():
    for start, end in looping_motion()([0, LOOP_S]):
        assert start == pytest.approx(end, abs=1e-9)


def test_it_finds_a_nan_a_bad_covariance_and_a_leak(monkeypatch):
    run, leaked = Navigator.run, []

    def spoilt(self, *frames):
        poses = run(self, *frames)
        poses["orientation_std"][-1:, 2] = np.nan
        leaked.append(np.ones(20_000))
        return poses

    monkeypatch.setattr(Navigator, "run", spoilt)
    monkeypatch.setattr(Navigator, "covariance", lambda self: ([], np.array([[1, 1.001], [1.001, 1]])))
    failures = " ".join(soak(Config.model_validate(SMALL), hours=0.01)["failures"])
    assert "not finite" in failures and "not positive definite" in failures and "memory grew" in failures
