"""The real service under systemd's protocol, recording, and short of disk."""

import json
import os
import resource
import socket
import time
from contextlib import contextmanager

import numpy as np
import pytest
from numba.core.caching import UserProvidedCacheLocator

from arraynav.calibration import apply
from arraynav.cli.main import main
from arraynav.daemon.messages import POSE_VECTORS
from arraynav.daemon.notify import Notifier
from arraynav.fusion import Array, Navigator
from arraynav.hil.processes import Child
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from support.calibration_file import write_calibration
from support.service import COMPILING, PATIENCE, Rig, column, send_fix

RECORDING = 'imus = "1-8"\n{}\n[record]\nfolder = "recordings"\nfile_mb = 0.05'


@contextmanager
def notify_socket(name):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))
        listener.settimeout(PATIENCE)
        yield listener


def waiting(listener):
    messages = []
    listener.setblocking(False)
    with pytest.raises(BlockingIOError):
        while True:
            messages.append(listener.recv(4096).decode())
    listener.settimeout(PATIENCE)
    return messages


def hear(listener, start):
    deadline = time.monotonic() + PATIENCE
    while not listener.recv(4096).decode().startswith(start):
        assert time.monotonic() < deadline


def test_readiness_status_and_watchdog_on_a_real_notify_socket():
    name = f"@arraynav-test-{os.getpid()}"
    env = {
        "NOTIFY_SOCKET": name,
        "WATCHDOG_USEC": "200000",
        "NUMBA_DEBUG_CACHE": "1",
        "PYTHONUNBUFFERED": "1",
    }
    with notify_socket(name) as listener:
        rig = Rig(env=env)
        with Child("run", "-c", rig.config, env=os.environ | env) as service:
            listener.settimeout(COMPILING)
            assert listener.recv(4096) == b"READY=1"
            listener.settimeout(PATIENCE)
            # Numba reports each function as it loads or saves it: the filter's has been by now.
            os.set_blocking(output := service.process.stdout.fileno(), False)
            assert any(
                b"] data" in line and b"run_frames" in line for line in os.read(output, 1 << 16).splitlines()
            )
            hear(listener, f"STATUS=port {rig.port} does not exist")
            rig.plug()
            hear(listener, f"STATUS=streaming from {rig.port}")
            for _ in range(5):
                hear(listener, "WATCHDOG=1")
            waiting(listener)
            service.process.terminate()
            hear(listener, "STOPPING=1")
            assert service.process.wait(PATIENCE) == 0
        rig.close()


def test_the_watchdog_is_fed_only_when_asked_and_a_full_socket_holds_nobody(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "4000000")
    with notify_socket("notify") as listener:
        notifier = Notifier()
        for now_ns in range(0, 2_500_000_000, 50_000_000):
            notifier.watchdog(now_ns)
            notifier.status("a\nREADY=1")
        assert waiting(listener) == ["WATCHDOG=1", "STATUS=aREADY=1", "WATCHDOG=1", "WATCHDOG=1"]
        for count in range(5000):
            notifier.status(str(count))
        assert 0 < len(waiting(listener)) < 5000
        monkeypatch.setenv("WATCHDOG_PID", "1")
        Notifier().watchdog(1)
        assert not waiting(listener)


def replayed(path):
    return np.concatenate(list(Replay(Capture(path, None)).poses()))


def assert_same(live, poses):
    rows = poses[live[0]["seq"] : live[-1]["seq"] + 1]
    assert np.array_equal(column(live, "device_time_ns"), rows["time_ns"])
    for name in POSE_VECTORS:
        assert np.array_equal(column(live, name), rows[name]), name


def test_replay_gives_the_live_numbers_through_faults_fixes_rotation_and_kill_9(tmp_path, capsys):
    calibration = write_calibration(tmp_path / "board.json", tuple(range(1, 9)))
    with Rig(RECORDING.format(f'calibration = "{calibration}"')) as rig:
        board, sender = rig.plug(), rig.sender()
        rig.until_aligned()
        for fault in (board.flip_bits, lambda: board.lose_bytes(50), board.reboot, lambda: board.stall(0.2)):
            fault()
            send_fix(sender, (0.01, 0.02, 0.0), std=0.1)
            rig.more_poses(150)
        rig.until(lambda: rig.status["boards"][0]["restarts"] and rig.status["fixes"]["accepted"])
        rig.more_poses(600)
        rig.service.process.kill()
        rig.service.process.wait()
        calibration.unlink()
        poses = replayed(rig.folder / "recordings")
        # The poses of 500 frames are a second's.
        assert len(poses) > rig.poses[-1]["seq"] - 500
        assert_same([pose for pose in rig.poses if pose["seq"] < len(poses) - 1], poses)
        files = sorted(rig.folder.glob("recordings/*/*.mcap"))
        assert len(files) > 2
        assert main(["decode", str(files[1]), "-o", str(tmp_path / "later.csv"), "--json"]) == 0
        report = json.loads(capsys.readouterr().out)
        assert report["frames"] > 100


def test_a_full_disk_costs_one_warning_and_no_pose():
    with Rig(RECORDING.format("")) as rig:
        rig.plug()
        rig.until(lambda: rig.status["recorder"]["recorded_bytes"])
        # No file may grow past the size of a few log lines.
        pid, unlimited = rig.service.process.pid, resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (1500, unlimited[1]))
        rig.until(lambda: rig.status["recorder"]["error"])
        rig.more_poses(1200)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, unlimited)
        rig.until(lambda: not rig.status["recorder"]["error"])
        assert rig.service.stop() == 0
        assert rig.service.log.count("cannot record") == 1
        assert (np.diff(column(rig.poses, "seq")) == 1).all() and not rig.status["dropped_frames"]
        assert_same(rig.poses, replayed(rig.folder / "recordings"))


def test_no_writable_cache_costs_one_warning_and_no_pose(tmp_path):
    """Only the corrector's cache folder is blocked, since the filter would take a minute to compile."""
    Navigator(Array(np.eye(3))).prepare()
    folder_of = UserProvidedCacheLocator.get_suitable_cache_subpath
    (tmp_path / folder_of(apply.__file__)).write_text("a file, where numba wants a folder")
    env = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    calibration = write_calibration(tmp_path / "board.json", tuple(range(1, 9)))
    with Rig(f'imus = "1-8"\ncalibration = "{calibration}"', env=env) as rig:
        rig.plug()
        rig.until_aligned()
        assert rig.service.log.count("NUMBA_CACHE_DIR") == 1
