"""From the client's sender, through a socket, to what the filter is given."""

import math
import select
import tempfile
import time
from contextlib import ExitStack

import msgpack
import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.daemon import Sender
from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sockets import Sockets
from arraynav.daemon.sources.inbound import Inbound
from arraynav.daemon.sources.orders import EarthOrders
from arraynav.pipeline.config import AidingConfig
from arraynav.pipeline.kinds import KINDS
from arraynav.pipeline.source_config import plain_source
from arraynav.pipeline.world import World
from support.service import PATIENCE

EVERY_KIND = [{"kind": kind} for kind in KINDS]
PLACE = {"latitude_deg": 59.35, "longitude_deg": 18.07, "height": 45.0}


class Line(ExitStack):
    def __init__(self, **keys):
        super().__init__()
        self.endpoint = f"ipc://{self.enter_context(tempfile.TemporaryDirectory(prefix='in-'))}/in"
        sockets, self.world = Sockets(), World()
        self.callback(sockets.close)
        self.inbound = Inbound(
            sockets, AidingConfig(position_endpoint=self.endpoint, **keys), WallClock(), self.world
        )
        self.sender = self.enter_context(Sender(self.endpoint, timeout=None))
        deadline = time.monotonic() + PATIENCE
        while not self.sender._socket.poll(10):  # The socket subscribes only while it is being read.
            assert not self.inbound.read(0) and time.monotonic() < deadline

    def raw(self, topic, **fields):
        self.sender._socket.send_multipart([topic.encode(), msgpack.packb({"timestamp": 1.0, **fields})])

    def heard(self, messages):
        """The measurements, once so many messages have come in all. No time passes meanwhile."""
        found, deadline = [], time.monotonic() + PATIENCE
        while self.inbound.counters["received"] < messages:
            assert time.monotonic() < deadline
            select.select([self.inbound], [], [], 0.01)
            found += self.inbound.read(10**12)
        return [arrival.measurement for arrival in found]


def test_every_kind_goes_to_its_first_source_with_that_sources_deviation():
    with Line(source=[{"kind": "speed", "name": "wheels", "std": 0.7}, *EVERY_KIND]) as line:
        for name, kind in KINDS.items():
            line.sender.send(name, np.arange(1, 4) if len(kind.axes) > 1 else np.float32(1), device_time_ns=5)
        line.sender.send("speed", 2, source="speed", std=0.1, device_time_ns=6)
        line.raw("heading", heading_deg=90, std=180)
        line.raw("velocity", velocity=[1, 2, None], std=[1, 2, None])
        *each, speed, heading, level = line.heard(10)
    assert [own.kind for own in each] == list(KINDS) and each[6] == (
        "magnetic",
        "magnetic",
        5,
        (1, 2, 3),
        (1, 1, 1),
    )
    assert (each[3], speed) == (("speed", "wheels", 5, (1,), (0.7,)), ("speed", "speed", 6, (2,), (0.1,)))
    assert (heading.value, heading.std) == ((math.pi / 2,), (math.pi,))
    assert math.isnan(level.value[2]) and level.std == (1, 2, 0.2)


def test_positions_need_no_configuration_and_other_kinds_are_told_what_to_add(caplog):
    with Line() as line:
        for source in (None, 7, *"abcde", "a"):
            line.raw("position", position=[1, 2, 3], source=source)
        for _ in range(3):
            line.sender.send("speed", 1.0, source="wheels")
        assert [own.source for own in line.heard(11)] == ["inbound", "inbound", *"abcd", "inbound", "a"]
        assert line.inbound.counters["unconfigured"] == 3
    (warning,) = caplog.messages
    assert '`kind = "speed"` and `name = "wheels"`' in warning


def test_a_mistyped_source_does_not_pass_for_the_configured_one():
    with Line(source=[{"kind": "position", "name": "uwb"}]) as line:
        line.sender.send("position", (1, 2, 3), source="uvb")
        assert line.heard(1) == [] and line.inbound.counters["unconfigured"] == 1


@pytest.mark.parametrize(
    ("topic", "fields"),
    [
        ("origin", {"origin": [1, 2, 3]}),
        ("speed", {"speed": [1, 2, 3]}),
        ("speed", {"speed": True}),
        ("speed", {"speed": 1, "source": 5}),
        ("speed", {"speed": 1, "timestamp": "now"}),
        ("magnetic", {"magnetic": [1, 2, None]}),
        ("height", {"height": 1, "std": [1, 2, 3]}),
        ("position", PLACE | {"latitude_deg": 91}),
        ("position", {"latitude_deg": 0, "longitude_deg": 0}),
        ("position", {"latitude_deg": 1}),
        ("position", PLACE | {"std": math.nan}),
        ("set_pose", {}),
        ("set_pose", {"afresh": 1}),
        ("set_pose", {"afresh": True, "heading": math.inf}),
        ("set_pose", {"position": [1, 2, 3], "position_std": -1}),
        ("set_pose", {"latitude_deg": 1, "longitude_deg": 2}),
    ],
)
def test_a_malformed_message_is_counted_and_sets_nothing(topic, fields):
    with Line(source=EVERY_KIND) as line:
        line.raw(topic, **fields)
        assert (line.heard(1), line.inbound.counters["malformed"], line.world.origin) == ([], 1, None)


def test_each_topic_has_its_own_limit_on_rate_and_size():
    with Line(source=EVERY_KIND, max_fix_rate_hz=3) as line:
        for _ in range(10):
            line.sender.send("speed", 1.0)
            line.sender.set_pose(heading=1.0)
        line.raw("height", height=1, note="x" * 5000)
        line.sender.send("height", 1.0)
        assert sorted(own.kind for own in line.heard(22)) == ["height", *["set_heading"] * 3, *["speed"] * 3]
        assert (line.inbound.counters["too_fast"], line.inbound.counters["too_large"]) == (14, 1)


def test_geodetic_sources_share_an_origin_which_the_filter_is_told():
    pytest.importorskip("pygeomag")
    with Line() as line:
        orders = EarthOrders(line.world, [plain_source("magnetic", "compass")])
        assert orders.due(0) == []
        line.sender.send("position", list(PLACE.values()), geodetic=True, source="a")
        line.raw("position", latitude_deg=59.3501, longitude_deg=18.07, source="b")
        line.raw("position", **PLACE | {"latitude_deg": -10}, source="b")
        first, second = line.heard(3)
        assert line.inbound.counters["held_back"] == 1
    assert (first.value, first.std) == (pytest.approx((0, 0, 0), abs=1e-6), (2.5, 2.5, 5))
    assert (second.value, second.std) == (pytest.approx((0, 11.14, 0), abs=0.01), (2.5, 2.5, 1e4))
    origin, declination = told = orders.due(1)
    assert origin.value == tuple(PLACE.values()) and 7 < math.degrees(declination.value[0]) < 12
    assert (orders.due(10**9), orders.due(3 * 10**9)) == ([], told)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("", 2, "give --position"),
        ("--geodetic 100 0 0", 2, "a place on Earth"),
        ("--heading-deg nan", 2, "finite"),
        ("--afresh --timeout 0.05", 1, "is it running"),
    ],
)
def test_the_command_refuses_what_the_service_would_and_knows_that_nobody_listens(
    tmp_path, monkeypatch, capsys, options, status, message
):
    monkeypatch.chdir(tmp_path)
    assert main(["set-pose", "ipc://nobody", *options.split()]) == status
    assert message in capsys.readouterr().err
