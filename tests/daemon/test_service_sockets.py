"""Subscribers, senders of fixes and keys, against the real process."""

import json
import math
import os
import time
import tty

import msgpack
import numpy as np
import pytest
import zmq

from arraynav.cli.main import main
from arraynav.daemon import Keys, subscribe
from arraynav.daemon.keys import create_keys
from support.nmea import gga, rmc
from support.service import PATIENCE, Rig, column, send_fix

NMEA = 'max_fix_rate_hz = 50\nnmea = {port = "gnss", std = 0.02, delay = 0}'


@pytest.fixture(scope="module")
def rig():
    with Rig('name = "front"\nimus = "3-6"\nrate_hz = 250\n[identifier]\nenabled = true', aiding=NMEA) as rig:
        rig.plug()
        rig.until_aligned()
        yield rig


def test_status_describes_boards_and_sensors(rig):
    status = rig.fresh_status()
    assert status["connected"]
    assert status["excluded_imus"] == ()
    assert 0 < status["tick_us"]["p50"] <= status["tick_us"]["p99"] <= status["tick_us"]["max"]
    assert [(board["name"], board["state"]) for board in status["boards"]] == [("front", "streaming")]
    assert [sensor["number"] for sensor in status["sensors"]] == [3, 4, 5, 6]
    assert status["sensors"][0]["position"] == pytest.approx((-0.00945, 0.00945, 0.001))


def test_covariance_and_imu_belong_to_a_pose(rig):
    _, covariance = rig.subscribe("covariance").receive(PATIENCE)
    _, imu = rig.subscribe("imu").receive(PATIENCE)
    rig.fresh_status()
    pose, names = rig.poses[covariance["seq"]], covariance["names"]
    assert (covariance["timestamp"], covariance["device_time_ns"]) == (
        pose["timestamp"],
        pose["device_time_ns"],
    )
    std = np.sqrt(np.diag(covariance["matrix"]))
    assert std[[names.index(f"velocity_{axis}") for axis in "xyz"]] == pytest.approx(
        pose["velocity_std"], 0.1
    )
    assert len(covariance["biases"]["gyro_bias"]["std"]) == 3
    assert imu["timestamp"] == rig.poses[imu["seq"]]["timestamp"]
    assert imu["specific_force"] == pytest.approx((0, 0, 9.81), abs=0.7)


def test_the_identifier_is_fed_and_published(rig):
    _, message = rig.subscribe("identifier").receive(PATIENCE)
    assert message["seconds"] > 0
    assert len(message["gyro_bias"]) == 3


def test_slow_readers_can_have_the_newest_pose(rig):
    readers = [subscribe(rig.endpoint, newest=True, timeout=PATIENCE) for _ in range(3)]
    every = subscribe(rig.endpoint, timeout=PATIENCE)
    first = max(next(reader).seq for reader in readers)
    start = next(every).seq
    rig.until(lambda: rig.poses[-1]["seq"] > first + 400)
    assert all(next(reader).seq > first + 200 for reader in readers)
    assert next(every).seq == start + 1


def test_listen_prints_messages(rig, capsys):
    assert main(["listen", rig.endpoint, "-t", "pose", "-n", "2", "--json"]) == 0
    first, second = map(json.loads, capsys.readouterr().out.splitlines())
    assert (first["topic"], second["seq"]) == ("pose", first["seq"] + 1)
    assert main(["listen", rig.endpoint, "-t", "status", "-n", "1"]) == 0
    assert capsys.readouterr().out.startswith("status connected True")
    assert main(["listen", f"{rig.endpoint}-absent", "--timeout", "0.1"]) == 1
    assert main(["listen", "localhost:9872"]) == 2


def test_nmea_anchors_the_world_and_survives_bad_sentences_and_unplugging(rig):
    link, counted = rig.folder / "gnss", lambda name: rig.status["nmea"][name]
    for visit in (1, 2):
        rig.until(lambda: not counted("connected"))
        receiver, port = os.openpty()
        tty.setraw(port)
        link.symlink_to(os.ttyname(port))
        rig.until(lambda: counted("connected"))
        os.write(receiver, b"\xff\x00junk\r\n" + gga(visit).replace(b"4807", b"4907") + gga(visit))
        rig.until(lambda: counted("fixes") == visit == rig.status["fixes"]["accepted"])  # noqa: B023
        assert counted("malformed") == 2 * visit
        link.unlink()
        os.close(receiver)
        os.close(port)
    assert rig.status["origin"]["latitude_deg"] == pytest.approx(48.1173)
    assert np.abs(rig.poses[-1]["position"]).max() < 0.05


@pytest.mark.parametrize("gravity", ["gravity = 9.81", ""])
def test_a_wrong_first_fix_and_a_receiver_with_only_rmc_leave_the_pose_where_it_is(gravity):
    receiver, port = os.openpty()
    tty.setraw(port)
    aiding = f'nmea = {{port = "{os.ttyname(port)}", delay = 0}}'
    board = f'imus = "3-6"\n[filter]\n{gravity}'
    with open(receiver, "wb", buffering=0) as line, open(port), Rig(board, aiding=aiding) as rig:
        rig.plug()
        rig.until_aligned()
        for second in range(8):
            line.write(rmc(second) if second else rmc(0, "1000.000,S"))
            rig.more_poses(50)
        rig.until(lambda: rig.status["fixes"]["accepted"] == 6)
    assert (rig.status["nmea"]["no_fix"], rig.status["fixes"]["rejected"]) == (2, 0)
    assert rig.status["origin"]["latitude_deg"] == pytest.approx(48.1173)
    assert np.abs(column(rig.poses, "position")).max() < 0.5
    assert max(rig.poses[-1]["position_std"][:2]) < 5 < 1000 < rig.poses[-1]["position_std"][2]


def test_bad_inbound_messages_are_counted_and_dropped(rig):
    sender, first = rig.sender(), len(rig.poses)
    good = {"timestamp": time.time(), "position": [0, 0, 0], "std": 0.1}
    changes = [{"position": [1, 2]}, {"position": ["1", 2, 3]}, {"std": "1"}, {"timestamp": math.nan}]
    changes += [{"timestamp": 1e300}, {"std": [1, 1]}, {"position": [True, 0, 0]}]
    bodies = [msgpack.packb(good | change) for change in changes]
    bodies += [b"", b"\xc1", b"\x91" * 4000, b"\xdd\xff\xff\xff\xff", b"\x81\x90\x00", msgpack.packb([1])]
    malformed = [[b"position", body] for body in bodies]
    malformed += [[b"position"], [b"pose", msgpack.packb(good)], [b"position", msgpack.packb(good), b""]]
    for parts in [*malformed, [b"position", bytes(100_000)]]:
        sender.send_multipart(parts)
    send_fix(sender, (math.nan, 0, 0))
    send_fix(sender, (0, 0, 0), std=-1)
    rig.until(lambda: rig.status["fixes"]["invalid"] == 2)
    assert (rig.status["inbound"]["malformed"], rig.status["inbound"]["too_large"]) == (len(malformed), 1)

    for _ in range(2000):
        send_fix(sender, (0, 0, 0), std=1)
    rig.until(lambda: rig.status["inbound"]["received"] == len(malformed) + 2003)
    assert rig.status["inbound"]["too_fast"] > 1000

    memory = rig.resident_mb()
    sender.send_multipart([b"position", bytes(50 << 20)])
    rig.until(lambda: rig.status["inbound"]["disconnects"])
    assert rig.resident_mb() - memory < 5
    assert np.abs(column(rig.poses[first:], "position")).max() < 0.1
    assert set(np.diff(column(rig.poses[first:], "device_time_ns"))) == {4e6}
    assert len(rig.service.log.splitlines()) < 30


def test_a_stalled_subscriber_costs_bounded_memory_and_nobody_else_a_pose():
    with Rig('imus = "1-4"\nrate_hz = 1000', publish="queue = 5000") as rig:
        stalled = rig.enter_context(zmq.Context.instance().socket(zmq.SUB))
        stalled.rcvhwm, stalled.linger = 10, 0
        stalled.subscribe(b"pose")
        stalled.connect(rig.endpoint)
        rig.plug(speed=6)
        rig.more_poses(8000)
        memory = rig.resident_mb()
        rig.more_poses(16000)
        assert rig.resident_mb() - memory < 5  # Without a limit it would be 10.
        assert column(rig.poses, "seq").tolist() == list(range(len(rig.poses)))
        assert rig.service.stop() == 0


def test_only_listed_keys_can_listen_or_send(tmp_path):
    (tmp_path / "clients").mkdir()
    server, secret = create_keys(tmp_path / "service")
    friend = Keys(server, create_keys(tmp_path / "clients" / "friend")[1])
    stranger = Keys(server, create_keys(tmp_path / "stranger")[1])
    security = f'imus = "1-4"\n[security]\nsecret_key = "{secret}"\nclients = "{tmp_path}/clients"'
    with Rig(security, keys=friend) as rig:
        outsiders = [rig.subscribe(keys=keys) for keys in (None, stranger)]
        senders = [rig.sender(keys, connected=False) for keys in (None, stranger)]
        rig.plug()
        rig.until_aligned()
        for sender in senders:
            send_fix(sender, (9, 9, 9))
        send_fix(rig.sender(friend), (1, 2, 3))
        rig.until(lambda: rig.status["fixes"]["accepted"])
        assert rig.poses[-1]["position"] == pytest.approx((1, 2, 3), abs=0.05)
        assert rig.status["inbound"]["received"] == 1
        for outsider in outsiders:
            with pytest.raises(TimeoutError):
                outsider.receive(0)
