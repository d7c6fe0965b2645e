"""`arraynav view` as a real process, and a stand-in for the service that says whatever a test wants."""

import http.client
import json
import threading
import time
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import msgpack
import zmq

from arraynav.hil.processes import Child


def pose(seq, **fields):
    zeros = dict.fromkeys(("position", "velocity", "angular_velocity", "angular_acceleration"), (0.0,) * 3)
    spreads = dict.fromkeys(("position_std", "velocity_std", "orientation_std"), (0.01,) * 3)
    stamp = {"timestamp": time.time(), "seq": seq, "device_time_ns": seq * 10**6}
    return stamp | zeros | spreads | {"orientation": (0, 0, 0, 1), "flags": ()} | fields


def status(names=("board",), faults=None, connected=True):
    """Each board has four sensors, numbered on from the last board's."""
    counts = {"connected": connected, "frames": 1, "dropped_frames": 0, "checksum_errors": 0}
    sensors = [
        {"number": n + 1, "board": names[n // 4], "position": (n % 2, n // 2 % 2, 0)}
        | {"fault": (faults or {}).get(n + 1)}
        for n in range(4 * len(names))
    ]
    boards = [{"name": name, "state": "streaming" if connected else "absent"} | counts for name in names]
    return counts | {"boards": boards, "sensors": sensors}


@contextmanager
def publishing(endpoint, messages):
    """Keep sending `messages["status"]`, and poses with the fields of `messages["pose"]`, while present."""
    stop = threading.Event()

    def send(socket):
        seq = 0
        while not stop.wait(0.05):
            seq += 50
            for topic, fields in list(messages.items()):
                body = pose(seq, **fields) if topic == "pose" else fields
                socket.send_multipart([topic.encode(), msgpack.packb(body)])

    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = 0
        socket.bind(endpoint)
        thread = threading.Thread(target=send, args=[socket])
        thread.start()
        try:
            yield messages
        finally:
            stop.set()
            thread.join()


@contextmanager
def viewer(endpoint, *options, port=0):
    """Yields the page's address. The viewer must stop cleanly, having logged nothing."""
    with Child("view", endpoint, "--port", port, *options) as child:
        yield child.read_line().split()[-1]
        assert (child.stop(), child.log) == (0, "")


def get(url, path="/", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request("GET", path, headers={k.replace("_", "-"): v for k, v in headers.items()})
        reply = connection.getresponse()
        return reply.status, reply.headers, reply.read()


def state_when(url, condition):
    deadline = time.monotonic() + 60
    while not condition(state := json.loads(get(url, "/state")[2])):
        assert time.monotonic() < deadline, state
        time.sleep(0.05)
    return state
