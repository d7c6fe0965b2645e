import logging
import subprocess
import sys
from contextlib import closing

import msgpack
import numpy as np
import pytest
import zmq
import zmq.auth

from arraynav import logs
from arraynav.cli.main import main
from arraynav.daemon.keys import key_pair
from arraynav.daemon.messages import POSE_VECTORS, RowPacker
from arraynav.daemon.sockets import Sockets
from arraynav.errors import InputError
from arraynav.fusion.pose import POSE, Flag
from arraynav.hil.processes import free_endpoints


def test_packed_rows_are_the_maps_that_msgpack_would_give():
    rows = np.random.default_rng(0).normal(size=3 * POSE.itemsize // 8).view(POSE)
    rows["time_ns"], rows["flags"] = [-5000, 2**40, 2**40 + 10**6], Flag.AT_REST | Flag.UNAIDED
    messages, _ = RowPacker(POSE_VECTORS).pack(rows.tobytes(), 2**32 - 1, 10**18, 0)
    for seq, (row, message) in enumerate(zip(rows, messages, strict=True), 2**32 - 1):
        assert msgpack.unpackb(message) == {
            "timestamp": (10**18 + int(row["time_ns"])) / 1e9,
            "seq": seq,
            "device_time_ns": row["time_ns"],
            "flags": ["at_rest", "unaided"],
            **{name: row[name].tolist() for name in POSE_VECTORS},
        }


def test_timestamps_rise_when_the_clock_estimate_falls():
    packer, row = RowPacker(POSE_VECTORS), np.zeros(1, POSE).tobytes()
    (first,), last_ns = packer.pack(row, 0, 2 * 10**18, 0)
    (second,), _ = packer.pack(row, 1, 2 * 10**18 - 10**7, last_ns)
    assert msgpack.unpackb(second)["timestamp"] > msgpack.unpackb(first)["timestamp"]


def test_a_taken_tcp_endpoint_is_refused_by_name():
    (endpoint,) = free_endpoints(1)
    with closing(Sockets()) as first, closing(Sockets()) as second:
        first.bind(zmq.PUB, endpoint, {})
        with pytest.raises(InputError, match=f"{endpoint} is already in use"):
            second.bind(zmq.PUB, endpoint, {})


def test_an_ipc_path_may_be_stale_but_not_a_users_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("mine")
    for _ in range(2):
        with closing(Sockets()) as sockets:
            sockets.bind(zmq.PUB, "ipc://socket", {})
            with pytest.raises(InputError, match="not a socket"):
                sockets.bind(zmq.PUB, "ipc://notes", {})
    assert (tmp_path / "notes").read_text() == "mine"


def test_keys_are_private_never_overwritten_and_in_zeromqs_format(tmp_path):
    secret = tmp_path / "robot.key_secret"
    assert main(["keys", str(tmp_path / "robot")]) == 0
    pair = key_pair(secret)
    assert secret.stat().st_mode & 0o077 == 0
    assert zmq.auth.load_certificate(secret) == pair == (zmq.curve_public(pair[1]), pair[1])
    assert main(["keys", str(tmp_path / "robot")]) == 2
    assert key_pair(secret) == pair
    with pytest.raises(InputError, match="holds no secret-key"):
        key_pair(tmp_path / "robot.key")


def test_a_flood_of_log_lines_is_cut_and_then_counted(monkeypatch):
    limit, now = logs.RateLimit(), [0.0]
    monkeypatch.setattr(logs.time, "monotonic", lambda: now[0])
    record = logging.makeLogRecord({"msg": "again", "lineno": 1})
    assert sum(limit.filter(record) for _ in range(100)) == 10
    assert limit.filter(logging.makeLogRecord({"msg": "another", "lineno": 2}))
    now[0] = 61.0
    assert limit.filter(record)
    assert "90 more" in record.getMessage()


def test_the_client_loads_no_filter():
    code = "import sys, arraynav.daemon; assert not {'numba', 'numpy', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
