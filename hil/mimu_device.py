"""An emulated MIMU board: it answers the real commands, and streams a capture or a simulated motion."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from arraynav.drivers.board import Board
from arraynav.drivers.clock import Clock
from arraynav.drivers.frames import Counters, Frames
from arraynav.drivers.mimu.board import MAX_LEAD_IN, Mimu
from arraynav.drivers.mimu.chips import ACCEL_STEP, FULL_SCALE, GYRO_STEP, packet_kinds
from arraynav.drivers.mimu.kernel import COUNTS_PER_DEGREE, DEGREES_AT_ZERO
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.drivers.timeline import Timeline
from arraynav.errors import InputError
from arraynav.firmware_protocol import openshoe
from arraynav.hil.device import Device
from arraynav.hil.motions import Motion
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.signals import TIME
from arraynav.hil.simulator import Simulator
from arraynav.text import open_input

_BLOCK = 100
_CHUNK = 1 << 16
_STOP_LAG_S = 0.002
"""How long data may follow the acknowledgement of a stop: two cycles of the firmware's loop."""
_IMU_BYTES = 12
_MAGNETOMETER_BYTES = 6


class Sample(NamedTuple):
    """One packet to send."""

    seconds: float
    """Since the first output began."""
    ticks: int
    readings: bytes
    counted: int = 1
    """How far the counter moves, which is more than one where a capture lacks packets."""
    damage: bytes = b""
    """Bytes that a capture has before it."""


Source = Callable[[tuple[int, ...], float, bool, float], Iterator[Sample]]
"""Called with the IMUs, the rate, whether with temperature, and the seconds at which to begin."""


class _Request(NamedTuple):
    """What a raw output command asks for."""

    imus: tuple[int, ...]
    mode: int


@dataclass
class _Output:
    request: _Request
    origin: float
    """The emulator's time at the samples' zero."""
    next: Sample
    rest: Iterator[Sample]
    until: float = math.inf

    @property
    def due(self) -> float:
        return self.origin + self.next.seconds


class MimuDevice(Device):
    """The motion, or the capture, begins with the first reading sent, and goes on while the output is off."""

    def __init__(self, source: Source, serial: bytes = b"arraynav-mimu-0") -> None:
        self.serial = serial
        self.asleep = True
        """From power-on until it is told to read its chips. Its packets then hold zeros, and the stamp 0."""
        self.commands: list[int] = []
        """The codes of the latest commands."""
        self._source = source
        self._unread = b""
        self._output: _Output | None = None
        self._began: float | None = None
        self._number = 0
        self._tick_offset = 0
        self._booted: float | None = None
        """The time of a reboot that the timestamps do not show yet."""

    @classmethod
    def from_motion(
        cls,
        settings: BoardSettings,
        motion: Motion,
        *,
        errors: Errors | None = None,
        seed: int = 0,
        gravity: float = 9.81,
        seconds: float = math.inf,
    ) -> Self:
        """Simulates the IMUs and rate that the host asks for. Until a reboot, its time is the motion's."""
        mounted = len(make_board(settings.model_copy(update={"imus": None})).chips)

        def source(imus: tuple[int, ...], rate_hz: float, warm: bool, begin: float) -> Iterator[Sample]:
            present = tuple(imu for imu in imus if imu <= mounted)
            board = make_board(settings.model_copy(update={"imus": present or None}))
            simulator = Simulator(
                board.sensors, motion.timed(TIME + begin) if begin else motion, rate_hz, errors,
                seed=seed, gravity=gravity, start_ns=round(begin * 1e9),
            )  # fmt: skip
            for frames in simulator.blocks(seconds - begin, _BLOCK):
                counts, warmth = _quantised(board, frames)
                absent = ((0, 0), (0, len(imus) - len(present)))
                parts = [np.pad(counts[:, : len(present)], (*absent, (0, 0))).reshape(len(counts), -1)]
                parts += [np.pad(warmth[:, : len(present)], absent)] * warm
                for time_ns, row in zip(frames.time_ns.tolist(), np.hstack(parts).astype(">i2"), strict=True):
                    yield Sample(time_ns / 1e9, _to_ticks(time_ns), row.tobytes())

        return cls(source, hashlib.sha256(b"mimu %d" % seed).digest()[: openshoe.SERIAL_SIZE])

    @classmethod
    def from_capture(cls, path: Path, settings: BoardSettings | None = None) -> Self:
        """Sends a raw dump's packets and damage as recorded, whichever IMUs and rate the host asks for."""
        samples = _recorded(path, imus_in(path, settings))
        waiting = [next(samples)]

        def source(imus: tuple[int, ...], rate_hz: float, warm: bool, begin: float) -> Iterator[Sample]:
            # The sample in hand is kept, since the output may be stopped before it falls due.
            for sample in chain(waiting[:], samples):
                waiting[:] = [sample]
                if sample.seconds >= begin:
                    yield sample
            waiting.clear()

        return cls(source)

    def receive(self, data: bytes, now: float) -> bytes:
        commands, self._unread = openshoe.split_commands(self._unread + data)
        answer = b""
        for code, payload in commands:
            self.commands = [*self.commands[-99:], code]
            answer += openshoe.acknowledgement(code)
            if code == openshoe.IDENTIFY:
                self._number += 1
                answer += openshoe.data_packet(self._number, self.serial)
            elif code == openshoe.STOP_OUTPUT and self._output:
                self._output.until = min(self._output.until, now + _STOP_LAG_S)
            elif code == openshoe.COMBINED_OUTPUT:
                self._output, self.asleep = None, False
            elif code == openshoe.RUN_FUNCTION and payload[0] == openshoe.READ_CHIPS:
                self._wake(now)
            elif code == openshoe.RAW_OUTPUT:
                self._add_output(int.from_bytes(payload[:4]), payload[4], now)
        return answer

    @property
    def _request(self) -> _Request | None:
        """The output that is on."""
        return self._output.request if self._output and self._output.until == math.inf else None

    def _wake(self, now: float) -> None:
        if self.asleep:
            request, self._output, self.asleep = self._request, None, False
            if request:
                self._start(request, now)

    def _add_output(self, mask: int, mode: int, now: float) -> None:
        """As on a real board, the IMUs and fields join those that are already on, in one packet."""
        imus = {imu for imu in range(1, openshoe.MAX_IMUS + 1) if mask >> (imu - 1) & 1}
        if self._request:
            imus.update(self._request.imus)
            mode |= self._request.mode & ~openshoe.DIVIDER
        if imus and mode & (openshoe.DIVIDER | openshoe.ONE_PACKET):
            self._start(_Request(tuple(sorted(imus)), mode), now)

    def _start(self, request: _Request, now: float) -> None:
        imus, mode = request
        rate_hz, warm = openshoe.RATES_HZ[mode & openshoe.DIVIDER or 1], bool(mode & openshoe.TEMPERATURE)
        samples: Iterator[Sample]
        if self.asleep:
            zeros = bytes(len(imus) * (_IMU_BYTES + 2 * warm))
            origin, samples = now, (Sample(k / rate_hz, 0, zeros) for k in count())
        else:
            origin = self._began = now if self._began is None else self._began
            samples = self._source(imus, rate_hz, warm, now - origin)
        first = next(samples, None)
        self.finished = first is None
        rest = iter(()) if mode & openshoe.ONE_PACKET else chain(samples, self._end())
        self._output = first and _Output(request, origin, first, rest)

    def _end(self) -> Iterator[Sample]:
        self.finished = True
        yield from ()

    def stream(self, now: float) -> bytes:
        packets = []
        while (output := self._output) and (due := self.next_due()) is not None and due <= now:
            packets.append(self._packet(output))
            if following := next(output.rest, None):
                output.next = following
            else:
                self._output = None
        return b"".join(packets)

    def _packet(self, output: _Output) -> bytes:
        sample, (imus, mode) = output.next, output.request
        if self._booted is not None and not self.asleep:
            self._tick_offset = round((output.due - self._booted) * openshoe.TICK_HZ) - sample.ticks
            self._booted = None
        self._number += sample.counted
        ticks = 0 if self.asleep else (sample.ticks + self._tick_offset) & 0xFFFF_FFFF
        readings = sample.readings if mode & openshoe.INERTIAL else sample.readings[len(imus) * _IMU_BYTES :]
        unfilled = bytes(len(imus) * _MAGNETOMETER_BYTES if mode & openshoe.MAGNETOMETER else 0)
        return sample.damage + openshoe.data_packet(self._number, ticks.to_bytes(4) + readings + unfilled)

    def next_due(self) -> float | None:
        output = self._output
        return output.due if output and output.due <= output.until else None

    def reboot(self, now: float) -> None:
        self._output, self.asleep = None, True
        self._unread, self._number, self._booted = b"", 0, now


def _to_ticks(time_ns: int) -> int:
    return (time_ns * 16 + 125) // 250


def _quantised(board: Board, frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """Counts (M, N, 6) in each chip's axes, and temperature counts (M, N). NaN is sent as unmounted."""
    sensors = board.sensors
    in_body = np.nan_to_num(frames.readings).reshape(-1, 2, 3, len(sensors.numbers))
    in_chip = np.einsum("nji,mpjn->mnpi", sensors.body_from_chip, in_body)
    exact = in_chip / np.array([[ACCEL_STEP], [GYRO_STEP]])
    counts = np.rint(exact)
    # A reading at the gyro's limit must not be rounded to just below it.
    at_limit = np.abs(in_chip[:, :, 1]) >= sensors.gyro_limit[:, None] * (1 - 1e-12)
    counts[:, :, 1][at_limit] = np.copysign(np.ceil(np.abs(exact) - 1e-6), exact)[:, :, 1][at_limit]
    counts = counts.clip(-FULL_SCALE - 1, FULL_SCALE).reshape(len(counts), -1, 6)
    counts[np.isnan(frames.readings).all(axis=1)] = -1
    warmth = np.rint((np.nan_to_num(frames.temperature, nan=25.0) - DEGREES_AT_ZERO) * COUNTS_PER_DEGREE)
    return counts, warmth.clip(-FULL_SCALE, FULL_SCALE)


def encode_frames(board: Board, frames: Frames, first_count: int = 0, temperature: bool = False) -> bytes:
    """The packets in which a MIMU board would send these frames."""
    if not len(frames.time_ns):
        return b""
    counts, warmth = _quantised(board, frames)
    ticks = np.array([_to_ticks(time_ns) for time_ns in frames.time_ns.tolist()])
    return openshoe.encode_raw(first_count, ticks, counts, warmth if temperature else None)


def imus_in(path: Path, settings: BoardSettings | None = None) -> int:
    """How many IMUs a raw dump's packets hold. A list in `settings` must agree with them."""
    with open_input(path) as file:
        head = file.read(MAX_LEAD_IN)
    try:
        if settings and settings.imus:
            board = make_board(settings)
            assert isinstance(board, Mimu)
            board.decode(head)
            board.finish()
            return len(settings.imus)
        if not (kinds := packet_kinds(head[:_CHUNK])):
            raise InputError("not a raw capture of a MIMU board: it starts with no packet of one")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return kinds[0][0]


def _recorded(path: Path, imus: int) -> Iterator[Sample]:
    parser = openshoe.Parser(imus)
    timeline = Timeline(Counters(), Clock(), openshoe.TICK_HZ, 32, 16)
    start_ns = None
    with open_input(path) as file:
        unsent = b""
        while chunk := file.read(_CHUNK):
            unsent = unsent[-_CHUNK:] + chunk
            at = 0
            for packet in parser.feed(chunk):
                if isinstance(packet, openshoe.Raw):
                    counted = packet.number - timeline.stamp[1] if timeline.started else 1
                    time_ns = timeline.advance(packet.ticks, packet.number)
                    found = unsent.index(packet.data, at)
                    damage = b"" if start_ns is None else unsent[at:found]
                    start_ns = time_ns if start_ns is None else start_ns
                    yield Sample((time_ns - start_ns) / 1e9, packet.ticks, packet.data[8:-2], counted, damage)
                    at = found + len(packet.data)
            unsent = unsent[at:]
