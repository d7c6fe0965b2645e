"""The numbers behind a report."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.cli.main import main
from arraynav.fusion import POSE, Array, Flag
from arraynav.tools.report.envelope import BUCKETS, Envelope, Spans
from arraynav.tools.report.survey import Scatter
from arraynav.tools.report.truth import Comparison
from support.service import DATA

TOUR = [str(DATA / "tour.bin"), "-c", str(DATA / "tour.toml")]


def test_an_envelope_is_bounded_and_keeps_each_buckets_extremes():
    random = np.random.default_rng(0)
    times, values = np.arange(300_000) / 100, random.normal(size=(300_000, 2))
    values[1234, 0], values[200_001, 1], values[5, 1] = 50, -60, np.nan
    envelope = Envelope(2)
    for block in np.array_split(np.arange(len(times)), 777):
        envelope.add(times[block], values[block])
    assert len(envelope.rows()) <= 4 * BUCKETS + 2
    in_buckets = values.reshape(-1, round(envelope.width * 100), 2)
    for channel in range(2):
        kept_times, kept = envelope.series(channel)
        assert len(kept) <= 2 * BUCKETS + 2 and (np.diff(kept_times) > 0).all()
        assert (kept == values[np.rint(kept_times * 100).astype(int), channel]).all()
        for extreme in (np.nanmin, np.nanmax):
            assert np.isin(extreme(in_buckets[..., channel], axis=1), kept).all()


def test_a_flag_on_one_frame_of_an_hour_shows():
    times, codes, spans = np.arange(360_000) / 100, np.zeros((360_000, 2)), Spans(2)
    codes[100_050, 0], codes[200_000:, 1] = 1, 3
    spans.add(times, codes)
    brief, long = spans.spans(times[-1])
    assert brief[:2] == (0, 1) and 996 < brief[2] <= 1000.5 < brief[3] <= 1004
    assert long == (1, 3, 2000, times[-1])


def test_scatter_is_what_is_left_after_rigid_motion():
    random = np.random.default_rng(1)
    array, poses = Array(random.normal(0, 0.2, (3, 3))), np.zeros(4000, POSE)
    for name in ("angular_velocity", "angular_acceleration", "specific_force"):
        poses[name] = random.normal(0, 3, (4000, 3))
    w, readings = poses["angular_velocity"], np.empty((4000, 6, 3))
    for k, r in enumerate(array.positions):
        force = (
            poses["specific_force"] + np.cross(poses["angular_acceleration"], r) + np.cross(w, np.cross(w, r))
        )
        readings[..., k] = np.hstack([force, w])
    readings[:, :2, 0] += [0.3, 0.4]
    readings[:, 3:, 1] += random.normal(0, 0.02, (4000, 3))
    clipped = np.zeros(readings.shape, bool)
    readings[:7, :, 2], readings[9, 0, 2], clipped[9, 0, 2] = np.nan, 160, True
    scatter = Scatter(array)
    scatter.add(poses, readings, clipped)
    offset, deviation = scatter.offsets_and_deviations()
    assert offset == pytest.approx(np.array([[0.5, 0, 0], [0, 0, 0]]), abs=1e-3)
    assert deviation == pytest.approx(np.array([[0, 0, 0], [0, 0.02, 0]]), abs=5e-4)
    assert (scatter.missing.tolist(), scatter.saturated.tolist()) == ([0, 0, 7], [0, 0, 1])


def spiral(seconds):
    return np.outer(seconds, [1, 2, 0.5]), Rotation.from_rotvec(np.outer(seconds, [0.1, 0.2, 0.3]))


def compare(path, aided=True, **options):
    """Ten seconds at 100 Hz, of which the first half second is wrong, but is spent levelling."""
    poses = np.zeros(1001, POSE)
    poses["time_ns"], poses["position_std"], poses["orientation_std"] = np.arange(1001) * 10**7, 0.11, 0.1
    poses["position"], attitude = spiral(poses["time_ns"] / 1e9)
    poses["orientation"], poses["flags"][:50], poses["position"][:50] = attitude.as_quat(), Flag.ALIGNING, 99
    comparison = Comparison(path, **options)
    for block in np.array_split(poses, 37):
        comparison.add(block, aided)
    return comparison.summary()


def test_truth_at_other_times_on_another_clock_gives_the_known_error(tmp_path):
    seconds = np.arange(-1, 12, 1 / 30) + 0.0013
    position, attitude = spiral(seconds)
    turned = Rotation.from_euler("x", 2, degrees=True) * attitude
    rows = np.column_stack([1.7e9 + seconds, position + np.array([0.3, 0.4, 0]), -turned.as_quat()])
    rows[100, 1:] = np.nan
    np.savetxt(tmp_path / "truth.tum", rows, "%.9f", header="motion capture\ntime x y z qx qy qz qw")
    errors = compare(tmp_path / "truth.tum", start_ns=17 * 10**17)
    assert errors["position_m"] == pytest.approx(
        {"rms": 0.5, "max": 0.5, "last": 0.5, "within_3_std": 2 / 3}, 1e-5
    )
    assert (errors["attitude_deg"]["rms"], errors["tilt_deg"]["max"]) == pytest.approx((2, 2), 1e-5)


@pytest.mark.parametrize(
    ("aided", "align", "moved"),
    [(False, "auto", True), (True, "auto", False), (True, "start", True), (False, "none", False)],
)
def test_a_run_without_fixes_meets_the_truth_at_its_start(tmp_path, aided, align, moved):
    seconds, turn = np.arange(0, 10, 0.1), Rotation.from_euler("z", 200, degrees=True)
    position, attitude = spiral(seconds)
    rows = np.column_stack([seconds, turn.apply(position) + 7, (turn * attitude).as_quat()])
    np.savetxt(tmp_path / "truth.csv", rows, "%.9f", ";", header="Time_s;PX;PY;PZ;qx;qy;qz;qw", comments="")
    errors = compare(tmp_path / "truth.csv", aided, align=align)
    assert (errors["position_m"]["max"] < 1e-6) == moved
    assert errors["attitude_deg"]["rms"] == pytest.approx(0 if moved else 160, abs=1e-4)


@pytest.mark.parametrize("suffix", [".csv", ".tum"])
def test_a_report_holds_the_poses_of_replay(tmp_path, capsys, suffix):
    truth = str(tmp_path / f"poses{suffix}")
    assert main(["replay", *TOUR, "-o", truth]) == 0
    capsys.readouterr()
    assert (
        main(["report", *TOUR, "-o", str(tmp_path / "r.html"), "--truth", truth, "--align", "none", "--json"])
        == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert result["frames"] == 1000
    assert [error["max"] < 1e-9 for error in result["error"].values()] == [True] * 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,x,y\n0,1,2\n", "is no truth file"),
        ("# t x y z qw qx qy qz\n1 0 0 0 1 0 0 0\n", "is no truth file"),
        ("time_s,px,py,pz\n1,0,0,0\n3,0,0,0\n2,0,0,0\n", "line 4: the time goes back"),
        ("time_s,px,py,pz\n1,0,0,0\n2,inf,0,0\n", "line 3: the position is beyond"),
        ("1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 0\n", "line 2: qx qy qz qw is not of unit length"),
        (
            "1700000000 0 0 0 0 0 0 1\n1700000009 0 0 0 0 0 0 1\n",
            "to 1700000009.000 s, and meets no levelled pose",
        ),
    ],
)
def test_bad_truth_is_named_and_the_old_report_is_kept(tmp_path, capsys, text, cause):
    truth, output = tmp_path / "truth.txt", tmp_path / "r.html"
    truth.write_text(text)
    output.write_text("old")
    assert main(["report", *TOUR, "-o", str(output), "--truth", str(truth)]) == 2
    assert cause in capsys.readouterr().err
    assert output.read_text() == "old" and len(list(tmp_path.iterdir())) == 2
