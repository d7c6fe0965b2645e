"""Each script in examples/, run as a user would run it."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from arraynav.daemon import Subscriber
from arraynav.hil.processes import free_endpoints
from support.service import COMPILING, PATIENCE, Rig
from support.viewer import publishing

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def run(name, *words, **options):
    command = [sys.executable, EXAMPLES / name, *words]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=COMPILING, **options)


@contextmanager
def started(name, *words):
    with subprocess.Popen(
        [sys.executable, EXAMPLES / name, *words], stdout=subprocess.PIPE, text=True
    ) as script:
        try:
            yield script
        finally:
            script.kill()


def test_a_sent_fix_reaches_the_subscriber_through_the_service():
    with Rig() as rig:
        rig.plug()
        rig.until_aligned()
        sender = run("send_fixes.py", rig.inbound, input="x y z\n\n10, 20, 3, 0.01\n")
        assert sender.stderr == "skipped 'x y z': a fix is x y z std\n"
        rig.until(lambda: rig.status["fixes"]["accepted"] == 1)
        with started("subscriber.py", rig.endpoint) as subscriber:
            first, second = (subscriber.stdout.readline().split() for _ in range(2))
    assert int(second[0]) == int(first[0]) + 1
    assert list(map(float, first[1:4])) == pytest.approx([10, 20, 3], abs=0.1)


def test_the_subscriber_is_ten_lines_without_arraynav():
    text = (EXAMPLES / "subscriber.py").read_text()
    assert len(list(filter(None, text.splitlines()))) <= 10 and "arraynav" not in text


def test_the_filter_follows_numpy_arrays_as_closely_as_it_says():
    lines = run("filter_arrays.py").stdout.splitlines()
    error, deviation = (np.array(line.split(":")[1].split(), float) for line in lines[:2])
    assert (error < 0.05).all() and (error < 2 * deviation).all() and (deviation < 2 * error).all()


def test_the_proxy_tells_vehicles_apart():
    fleet, rover, boat = free_endpoints(3)
    with (
        publishing(rover, {"pose": {"position": (1, 0, 0)}}),
        publishing(boat, {"pose": {"position": (2, 0, 0)}}),
        started("fleet_proxy.py", fleet, f"rover={rover}", f"boat={boat}"),
    ):
        for name, east in (("rover", 1), ("boat", 2)):
            with Subscriber(fleet, [f"{name}/"]) as subscriber:
                heard = [subscriber.receive(PATIENCE) for _ in range(3)]
            assert {(topic, pose["position"][0]) for topic, pose in heard} == {(f"{name}/pose", east)}
