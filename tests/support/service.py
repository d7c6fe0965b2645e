"""The unmodified service as a real process, with a subscriber that keeps all it hears."""

import math
import os
import re
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import msgpack
import numpy as np
import zmq

from arraynav.daemon import Subscriber
from arraynav.daemon.messages import POSE_VECTORS
from arraynav.drivers.settings import BoardSettings
from arraynav.hil import motions
from arraynav.hil.emulator import Emulator
from arraynav.hil.mimu_device import MimuDevice
from arraynav.hil.processes import Child

DATA = Path(__file__).resolve().parents[1] / "data"
COMPILING = 600
PATIENCE = 30


class Rig(ExitStack):
    """`board` is the rest of the [[board]] entry, and may go on to other tables but [publish] and [aiding].

    The service starts with no board: `plug` one in.
    """

    def __init__(self, board='imus = "1-8"', *, model="mimu4444", aiding="", publish="", env=None, keys=None):
        super().__init__()
        # Not tmp_path, whose name can be too long for an ipc:// socket.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="rig-")))
        self.port, self.config = self.folder / "board", self.folder / "arraynav.toml"
        self.endpoint, self.inbound = f"ipc://{self.folder}/out", f"ipc://{self.folder}/in"
        self.config.write_text(
            f'[publish]\nendpoint = "ipc://out"\n{publish}\n'
            f'[aiding]\nposition_endpoint = "ipc://in"\n{aiding}\n'
            f'[[board]]\nmodel = "{model}"\nport = "board"\n{board}\n'
        )
        self._env, self._keys = os.environ | (env or {}), keys
        self.poses, self.statuses = [], []

    def __enter__(self):
        try:
            self.service = self.enter_context(Child("run", "-c", self.config, env=self._env))
            self.subscriber = self.subscribe("pose", "status", keys=self._keys)
            self.until(lambda: self.statuses, COMPILING)
        except BaseException:
            self.close()
            raise
        return self

    @property
    def status(self):
        return self.statuses[-1]

    def subscribe(self, *topics, **options):
        return self.enter_context(Subscriber(self.endpoint, topics, **options))

    def plug(self, device=None, speed=1.0):
        return self.enter_context(Emulator(device or resting_board(), self.port, speed))

    def sender(self, keys=None, connected=True):
        """A socket for fixes. As an XPUB it can wait for the service's subscription."""
        socket = self.enter_context(zmq.Context.instance().socket(zmq.XPUB))
        socket.linger = socket.sndhwm = 0
        if keys:
            keys.apply(socket)
        socket.connect(self.inbound)
        if connected:
            assert socket.poll(PATIENCE * 1000), "the service did not subscribe"
        return socket

    def until(self, condition, patience=PATIENCE):
        """Listen until the condition holds. No pose may hold a NaN, or go back in time."""
        deadline = time.monotonic() + patience
        while not condition():
            assert time.monotonic() < deadline, f"gave up at {self.statuses[-1:]}\n{self.service.log}"
            try:
                topic, message = self.subscriber.receive(0.5)
            except TimeoutError:
                self.service.check()
                continue
            if topic == "pose":
                assert math.isfinite(sum(sum(message[name]) for name in POSE_VECTORS)), message
                assert not self.poses or message["device_time_ns"] > self.poses[-1]["device_time_ns"]
            (self.poses if topic == "pose" else self.statuses).append(message)

    def more_poses(self, count):
        first = len(self.poses)
        self.until(lambda: len(self.poses) >= first + count)
        return self.poses[first:]

    def fresh_status(self):
        """One that the service made after this call."""
        self.until(lambda now=time.time(): self.status["timestamp"] > now)  # noqa: B008
        return self.status

    def until_aligned(self):
        self.until(lambda: self.poses and "aligning" not in self.poses[-1]["flags"])

    def resident_mb(self):
        status = Path(f"/proc/{self.service.process.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1024


def resting_board(**options):
    return MimuDevice.from_motion(BoardSettings(model="mimu4444"), motions.rest(), **options)


def send_fix(socket, position, std=0.01, **fields):
    message = {"timestamp": time.time(), "position": list(position), "std": std, **fields}
    socket.send_multipart([b"position", msgpack.packb(message)])


def column(poses, name):
    return np.array([pose[name] for pose in poses])


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)
