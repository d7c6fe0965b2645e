"""Boards of BMA180 accelerometer triads, which speak the protocol of firmware_protocol/bma180.py."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from arraynav.drivers.board import Board, Step
from arraynav.drivers.frames import Frames
from arraynav.drivers.mounting import Chip
from arraynav.drivers.settings import BoardSettings
from arraynav.drivers.units import STANDARD_GRAVITY
from arraynav.errors import InputError
from arraynav.firmware_protocol import bma180 as wire
from arraynav.firmware_protocol.bma180 import Description, Kind, Status

DEFAULT_POSITIONS = 0.1 * np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
"""The centre and alternate corners of a 20 cm cube, as in the reference firmware."""
POSITION_TOLERANCE = 0.002
NOISE_DENSITY = 200e-6 * STANDARD_GRAVITY
"""m/s2 per root hertz."""
STEPS = np.array(wire.RANGES_G) * STANDARD_GRAVITY / wire.FULL_SCALE
"""m/s2 a count, for each range code."""

log = logging.getLogger(__name__)


def _code(key: str, value: float, choices: Sequence[float]) -> int:
    if value not in choices:
        listed = ", ".join(f"{choice:g}" for choice in choices)
        raise InputError(f"{key} of a bma180 board must be one of {listed}, not {value:g}")
    return choices.index(value)


def _layout(settings: BoardSettings) -> dict[int, np.ndarray]:
    """Each triad's place on the board: those that the configuration places, or else the default five."""
    placed = {entry.number: np.array(entry.position) for entry in settings.sensor if entry.position}
    if not placed:
        return dict(enumerate(DEFAULT_POSITIONS, 1))
    if max(placed) > wire.MAX_TRIADS:
        raise InputError(f"a bma180 board has at most {wire.MAX_TRIADS} triads, so no sensor {max(placed)}")
    if unplaced := {*(settings.imus or ()), *(entry.number for entry in settings.sensor)} - set(placed):
        raise InputError(
            f"sensor {min(unplaced)} of the bma180 board has no position: "
            "give one for every triad in use, or for none"
        )
    return dict(sorted(placed.items()))


class Bma180(Board):
    default_baud = 500_000
    default_rate_hz = 200.0
    rates_hz = wire.RATES_HZ

    def __init__(self, settings: BoardSettings) -> None:
        rate = settings.rate_hz or self.default_rate_hz
        if rate not in wire.RATES_HZ:
            raise InputError(
                f"rate_hz of a bma180 board must be a whole number from 10 to 1000, not {rate:g}"
            )
        bandwidth = settings.bandwidth_hz or max(hz for hz in wire.BANDWIDTHS_HZ if hz <= max(rate / 2, 10))
        self.range_code = _code("range_g", settings.range_g or 16, wire.RANGES_G)
        self.bandwidth_code = _code("bandwidth_hz", bandwidth, wire.BANDWIDTHS_HZ)
        self.trigger_code = wire.TRIGGERS.index(settings.trigger or "none")
        # Under half the rate, samples share their noise, and averaging them gains no more than this allows.
        noise = NOISE_DENSITY * math.sqrt(max(math.pi / 2 * bandwidth, rate / 2))
        noise = math.hypot(noise, STEPS[self.range_code] / math.sqrt(12))
        self.layout = _layout(settings)
        limit = STEPS[self.range_code] * (wire.FULL_SCALE - 1)
        chips = [
            Chip(number, place, accel_noise=noise, gyro_noise=math.inf, accel_limit=limit)
            for number, place in self.layout.items()
        ]
        super().__init__(settings, chips)
        self.pulses: np.ndarray | None = None
        """For each frame of the last `decode`, the shared trigger's pulse; negative where it had none."""
        self._parser = wire.Parser()
        self._columns = np.array([chip.number - 1 for chip in self.chips])
        self._used = int(self._columns.max()) + 1
        self._sample = wire.sample_layout(self._used)
        self._sample_size = -1
        self._complaint = ""

    def stop_command(self) -> bytes:
        return wire.command(Kind.STOP)

    def handshake(self) -> Sequence[Step]:
        commands = {
            Kind.SET_RANGE: self.range_code,
            Kind.SET_BANDWIDTH: self.bandwidth_code,
            Kind.SET_RATE: round(self.rate_hz),
            Kind.SET_TRIGGER: self.trigger_code,
            Kind.START: None,
        }
        return [
            Step(wire.command(k, value), wire.acknowledgement(k, Status.OK)) for k, value in commands.items()
        ]

    def frame_bytes(self) -> int:
        return len(wire.encode_samples(np.zeros(1, self._sample))[0])

    def decode(self, data: bytes, arrival_ns: int | None = None) -> Frames:
        payloads = []
        for kind, payload, version in self._parser.feed(data):
            if version != wire.VERSION:
                raise InputError(
                    f"the board speaks version {version} of the BMA180 protocol, and this arraynav speaks "
                    f"version {wire.VERSION}: use the firmware and the arraynav of one release"
                )
            if kind == Kind.SAMPLE:
                if len(payload) != self._sample_size:
                    self._check_triads(wire.triads_in(payload))
                    self._sample_size = len(payload)
                payloads.append(payload[: self._sample.itemsize])
            elif kind == Kind.DESCRIPTION:
                self._check_description(Description.parse(payload))
            elif kind == Kind.ACK and payload == bytes((Kind.START, Status.NO_SENSOR)):
                self._complain("no BMA180 answers: check the wiring")
        self.counters.checksum_errors = self._parser.checksum_errors
        self.counters.skipped_bytes = self._parser.skipped_bytes
        if not payloads:
            return self.empty
        return self._convert(np.frombuffer(b"".join(payloads), self._sample), arrival_ns)

    def _convert(self, samples: np.ndarray, arrival_ns: int | None) -> Frames:
        triads = samples["triads"][:, self._columns]
        counts = triads["counts"].transpose(0, 2, 1)
        try:
            values = counts * STEPS[samples["range_code"]][:, None, None]
        except IndexError:
            raise InputError(f"a sample has the unknown range code {samples['range_code'].max()}") from None
        temperature = wire.celsius(triads["temperature"])
        saturated = (counts <= -wire.FULL_SCALE) | (counts >= wire.FULL_SCALE - 1)
        if saturated.any():
            absent = counts == wire.NO_READING
            values[absent] = temperature[absent[:, 0]] = np.nan
            saturated &= ~absent
        if self.trigger_code:
            self.pulses = samples["pulse"].astype(np.int16)
        return self.frames(
            samples["time_us"].tolist(),
            values,
            arrival_ns,
            counts=samples["sequence"].tolist(),
            saturated=saturated,
            temperature=temperature,
        )

    def _check_triads(self, triads: int | None) -> None:
        if triads is None:
            raise InputError("a sample's length fits no number of triads")
        chosen = self.settings.imus or any(entry.position for entry in self.settings.sensor)
        if triads < self._used or (triads > self._used and not chosen):
            raise InputError(
                f"the board has {triads} triads, but the configuration has {self._used}: "
                "give each a [[board.sensor]] with its number and position"
            )

    def _check_description(self, description: Description | None) -> None:
        if description is None:
            raise InputError("the board's description of itself is cut short")
        positions = 1e-6 * np.array(description.positions_um)
        self._check_triads(len(positions))
        # Firmware with every position zero leaves the layout to the configuration.
        for chip in self.chips if positions.any() else ():
            ours, theirs = self.layout[chip.number], positions[chip.number - 1]
            if np.linalg.norm(ours - theirs) > POSITION_TOLERANCE:
                raise InputError(
                    f"the board has triad {chip.number} at {theirs.round(6).tolist()} m, but the "
                    f"configuration has it at {ours.round(6).tolist()}: correct its [[board.sensor]] "
                    "position, or the firmware"
                )
        self.board_id = description.board_id.hex()
        silent = [str(chip.number) for chip in self.chips if not description.present >> chip.number - 1 & 1]
        self._complain(f"no answer from triad {', '.join(silent)}: check the wiring" if silent else "")

    def _complain(self, complaint: str) -> None:
        if complaint and complaint != self._complaint:
            log.warning("%s: %s", self.name, complaint)
        self._complaint = complaint
