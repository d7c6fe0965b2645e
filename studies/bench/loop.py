"""The service's latency, CPU, memory and start, beside a bare relay's.

Both are real processes, fed the same 32-IMU packets at 1 kHz over a pseudo-terminal. They take turns, a
fifth of a second each, so that the machine's other load falls on both alike.
"""

import os
import re
import select
import subprocess
import sys
import tempfile
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from arraynav.calibration.model import Calibration, Estimate
from arraynav.calibration.store import save
from arraynav.drivers.board import Board
from arraynav.errors import ArraynavError
from arraynav.firmware_protocol import openshoe
from arraynav.hil import motions
from arraynav.hil.mimu_device import encode_frames
from arraynav.hil.processes import Child, free_endpoints
from arraynav.hil.sensor_errors import REALISTIC
from arraynav.hil.simulator import Simulator
from arraynav.pipeline.config import load_config
from arraynav.pipeline.front_end import FrontEnd
from arraynav.pipeline.navigation import make_navigator

_RATE_HZ = 1000
_TURN = 200
_LEAD_IN = 4000
"""Packets that take the filter through its levelling and the first rest, into the motion."""
_PATIENCE = 60.0
_CONFIG = """
[[board]]
model = "mimu4444"
port = "{port}"
rate_hz = {rate}
calibration = "board.json"
[publish]
endpoint = "{endpoint}"
"""


class _Line(ExitStack):
    """A board and a subscriber, at the two ends of one process under test."""

    def __init__(self, endpoint: str) -> None:
        super().__init__()
        self.endpoint = endpoint
        self._board, host = os.openpty()
        self.callback(os.close, self._board)
        self.callback(os.close, host)
        tty.setraw(host)
        self.port = os.ttyname(host)
        self._socket: zmq.Socket[bytes] = self.enter_context(zmq.Context.instance().socket(zmq.SUB))
        self._socket.linger, self._socket.reconnect_ivl = 0, 10
        self._socket.rcvtimeo = round(_PATIENCE * 1000)
        self._socket.subscribe(b"pose")
        self._socket.connect(endpoint)
        self.latencies: list[float] = []
        self.loads: list[float] = []

    def answer_handshake(self, check: Callable[[], None]) -> None:
        unread, codes = b"", list[int]()
        while openshoe.RAW_OUTPUT not in codes:
            check()
            if select.select([self._board], [], [], 0.5)[0]:
                commands, unread = openshoe.split_commands(unread + os.read(self._board, 4096))
                codes = [code for code, _ in commands]
                os.write(self._board, b"".join(map(openshoe.acknowledgement, codes)))

    def first_message(self, packets: Iterator[bytes], pause_ms: int) -> None:
        for packet in packets:
            os.write(self._board, packet)
            if self._socket.poll(pause_ms):
                return
        raise ArraynavError(f"nothing was published on {self.endpoint}")

    def settle(self, packets: Iterator[bytes]) -> None:
        """Send without timing, and take all that comes of it."""
        for packet in packets:
            os.write(self._board, packet)
        while self._socket.poll(300):
            self._socket.recv_multipart()

    def turn(self, packets: list[bytes], pid: int) -> None:
        cpu_clock = ~pid << 3 | 2  # Linux's clock of all the threads of a process.
        cpu, due = time.clock_gettime(cpu_clock), time.perf_counter()
        for packet in packets:
            due = max(due + 1 / _RATE_HZ, time.perf_counter())
            time.sleep(max(due - time.perf_counter(), 0))
            sent = time.perf_counter()
            os.write(self._board, packet)
            self._socket.recv()
            self._socket.recv()
            self.latencies.append(time.perf_counter() - sent)
        self.loads.append((time.clock_gettime(cpu_clock) - cpu) / len(packets))

    def figures(self) -> dict[str, float]:
        p50, p99 = np.percentile(self.latencies, [50, 99]) * 1e6
        low, cpu, high = np.percentile(self.loads, [25, 50, 75]) * 1e6
        return {"latency_p50_us": p50, "latency_p99_us": p99, "cpu_us": cpu, "cpu_spread_us": high - low}


def measure(seconds: float = 10.0) -> dict[str, Any]:
    """Each side gets `seconds` of packets. `cpu_us` is for one packet, and its spread is interquartile."""
    with ExitStack() as stack:
        ours, bare = (stack.enter_context(_Line(endpoint)) for endpoint in free_endpoints(2))
        config = configure(Path(stack.enter_context(tempfile.TemporaryDirectory())), ours.port, ours.endpoint)
        packets = make_packets(warm_the_cache(config), _LEAD_IN + max(round(seconds * _RATE_HZ), _TURN))

        module = "arraynav.studies.bench.relay"
        relay = subprocess.Popen(
            [sys.executable, "-m", module, bare.port, bare.endpoint, str(len(packets[0]))]
        )
        stack.callback(relay.wait)
        stack.callback(relay.terminate)
        bare.first_message(iter(packets[:100]), 500)
        bare.settle(iter(()))

        started, lead_in = time.perf_counter(), iter(packets[:_LEAD_IN])
        service = stack.enter_context(Child("run", "-c", config))
        ours.answer_handshake(service.check)
        ours.first_message(lead_in, 1)
        first_pose = time.perf_counter() - started
        ours.settle(lead_in)

        for first in range(_LEAD_IN, len(packets), _TURN):
            ours.turn(packets[first : first + _TURN], service.process.pid)
            bare.turn(packets[first : first + _TURN], relay.pid)
        resident = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())
    mine, other = ours.figures(), bare.figures()
    return {
        "ratios": {
            key: mine[f"{key}_us"] / other[f"{key}_us"] for key in ("latency_p50", "latency_p99", "cpu")
        },
        "service": mine,
        "relay": other,
        "first_pose_s": first_pose,
        "resident_mb": int(resident[0]) * 1024 / 1e6,
    }


def configure(folder: Path, port: str = "auto", endpoint: str = "tcp://127.0.0.1:9872") -> Path:
    """The calibration changes no reading, but costs what any other does."""
    exact = Estimate(np.zeros((32, 3, 3)), np.zeros((32, 3, 3)))
    estimates = {"accel_scale": exact, "gyro_scale": exact}
    save(
        Calibration(model="mimu4444", numbers=tuple(range(1, 33)), estimates=estimates), folder / "board.json"
    )
    config = folder / "bench.toml"
    config.write_text(_CONFIG.format(port=port, rate=_RATE_HZ, endpoint=endpoint))
    return config


def warm_the_cache(path: Path) -> Board:
    config = load_config(path)
    front_end = FrontEnd(config.board)
    front_end.prepare()
    make_navigator(config, front_end.sensors, front_end.calibrated).prepare()
    return front_end.boards[0]


def make_packets(board: Board, count: int) -> list[bytes]:
    errors = replace(REALISTIC, bias=0.0, scale=0.0, misalignment=0.0)
    simulator = Simulator(board.sensors, motions.tour(), _RATE_HZ, errors)
    data = b"".join(encode_frames(board, simulator.frames(_TURN), k) for k in range(0, count, _TURN))
    size = openshoe.raw_length(len(board.chips), False)
    return [data[start : start + size] for start in range(0, len(data), size)]
