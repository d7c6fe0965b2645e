"""The Arduino sketch, built for an Uno with Debian's packages and run in simavr."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from support.firmware import SOURCE, SUPPORT, Firmware, FirmwareDevice, compiled

HARDWARE = Path("/usr/share/arduino/hardware")
SIMAVR = Path("/usr/include/simavr")
STRIDE_S = 0.001
"""How long the chips feel one force."""
STRIDES_AT_ONCE = 20
"""On a busy computer the board's clock runs slow, rather than the port falling silent."""


@functools.cache
def _binary():
    if not (shutil.which("arduino-builder") and (HARDWARE / "arduino/avr").is_dir() and SIMAVR.is_dir()):
        pytest.skip("needs Debian's arduino-builder, arduino-core-avr and libsimavr-dev")
    with tempfile.TemporaryDirectory() as folder:
        words = ["arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-build-path", folder]
        words += ["-hardware", HARDWARE, "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"]
        # Debian's avr-gcc leaves this out of float.h, and Arduino's String needs it.
        words += ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]
        subprocess.run([*words, SOURCE / "bma180_firmware.ino"], check=True)
        return Path(folder, "bma180_firmware.ino.hex").read_bytes()


@functools.cache
def _library():
    return compiled("-Wall", "-Werror", "-isystem", SIMAVR, SUPPORT / "bma180_uno.c", "-lsimavr")


class Sketch(Firmware):
    """The binary that would be uploaded, with its own five triads."""

    def _load(self, path):
        (program := path.with_suffix(".hex")).write_bytes(_binary())
        path.write_bytes(_library())
        bench = ctypes.CDLL(str(path))
        assert bench.bench_flash(bytes(program))
        return bench


class SketchDevice(FirmwareDevice):
    """`forces_g` gives what the triads feel at each second of the board's own time."""

    def __init__(self, make, forces_g):
        super().__init__(make)
        self.forces_g = forces_g

    def stream(self, now):
        sketch, data = self.firmware, b""
        for _ in range(STRIDES_AT_ONCE):
            if sketch.now < now - self._booted:
                sketch.feel(self.forces_g(sketch.now + STRIDE_S / 2))
                data += sketch.run_until(sketch.now + STRIDE_S)
        return data
