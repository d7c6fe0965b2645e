"""The recorder and its reader, with no service."""

import errno
import json
import os
import random
import shutil
import threading
import time
from pathlib import Path

import pytest
from mcap.reader import make_reader

from arraynav.cli.destinations import check_outputs
from arraynav.cli.main import main
from arraynav.errors import InputError
from arraynav.fusion.measurement import Measurement
from arraynav.pipeline.config import Config
from arraynav.recording import file as record_file
from arraynav.recording import recorder
from arraynav.recording.events import Aid, Read
from arraynav.recording.file import Batch, RecordFile
from arraynav.recording.reader import Recording
from arraynav.recording.recorder import Recorder
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay

VERSION_1 = Path(__file__).parents[1] / "released" / "files" / "recording_v1.mcap"


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(recorder, "SYNC_S", 0.002)
    monkeypatch.setattr(recorder, "_RETRY_S", 0.002)


def configured(folder, **keys):
    return Config.model_validate({"board": [{"model": "mimu22bt"}], "record": {"folder": folder, **keys}})


def reads(count, size=1000, seed=0):
    generator = random.Random(seed)
    return [Read(0, 1000 * k, generator.randbytes(size)) for k in range(count)]


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def give(writer, events, wait=False):
    for event in events:
        writer.write(event)
        writer.tick()
        wait_for(lambda: not (wait and writer.status()["waiting_bytes"]))


def record(folder, events, wait=False, **keys):
    writer = Recorder(configured(folder, **keys))
    give(writer, events, wait)
    writer.close()
    return writer.path.parent


def full(_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def warnings(caplog):
    return [entry.getMessage() for entry in caplog.records if entry.levelname == "WARNING"]


def test_the_files_of_a_run_read_as_one_and_each_alone(tmp_path):
    kinds = "position", "velocity"
    events = [
        *reads(200),
        *(Aid(7, Measurement(k, "a", -5, (1.0, 2.0, 3.0), (0.1, 0.1, 0.2))) for k in kinds),
    ]
    run = record(tmp_path, events, file_mb=0.05)
    files = sorted(run.iterdir())
    assert len(files) > 3 and max(path.stat().st_size for path in files) <= 50_000
    whole = Recording(run)
    assert list(whole) == events and not whole.holes
    assert [event for path in files for event in Recording(path)] == events
    assert Recording(files[-1]).config().board[0].model == "mimu22bt"


def test_the_mcap_library_reads_it(tmp_path):
    (path,) = record(tmp_path, reads(5)).iterdir()
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().statistics.message_count == 6
        ((_, _, setup),) = reader.iter_messages(["setup"])
    assert json.loads(setup.data)["config"]["board"] == [{"model": "mimu22bt"}]


def test_a_time_too_large_to_pack_is_recorded_as_one_that_the_filter_refuses(tmp_path):
    (aid,) = Recording(
        record(tmp_path, [Aid(1, Measurement("position", "a", 10**30, (0.0,) * 3, (1.0,) * 3))])
    )
    assert aid.measurement.time_ns == 2**63 - 1


def test_a_folder_of_runs_means_the_newest_whatever_the_clock_said(tmp_path):
    first = record(tmp_path, reads(2))
    first.rename(tmp_path / "run-000001-20990101T000000Z")
    record(tmp_path, reads(3, seed=1))
    assert list(Recording(tmp_path)) == reads(3, seed=1)
    for path in list(tmp_path.glob("*/*")):
        shutil.copy(path, tmp_path)
    with pytest.raises(InputError, match="several runs"):
        Recording(tmp_path)


def test_the_quota_takes_the_oldest_of_our_own_files_and_no_others(tmp_path):
    folder = tmp_path / "recordings"
    old = record(folder, reads(30))
    (ours,) = old.iterdir()
    kept = [folder / "notes.txt", old / "walk.mcap", tmp_path / "elsewhere.mcap"]
    for path in kept:
        shutil.copy(ours, path)
    kept += [old / "run-000001-part-0002.mcap", old / "run-000001-part-0003.mcap"]
    kept[-2].write_text("a file of the user's, with a name like ours")
    kept[-1].symlink_to(kept[2])
    events = reads(600, seed=1)
    run = record(folder, events, quota_mb=0.2)
    assert not ours.exists() and all(path.exists() for path in kept)
    # Room for a whole file is made before it begins, by deleting whole files of up to 50 kB.
    assert 100_000 < sum(path.stat().st_size for path in run.iterdir()) <= 200_000
    left = list(Recording(run))
    assert left == events[-len(left) :]


@pytest.mark.parametrize(
    "tail", [b"", bytes(5000), random.Random(0).randbytes(5000)], ids=["cut", "zeros", "garbage"]
)
def test_a_file_cut_anywhere_keeps_every_chunk_before_the_cut(tmp_path, tail):
    events, writer = reads(4, size=40), Recorder(configured(tmp_path))
    ends = []
    for event in events:
        give(writer, [event], wait=True)
        ends.append(writer.path.stat().st_size)
    writer.close()
    data, cut = writer.path.read_bytes(), tmp_path / "cut.mcap"
    for size in range(0, len(data), 7):
        cut.write_bytes(data[:size] + tail)
        synced = sum(end <= size for end in ends)
        try:
            found = list(Recording(cut))
        except InputError:
            assert not synced
        else:
            assert synced <= len(found) <= synced + 1 and found == events[: len(found)]


def test_damage_in_the_middle_costs_one_chunk_and_is_reported(tmp_path, caplog):
    events = reads(6, size=40)
    (path,) = record(tmp_path, events, wait=True).iterdir()
    data, holes = path.read_bytes(), 0
    for place in range(data.index(events[1].data), data.index(events[4].data)):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x10]) + data[place + 1 :])
        recording = Recording(path)
        found = list(recording)
        assert found == [event for event in events if event in found]
        assert len(events) - len(found) == recording.holes <= 1
        holes += recording.holes
    assert holes > 100 and "missing or damaged" in warnings(caplog)[0]


def test_a_last_file_left_empty_by_a_power_cut_is_passed_over(tmp_path):
    run = record(tmp_path, reads(3))
    (run / "run-000001-part-0002.mcap").write_bytes(bytes(100))
    assert list(Recording(run)) == reads(3)


def test_a_short_disk_failure_loses_and_repeats_nothing(tmp_path, monkeypatch, caplog):
    events, writer = reads(30), Recorder(configured(tmp_path))
    for start in (0, 15):
        give(writer, events[start : start + 5], wait=True)
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            give(writer, events[start + 5 : start + 15])
            wait_for(lambda: writer.error)
        wait_for(lambda: not writer.error)
    writer.close()
    assert list(Recording(writer.path.parent)) == events
    (warning,) = warnings(caplog)
    assert "No space left" in warning


def test_a_single_file_keeps_what_fitted_and_the_cause(tmp_path, monkeypatch):
    events, writer = reads(10), Recorder(configured(None), tmp_path / "walk.mcap")
    give(writer, events[:5], wait=True)
    monkeypatch.setattr(os, "fsync", full)
    give(writer, events[5:])
    wait_for(lambda: writer.error)
    writer.close()
    assert "No space left" in writer.error and list(Recording(writer.path))[:5] == events[:5]


def test_a_disk_that_hangs_holds_nobody_and_memory_is_bounded(tmp_path, monkeypatch, caplog):
    released = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: released.wait(30))
    monkeypatch.setattr(recorder, "BACKLOG_BYTES", 50_000)
    events, writer = reads(201), Recorder(configured(tmp_path))
    give(writer, events[:200])
    status = writer.status()
    assert status["recorded_bytes"] == 0 and status["waiting_bytes"] <= 50_000 < status["lost_bytes"]
    released.set()
    wait_for(lambda: not writer.status()["waiting_bytes"])
    give(writer, events[200:])
    writer.close()
    assert len(warnings(caplog)) == 1
    recording = Recording(writer.path)
    found = list(recording)
    assert found == [*events[: len(found) - 1], events[200]] and recording.holes == 1


def test_version_1_still_reads_with_its_calibration():
    capture = Capture(VERSION_1, None)
    items = list(capture.with_measurements())
    assert capture.corrected and capture.counts()["frames"] == 25
    (fix,) = (item for item in items if isinstance(item, Measurement))
    assert fix == Measurement("position", "position", 70_000_000, (1.0, 2.0, 3.0), (0.1, 0.1, 0.2))
    # The chips read 1 g upward, of which the calibration calls 0.5 m/s2 bias.
    assert items[0].readings[0, 2] == pytest.approx([9.30665, 9.30665])


def test_a_recording_from_before_normal_gravity_keeps_its_own(tmp_path):
    assert Recording(VERSION_1).config().filter.gravity == 9.81
    assert Recording(record(tmp_path, reads(3))).config().filter.gravity is None


def test_a_newer_version_is_refused_by_name(tmp_path):
    file = RecordFile(tmp_path / "new.mcap", {"version": record_file.VERSION + 1})
    file.write([Batch(0, 0, b"")])
    file.finish()
    for path in (file.path, tmp_path):
        with pytest.raises(InputError, match=f"version {record_file.VERSION + 1}"):
            Recording(path)


def test_replay_of_a_folder_will_not_replace_a_file_of_it(tmp_path, capsys):
    (path,) = record(tmp_path, reads(3)).iterdir()
    assert main(["replay", str(tmp_path), "-o", str(path)]) == 2
    assert "is an input" in capsys.readouterr().err


def test_what_is_no_recording_is_refused(tmp_path):
    with pytest.raises(InputError, match="no recording"):
        Capture(tmp_path, None)
    two = Config.model_validate({"board": [{"model": "mimu22bt"}] * 2})
    with pytest.raises(InputError, match="holds 1 board, but the configuration has 2"):
        list(Capture(VERSION_1, two))


def test_an_export_does_not_replace_a_recording(tmp_path):
    kept = tmp_path / "walk.mcap"
    kept.write_bytes(VERSION_1.read_bytes())
    with pytest.raises(InputError, match="is a recording"):
        check_outputs([kept], [])


def test_a_file_of_fixes_replaces_the_recorded_ones(tmp_path):
    recording = VERSION_1
    (fixes := tmp_path / "fixes.csv").write_text("time_s,x,y,z,std\n0,1,2,3,0.1\n")
    own, given = (
        [fix.value for block in Replay(Capture(recording), file).blocks() for fix in block[3]]
        for file in (None, fixes)
    )
    assert own and [tuple(position) for position in given] == [(1, 2, 3)]
