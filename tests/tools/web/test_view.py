"""The live page's server, without a browser."""

import gzip
import json
import math
from collections import deque
from urllib.parse import urlsplit

import pytest

from arraynav.cli.main import main
from arraynav.daemon import Keys
from arraynav.daemon.keys import create_keys
from arraynav.errors import InputError
from arraynav.hil.processes import free_endpoints
from arraynav.tools.web.feed import SAMPLES_KEPT, Feed
from support.service import Rig
from support.viewer import get, pose, publishing, state_when, status, viewer


class Queue(deque):
    def receive(self, timeout):
        if not self:
            raise TimeoutError
        if isinstance(item := self.popleft(), Exception):
            raise item
        return item


class Fed:
    def __init__(self):
        self.queue = Queue()
        self.feed = Feed(self.queue, "ipc://somewhere")

    def hear(self, *messages):
        self.queue.extend(messages)
        self.feed.collect()

    def news(self, run="", count=0):
        return json.loads(self.feed.since(run, count))


def test_one_frames_knock_and_flag_survive_the_thinning():
    fed = Fed()
    poses = [pose(seq, position=(seq, 0, 0)) for seq in range(50)]
    poses[7] |= {"angular_velocity": (0.5, -30.0, 0.0), "flags": ("gyro_saturated",)}
    covariance = {
        "names": ("other", "position_x", "position_y"),
        "matrix": ((1, 0, 0), (0, 4, -3), (0, -3, 9)),
    }
    fed.hear(("covariance", covariance), *(("pose", one) for one in poses))
    (sample,) = fed.news()["samples"]
    assert sample["position"] == [49, 0, 0]
    assert sample["angular_velocity"] == [0.5, -30, 0]
    assert (sample["flags"], sample["correlation"]) == (["gyro_saturated"], -0.5)


def test_history_is_bounded_and_a_page_gets_only_what_it_lacks():
    fed, total = Fed(), SAMPLES_KEPT + 100
    for seq in range(total):
        fed.hear(("pose", pose(seq)))
    news = fed.news()
    assert [sample["seq"] for sample in news["samples"]] == list(range(100, total))
    assert [sample["seq"] for sample in fed.news(news["run"], total - 2)["samples"]] == [total - 2, total - 1]
    assert fed.news(news["run"], total)["samples"] == fed.news(news["run"], 10**30)["samples"] == []

    fed.hear(("pose", pose(3)))  # The service has restarted.
    after = fed.news(news["run"], total)
    assert after["run"] != news["run"]
    assert [sample["seq"] for sample in after["samples"]] == [3]


@pytest.mark.parametrize(
    "message",
    [
        InputError("not msgpack"),
        ("pose", {}),
        ("pose", pose(1, position=(math.nan, 0, 0))),
        ("pose", pose(1, angular_velocity="fast")),
        ("pose", pose(1, flags=(1, "a"))),
        ("status", {"connected": True}),
        ("status", status() | {"boards": [{"name": b"\xff"}]}),
        ("covariance", {"names": 3}),
    ],
)
def test_a_foreign_message_is_counted_and_skipped(message):
    fed = Fed()
    fed.hear(message)
    fed.hear(("pose", pose(2)))
    news = fed.news()
    assert (news["ignored"], news["status"], len(news["samples"])) == (1, None, 1)


@pytest.fixture(scope="module")
def url():
    (endpoint,) = free_endpoints(1)
    with publishing(endpoint, {"pose": {}}), viewer(endpoint) as address:
        yield address


def test_it_listens_on_loopback_with_a_strict_policy(url):
    code, headers, _ = get(url)
    assert (code, urlsplit(url).hostname) == (200, "127.0.0.1")
    assert "default-src 'none'; script-src 'self'; connect-src 'self';" in headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("host", "code"),
    [("localhost:8000", 200), ("[::1]:9880", 200), ("rover.test", 403), ("localhost.test", 403), ("[", 400)],
)
def test_only_loopback_names_reach_a_loopback_server(url, host, code):
    assert get(url, "/state", Host=host)[0] == code


@pytest.mark.parametrize(
    ("path", "code"), [("/server.py", 404), ("/../pyproject.toml", 404), ("/state?count=x", 400)]
)
def test_nothing_but_the_page_is_served(url, path, code):
    assert get(url, path)[0] == code


def test_plotly_travels_packed_and_once(url):
    _, headers, packed = get(url, "/plotly.js", Accept_Encoding="gzip")
    assert gzip.decompress(packed) == get(url, "/plotly.js")[2]
    assert get(url, "/plotly.js", If_None_Match=headers["ETag"])[::2] == (304, b"")


def test_a_taken_port_is_named(url, capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    port = urlsplit(url).port
    assert main(["view", *free_endpoints(1), "--port", str(port)]) == 2
    assert f"cannot listen on 127.0.0.1 port {port}: Address already in use" in capsys.readouterr().err


def test_it_follows_the_real_service_through_curve(tmp_path):
    (tmp_path / "clients").mkdir()
    server, secret = create_keys(tmp_path / "service")
    client = create_keys(tmp_path / "clients" / "viewer")[1]
    board = f'imus = "1-8"\n[security]\nsecret_key = "{secret}"\nclients = "{tmp_path}/clients"'
    with (
        Rig(board, keys=Keys(server, client)) as rig,
        viewer(rig.endpoint, "--server-key", server, "--client-key", client) as url,
    ):
        rig.plug()
        state = state_when(url, lambda state: any("at_rest" in one["flags"] for one in state["samples"]))
    assert [sensor["number"] for sensor in state["status"]["sensors"]] == list(range(1, 9))
    assert state["ignored"] == 0
