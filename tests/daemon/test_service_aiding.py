"""The real service with an emulated board in a car, aided over ZeroMQ, and the replay of its recording."""

import json
import math

import numpy as np
import pymap3d
import pytest

from arraynav.cli.main import main
from arraynav.daemon import Keys, Sender, subscribe_geodetic
from arraynav.daemon.keys import create_keys
from arraynav.daemon.messages import POSE_VECTORS
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import motions
from arraynav.hil.instruments import Flaws, Instrument
from arraynav.hil.mimu_device import MimuDevice
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from support.service import PATIENCE, Rig, column, read_csv

ORIGIN = 59.35, 18.07, 45.0
BOARD = 'imus = "1-4"\nrate_hz = 125\n[record]\nfolder = "recordings"\n'
CAR = """motion = "wheeled"
[[aiding.source]]
kind = "speed"
name = "wheels"
file = "only-for-logs.csv"
std = 0.05
[[aiding.source]]
kind = "magnetic"
"""


def assert_replays(rig):
    assert rig.service.stop() == 0
    poses = np.concatenate(list(Replay(Capture(rig.folder / "recordings")).poses()))
    rows = poses[column(rig.poses, "seq")]
    for name in POSE_VECTORS:
        assert np.array_equal(column(rig.poses, name), rows[name]), name


def test_fixes_and_speed_steer_the_service_and_its_recording_replays_to_the_bit(tmp_path, capsys):
    pytest.importorskip("pygeomag")
    motion, random = motions.vehicle(stop=2), np.random.default_rng(0)
    gnss, wheels = Instrument("position", 0.1), Instrument("speed", 0.05, flaws=Flaws(scale=1.03))
    compass = Instrument("magnetic", 0.5, declination=math.radians(8))
    with Rig(BOARD, aiding=CAR) as rig, Sender(rig.inbound, timeout=PATIENCE) as sender:
        places = subscribe_geodetic(rig.endpoint, timeout=PATIENCE)
        rig.plug(MimuDevice.from_motion(BoardSettings(model="mimu4444"), motion), speed=4)
        while not rig.poses or rig.poses[-1]["device_time_ns"] < 25e9:
            stamp = {"device_time_ns": rig.more_poses(12)[-1]["device_time_ns"]}
            now = [stamp["device_time_ns"] / 1e9]
            if now[0] < 18:
                place = pymap3d.enu2geodetic(*gnss(motion, now, random)[0], *ORIGIN)
                sender.send("position", place, geodetic=True, std=0.1, **stamp)
            sender.send("speed", wheels(motion, now, random)[0], **stamp)
            sender.send("magnetic", compass(motion, now, random)[0], **stamp)
        last, status = rig.poses[-1], rig.fresh_status()
        place = next(place for place in places if place.seq >= last["seq"])
        places.close()
        assert_replays(rig)
        assert "World Magnetic Model" in rig.service.log
        assert (
            main(["replay", str(rig.folder / "recordings"), "-o", str(tmp_path / "poses.csv"), "--json"]) == 0
        )
    sources = {source["name"]: source for source in status["sources"]}
    assert all(sources[name]["accepted"] > 50 for name in ("wheels", "magnetic", "inbound")), sources
    assert sources["wheels"]["estimates"]["scale"]["value"] == pytest.approx(0.03, abs=0.01)
    assert status["mounting"]["yaw"]["std"] < 0.05
    assert (place.timestamp, place.position_std) == (last["timestamp"], last["position_std"])
    here = pymap3d.geodetic2enu(place.latitude_deg, place.longitude_deg, place.height, *ORIGIN)
    assert math.dist(here, motion([last["device_time_ns"] / 1e9]).position[0]) < 2
    assert json.loads(capsys.readouterr().out)["origin"] == status["origin"]
    assert read_csv(tmp_path / "poses.csv")["latitude_deg"][place.seq] == pytest.approx(
        place.latitude_deg, abs=1e-9
    )


def heading_deg(pose):
    _, _, z, w = pose["orientation"]
    return math.degrees(math.remainder(2 * math.atan2(z, w), math.tau))


def test_a_listed_client_sets_the_pose_and_a_stranger_cannot(tmp_path):
    (tmp_path / "clients").mkdir()
    (server, secret), (_, mine), (_, other) = (
        create_keys(tmp_path / n) for n in ("service", "clients/me", "other")
    )
    security = f'[security]\nsecret_key = "{secret}"\nclients = "{tmp_path}/clients"'
    with Rig(BOARD + security, keys=Keys(server, mine)) as rig:

        def set_pose(options, key=mine):
            return main(f"set-pose {rig.inbound} --server-key {server} --client-key {key} {options}".split())

        assert set_pose("--position 500 0 0 --timeout 0.3", other) == 1
        assert set_pose("--geodetic 59.35 18.07 45 --heading-deg 120") == 0  # before there is a board
        rig.until(lambda: rig.status["inbound"]["received"])
        rig.plug(speed=4)
        rig.until(lambda: rig.status["resets"]["pose_set"] == 2)
        assert heading_deg(rig.more_poses(1)[-1]) == pytest.approx(120, abs=2)
        assert tuple(rig.status["origin"].values()) == ORIGIN
        assert set_pose("--afresh --position 10 -20 3 --position-std 0.5 --heading-deg -45") == 0
        rig.until(lambda: rig.status["resets"]["pose_set"] == 4)
        pose = rig.more_poses(1)[-1]
        assert (
            pose["position"] == pytest.approx((10, -20, 3), abs=0.2) and 0.45 < pose["position_std"][0] < 0.7
        )
        assert heading_deg(pose) == pytest.approx(-45, abs=2)
        assert (rig.status["resets"]["started_afresh"], rig.status["inbound"]["received"]) == (1, 2)
        assert_replays(rig)
