"""A BMA180 board's side of the wire: simulated captures, and a device for the emulator."""

import math
from collections import deque

import numpy as np

from arraynav.drivers.bma180 import STEPS, Bma180
from arraynav.drivers.frames import Frames
from arraynav.drivers.settings import BoardSettings
from arraynav.firmware_protocol import bma180 as wire
from arraynav.firmware_protocol.bma180 import Description, Kind, Packet, Status
from arraynav.hil.device import Device
from arraynav.hil.motions import MOTIONS, Motion
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.signals import TIME
from arraynav.hil.simulator import Simulator

_ALLOWED = {
    Kind.SET_RANGE: ("range_code", range(len(wire.RANGES_G))),
    Kind.SET_BANDWIDTH: ("bandwidth_code", range(len(wire.BANDWIDTHS_HZ))),
    Kind.SET_RATE: ("rate_hz", wire.RATES_HZ),
    Kind.SET_TRIGGER: ("trigger_code", range(len(wire.TRIGGERS))),
}
_BLOCK = 100
_SAMPLES_A_DESCRIPTION = 256


def describe(board: Bma180, serial: int = 1) -> Description:
    """What a board built and set up as configured would say. A capture starts with its `encode()`."""
    positions = [board.layout.get(number, np.zeros(3)) for number in range(1, max(board.layout) + 1)]
    return Description(
        serial.to_bytes(8, "big"),
        round(board.rate_hz),
        board.range_code,
        board.bandwidth_code,
        board.trigger_code,
        sum(1 << chip.number - 1 for chip in board.chips),
        tuple(tuple(round(1e6 * x) for x in position) for position in positions),
    )


def to_samples(board: Bma180, frames: Frames, range_code: int) -> np.ndarray:
    """Frames in the body as the chips would give them: turned, quantised and clipped."""
    samples = np.zeros(len(frames.time_ns), wire.sample_layout(max(board.layout)))
    samples["time_us"] = (frames.time_ns + 500) // 1000
    samples["pulse"] = wire.NO_PULSE
    samples["range_code"] = range_code
    forces = np.einsum("nij,min->mnj", board.sensors.body_from_chip, frames.readings[:, :3])
    counts = np.clip(np.round(forces / STEPS[range_code]), -wire.FULL_SCALE, wire.FULL_SCALE - 1)
    half_degrees = np.clip(np.round(2 * (np.nan_to_num(frames.temperature, nan=24.0) - 24)), -128, 127)
    columns = [chip.number - 1 for chip in board.chips]
    triads = samples["triads"]
    triads["counts"] = wire.NO_READING
    triads["counts"][:, columns] = np.nan_to_num(counts, nan=wire.NO_READING)
    triads["temperature"][:, columns] = half_degrees
    return samples


def encode_frames(board: Bma180, frames: Frames, first_count: int = 0) -> bytes:
    """Part of a raw capture. The part that starts at count zero begins with the board's description."""
    samples = to_samples(board, frames, board.range_code)
    samples["sequence"] = first_count + np.arange(len(samples))
    head = b"" if first_count else describe(board).encode()
    return head + b"".join(wire.encode_samples(samples))


class Bma180Device(Device):
    """Answers commands as the reference firmware does, and streams a motion.

    Frames fall on whole periods of the motion's time, and pulses count from its whole seconds. So devices
    with one `origin` act as if they shared a trigger. `clock_ppm` is how fast the timestamps run.
    """

    def __init__(
        self,
        board: Bma180,
        motion: Motion,
        errors: Errors | None = None,
        *,
        seed: int = 0,
        gravity: float = 9.81,
        clock_ppm: float = 0.0,
    ) -> None:
        self.board, self.motion = board, motion
        self.origin: float | None = None
        """The emulator's time at the motion's, and the timestamps', zero. By default, the first start."""
        self._errors, self._seed, self._gravity, self._clock_rate = (
            errors,
            seed,
            gravity,
            1 + 1e-6 * clock_ppm,
        )
        self.reboot(0.0)

    def reboot(self, now: float) -> None:
        self._description = describe(self.board, self._seed + 1)
        self._parser = wire.Parser()
        self._simulator: Simulator | None = None
        self._ready: deque[bytes] = deque()
        self._booted = 0.0 if self.origin is None else now - self.origin
        self._frame = self._sequence = 0

    def receive(self, data: bytes, now: float) -> bytes:
        answer = b""
        for packet in self._parser.feed(data):
            if packet.kind < Kind.ACK:
                status = self._obey(packet, now)
                answer += wire.acknowledgement(packet.kind, status)
                if status == Status.OK and packet.kind in (Kind.DESCRIBE, Kind.START):
                    answer += self._description.encode()
        return answer

    def _obey(self, packet: Packet, now: float) -> Status:
        if packet.version != wire.VERSION:
            return Status.WRONG_VERSION
        if not Kind.DESCRIBE <= packet.kind <= Kind.SET_TRIGGER:
            return Status.UNKNOWN_COMMAND
        if len(packet.payload) != 2 * (packet.kind in _ALLOWED):
            return Status.BAD_VALUE
        if packet.kind in _ALLOWED:
            if self._simulator:
                return Status.STREAMING
            key, values = _ALLOWED[Kind(packet.kind)]
            value = int.from_bytes(packet.payload, "little")
            if value not in values:
                return Status.BAD_VALUE
            self._description = self._description._replace(**{key: value})  # type: ignore[arg-type]
        elif packet.kind == Kind.STOP:
            self._simulator = None
        elif packet.kind == Kind.START and not self._simulator:
            self._start(now)
        return Status.OK

    def _start(self, now: float) -> None:
        if self.origin is None:
            self.origin = now
        rate = self._description.rate_hz
        self._frame = math.ceil((now - self.origin) * rate)
        self._ready.clear()
        rest = self.motion.timed(TIME + self._frame / rate)
        self._simulator = Simulator(
            self.board.sensors, rest, rate, self._errors, seed=self._seed, gravity=self._gravity
        )

    def next_due(self) -> float | None:
        if self._simulator is None or self.origin is None:
            return None
        return self.origin + self._frame / self._description.rate_hz

    def stream(self, now: float) -> bytes:
        packets = []
        while self._simulator and (due := self.next_due()) is not None and due <= now:
            if not self._ready:
                self._ready.extend(self._encode(self._simulator.frames(_BLOCK)))
            packets.append(self._ready.popleft())
            self._frame += 1
            self._sequence += 1
            if self._sequence % _SAMPLES_A_DESCRIPTION == 0:
                packets.append(self._description.encode())
        return b"".join(packets)

    def _encode(self, frames: Frames) -> list[bytes]:
        rate, ahead = self._description.rate_hz, np.arange(_BLOCK)
        samples = to_samples(self.board, frames, self._description.range_code)
        samples["sequence"] = self._sequence + ahead
        seconds = (self._frame + ahead) / rate - self._booted
        samples["time_us"] = np.round(1e6 * self._clock_rate * seconds).astype(np.int64)
        if self._description.trigger_code:
            samples["pulse"] = (self._frame + ahead) % rate
        return wire.encode_samples(samples)


def make_device(settings: BoardSettings, motion: str = "tour", seed: int = 0) -> Bma180Device:
    """A board as configured, in one of the simulator's named motions."""
    return Bma180Device(Bma180(settings), MOTIONS[motion][0](), seed=seed)
