"""The service, its messages and its client, and the commands that need a board. The board is emulated."""

import json
import time
from dataclasses import asdict
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import msgpack
import numpy as np
import pytest
import zmq

from arraynav.daemon import Keys, Pose, Subscriber, subscribe

COMPILING = 600
PATIENCE = 60
TOPICS = ("pose", "imu", "covariance", "status", "identifier")


def until(subscriber, wanted, condition=lambda message: True, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while True:
        topic, message = subscriber.receive(timeout=patience)
        if topic == wanted and condition(message):
            return message
        assert time.monotonic() < deadline, message


def test_the_service_with_every_key_set(arraynav, start, promised, folder):
    Path("clients").mkdir()
    arraynav("keys service")
    arraynav("keys clients/laptop")
    keys = Keys(server=Path("service.key"), client=Path("clients/laptop.key_secret"))
    endpoint = f"ipc://{folder}/poses"
    secured = f"{endpoint} --server-key {keys.server} --client-key {keys.client}"
    board = start("emulate --motion rest -c service.toml --board hand --link board --speed 2 --seed 0 --json")
    assert promised("emulate", board.stdout.readline())["model"] == "mimu4444"
    service, viewer = start("run -c service.toml --quiet"), start(f"view {secured} --host 127.0.0.1 --port 0")

    with (
        Subscriber(endpoint=endpoint, topics=TOPICS, newest=False, keys=keys) as subscriber,
        zmq.Context.instance().socket(zmq.XPUB) as sender,
    ):
        pose = until(subscriber, "pose", lambda message: "aligning" not in message["flags"], COMPILING)
        sender.linger = 0
        keys.apply(sender)
        sender.connect(f"ipc://{folder}/fixes")
        assert sender.poll(PATIENCE * 1000)
        # The body rests at the origin, so a fix is of its lever arm, at any time.
        for stamp, std in (("timestamp", 0.05), ("device_time_ns", [0.05, 0.05, 0.1])):
            accepted = until(subscriber, "status")["fixes"]["accepted"]
            for _ in range(20):
                with Subscriber(endpoint, ["pose"], keys=keys) as fresh:
                    pose = until(fresh, "pose")
                fix = {"timestamp": 1.0, stamp: pose[stamp], "position": [0.2, 0, 0.3], "std": std}
                sender.send_multipart([b"position", msgpack.packb(fix)])
                status = until(subscriber, "status", lambda m, now=time.time(): m["timestamp"] > now)  # noqa: B008
                if status["fixes"]["accepted"] > accepted:
                    break
            assert status["fixes"]["accepted"] > accepted, stamp
        until(subscriber, "status", lambda message: message["recorder"]["file"])
        heard = {topic: promised(f"topic {topic}", until(subscriber, topic)) for topic in TOPICS}

    status, covariance = heard["status"], heard["covariance"]
    assert (status["state"], status["model"], status["calibrated"]) == ("streaming", "array", True)
    assert (status["boards"][0]["name"], status["boards"][0]["rate_hz"]) == ("hand", 125)
    assert [sensor["number"] for sensor in status["sensors"]] == [3, 4, 5, 6]
    assert status["origin"].items() >= {"latitude_deg": 59.35, "longitude_deg": 18.07, "height": 45}.items()
    assert heard["identifier"]["imu"] == 4
    assert heard["imu"]["specific_force"] == pytest.approx([0, 0, 9.81], abs=0.5)
    assert np.shape(covariance["matrix"]) == (len(covariance["names"]),) * 2
    assert {f"{name}_x" for name in ("position", "velocity", "orientation")} <= set(covariance["names"])

    for newest in (False, True):
        poses = subscribe(endpoint=endpoint, newest=newest, timeout=PATIENCE, keys=keys)
        first, second = next(poses), next(poses)
        poses.close()
        assert isinstance(first, Pose) and first.seq < second.seq
        assert np.abs(first.position).max() < 0.2
    assert Pose(**promised("Pose", asdict(first))) == first

    line = f"listen {secured} --topic pose --count 1 --newest --timeout {PATIENCE} --json"
    assert promised("topic pose", arraynav(line))["topic"] == "pose"
    url = viewer.stdout.readline().split()[-1]
    with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE) as page:
        assert b"<html" in page.read()

    service.terminate()
    assert service.wait(PATIENCE) == 0
    assert json.loads(arraynav("replay recordings -o out.csv --json"))["fixes"]["accepted"] >= 2


def test_a_client_with_no_service_times_out(folder):
    subscriber = Subscriber(f"ipc://{folder}/nobody")
    with pytest.raises(TimeoutError):
        subscriber.receive(0.01)
    subscriber.close()
    with pytest.raises(TimeoutError):
        next(subscribe(f"ipc://{folder}/nobody", timeout=0.01))


def test_init_doctor_and_record(arraynav, start, promised):
    start("emulate --board mimu22bt --motion rest --link board").stdout.readline()
    found = promised("init", arraynav("init -o init.toml --port board --model mimu22bt --force --json"))
    assert found["boards"][0]["imus"] == [1, 2, 3, 4]
    # Other work can take the CPU, and doctor would say so.
    checks = promised("doctor", arraynav("doctor -c init.toml --seconds 1 --json", [0, 1]))["checks"]
    assert ("port", "ok") in [(check["name"], check["result"]) for check in checks]
    recorded = promised("record", arraynav("record -c init.toml -o new.mcap --seconds 0.3 --json"))
    assert json.loads(arraynav("decode new.mcap -o out.csv --json"))["frames"] == recorded["frames"] > 0


def test_run_need_not_wait_for_its_board(start):
    Path("c.toml").write_text('[[board]]\nmodel = "mimu22bt"\nport = "x"\n[publish]\nendpoint = "ipc://out"')
    assert start("run -c c.toml --no-wait").wait(COMPILING) == 2


def test_demo(arraynav, start, promised):
    arraynav("simulate -o sim.bin --imus 3-6 --rate 125 --seconds 1")
    simulated = start("demo --board mimu22bt --seconds 1.5 --unaided --seed 1 --json")
    captured = start("demo sim.bin --imus 3-6 --speed 10 --json")
    assert not promised("demo", simulated.stdout.read())["aided"]
    assert promised("demo CAPTURE", captured.stdout.read())["largest_difference_from_replay"] < 1e-6
