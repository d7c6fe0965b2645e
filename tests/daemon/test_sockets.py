from contextlib import closing

import pytest
import zmq
import zmq.auth

from arraynav.daemon.sockets import Sockets
from arraynav.errors import InputError
from arraynav.hil.processes import free_endpoints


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
