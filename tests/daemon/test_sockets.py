import errno
import subprocess
import sys
from contextlib import closing

import pytest
import zmq
import zmq.auth

from arraynav.daemon.sockets import Sockets
from arraynav.errors import InputError
from arraynav.hil.processes import free_endpoints

WITH_NO_ADDRESS = """
import sys, zmq
from arraynav.cli.main import main

def bind(socket, endpoint):
    raise zmq.ZMQError({})

zmq.Socket.bind = bind
sys.exit(main())
"""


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


@pytest.mark.parametrize("number", [errno.EADDRNOTAVAIL, errno.ENODEV], ids=["address", "interface"])
def test_an_address_that_is_not_up_exits_with_1_so_that_systemd_tries_again(tmp_path, number):
    (endpoint,) = free_endpoints(1)
    config = tmp_path / "a.toml"
    config.write_text(f'[[board]]\nmodel = "mimu22bt"\nport = "board"\n[publish]\nendpoint = "{endpoint}"')
    command = [sys.executable, "-c", WITH_NO_ADDRESS.format(number), "run", "-c", config]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (
        1,
        f"arraynav: cannot listen on {endpoint}: no such address here\n",
    )
