"""The reference firmware, compiled for the host and run in simulated time against modelled BMA180s."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from arraynav.firmware_protocol import bma180 as wire
from arraynav.hil.device import Device

SOURCE = Path(__file__).parents[2] / "firmware_protocol" / "bma180_firmware"
SUPPORT = Path(__file__).parent
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
POSITIONS = 0.1 * np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


def compiled(*arguments):
    """A bench's shared library, with the modelled chips in it."""
    if not shutil.which("cc"):
        pytest.skip("no C compiler")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "firmware.so"
        words = ["cc", "-O1", "-shared", "-fPIC", SUPPORT / "bma180_chips.c", *arguments, "-o", path, "-lm"]
        subprocess.run(words, check=True)
        return path.read_bytes()


@functools.cache
def _library():
    return compiled(*STRICT, "-I", SOURCE, *SOURCE.glob("*.c"), SUPPORT / "bma180_bench.c")


class Firmware:
    """One board. Keywords set the variables of bma180_bench.c and bma180_chips.c."""

    def __init__(self, folder, positions=POSITIONS, unplugged=(), seed=1, **variables):
        # The firmware's state is static, so each board loads its own copy.
        path = Path(tempfile.mkdtemp(dir=folder)) / "firmware.so"
        self._c = self._load(path)
        self._buffer = ctypes.create_string_buffer(1 << 20)
        self._parser = wire.Parser()
        self.set(**variables)
        self.triads = len(positions)
        self._c.bench_build(
            self.triads, np.round(np.multiply(positions, 1e6)).astype(np.int32).tobytes(), seed
        )
        for index in unplugged:
            self.plug(index, False)
        self._c.bench_boot()

    def _load(self, path):
        path.write_bytes(_library())
        return ctypes.CDLL(str(path))

    def set(self, **variables):
        for name, value in variables.items():
            ctypes.c_double.in_dll(self._c, name).value = value

    def count(self, name):
        return ctypes.c_int.in_dll(self._c, name).value

    def get(self, name):
        return ctypes.c_double.in_dll(self._c, name).value

    @property
    def now(self):
        return self.get("now")

    def feel(self, forces_g):
        for index, force in enumerate(np.broadcast_to(np.asarray(forces_g, float), (self.triads, 3))):
            self._c.bench_force(index, force.tobytes())

    def plug(self, index, plugged):
        self._c.bench_plug(index, plugged)

    def memory(self, index, name="registers"):
        function = getattr(self._c, f"bench_{name}")
        function.restype = ctypes.c_void_p
        return bytearray(ctypes.string_at(function(index), 0x40))

    def edges(self):
        """The true times at which it has raised and lowered the trigger line."""
        return np.array((ctypes.c_double * self.count("driven")).in_dll(self._c, "driven_edges"))

    def hear(self, edges):
        self._c.bench_hear(np.asarray(edges, float).tobytes(), len(edges))

    def write(self, data):
        self._c.bench_write(data, len(data))

    def run_until(self, time):
        self._c.bench_run(ctypes.c_double(time))
        return ctypes.string_at(self._buffer, self._c.bench_read(self._buffer))

    def packets(self, seconds):
        return self._parser.feed(self.run_until(self.now + seconds))

    def samples(self, seconds):
        payloads = [packet.payload for packet in self.packets(seconds) if packet.kind == wire.Kind.SAMPLE]
        return np.frombuffer(b"".join(payloads), wire.sample_layout(self.triads))

    def ask(self, kind, value=None, seconds=0.0009):
        """The status with which it answers a command."""
        self.write(wire.command(kind, value))
        (answer,) = [packet for packet in self.packets(seconds) if packet.kind == wire.Kind.ACK]
        assert answer.payload[0] == kind
        return answer.payload[1]

    def start(self, rate_hz, trigger="none"):
        assert self.ask(wire.Kind.SET_RATE, rate_hz) == wire.Status.OK
        assert self.ask(wire.Kind.SET_TRIGGER, wire.TRIGGERS.index(trigger)) == wire.Status.OK
        assert self.ask(wire.Kind.START) == wire.Status.OK
        return self


class FirmwareDevice(Device):
    """The firmware behind the emulator's pseudo-terminal. `make` builds a freshly powered one."""

    def __init__(self, make):
        self._make = make
        self.reboot(0.0)

    def reboot(self, now):
        self.firmware, self._booted = self._make(), now

    def receive(self, data, now):
        self.firmware.write(data)
        return b""

    def stream(self, now):
        return self.firmware.run_until(now - self._booted)

    def next_due(self):
        return self._booted + self.firmware.now + 0.002
