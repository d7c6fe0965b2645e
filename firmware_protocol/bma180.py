"""The wire protocol of BMA180 boards, in both directions: bytes to packets and packets to bytes.

    B1 80 | version | kind | length | header check | payload | CRC-16

The envelope is the same in every version, so that a newer board can be recognised and refused by name.
Numbers are little-endian. docs/bma180.md has the tables; bma180_firmware/ speaks the same bytes.
"""

import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

VERSION = 1
SYNC = b"\xb1\x80"
HEADER_SIZE = 6
MAX_PACKET = HEADER_SIZE + 255 + 2
MAX_TRIADS = 16

RANGES_G = (1.0, 1.5, 2.0, 3.0, 4.0, 8.0, 16.0)
BANDWIDTHS_HZ = (10, 20, 40, 75, 150, 300, 600, 1200)
RATES_HZ = range(10, 1001)
TRIGGERS = ("none", "leader", "follower")
"""The index into RANGES_G, BANDWIDTHS_HZ or TRIGGERS is the code on the wire."""

FULL_SCALE = 8192
"""Counts at the end of the range: readings run from -8192 to 8191."""
NO_READING = -32768
NO_PULSE = 0xFFFF


class Kind(IntEnum):
    DESCRIBE = 0x01
    START = 0x02
    STOP = 0x03
    SET_RANGE = 0x04
    SET_BANDWIDTH = 0x05
    SET_RATE = 0x06
    SET_TRIGGER = 0x07
    ACK = 0x80
    DESCRIPTION = 0x81
    SAMPLE = 0x82


class Status(IntEnum):
    OK = 0
    UNKNOWN_COMMAND = 1
    BAD_VALUE = 2
    STREAMING = 3
    NO_SENSOR = 4
    WRONG_VERSION = 5


class Packet(NamedTuple):
    kind: int
    payload: bytes = b""
    version: int = VERSION

    def encode(self) -> bytes:
        length = len(self.payload)
        body = (
            bytes((self.version, self.kind, length, self.version ^ self.kind ^ length ^ 0xFF)) + self.payload
        )
        return SYNC + body + crc_hqx(body, 0xFFFF).to_bytes(2, "little")


def command(kind: Kind, value: int | None = None) -> bytes:
    """A command from the host. Each SET command takes a value."""
    return Packet(kind, b"" if value is None else value.to_bytes(2, "little")).encode()


def acknowledgement(kind: int, status: Status) -> bytes:
    return Packet(Kind.ACK, bytes((kind, status))).encode()


class Parser:
    """Finds packets in bytes however they are chunked, and keeps fewer than MAX_PACKET between calls."""

    def __init__(self) -> None:
        self.checksum_errors = 0
        self.skipped_bytes = 0
        self.pending = b""

    def feed(self, data: bytes) -> list[Packet]:
        data = self.pending + data
        packets = []
        at = used = 0
        while True:
            start = data.find(SYNC, at)
            if start < 0:
                start = max(at, len(data) - data.endswith(SYNC[:1]))
                break
            if start + HEADER_SIZE > len(data):
                break
            version, kind, length, check = data[start + 2 : start + HEADER_SIZE]
            end = start + HEADER_SIZE + length
            at = start + 1
            # The header has its own check, so that a damaged length does not hold up the packets behind it.
            if version ^ kind ^ length ^ check != 0xFF:
                continue
            if end + 2 > len(data):
                break
            if crc_hqx(data[start + 2 : end], 0xFFFF) != data[end] | data[end + 1] << 8:
                self.checksum_errors += 1
                continue
            packets.append(Packet(kind, data[start + HEADER_SIZE : end], version))
            at = end + 2
            used += at - start
        self.skipped_bytes += start - used
        self.pending = data[start:]
        return packets


_DESCRIPTION = struct.Struct("<8sHBBBHB")
_POSITION = struct.Struct("<iii")


class Description(NamedTuple):
    """What a board says about itself."""

    board_id: bytes
    rate_hz: int
    range_code: int
    bandwidth_code: int
    trigger_code: int
    present: int
    """Bit k is set if triad k + 1 answers."""
    positions_um: tuple[tuple[int, ...], ...]

    def encode(self) -> bytes:
        head = _DESCRIPTION.pack(*self[:-1], len(self.positions_um))
        positions = b"".join(_POSITION.pack(*position) for position in self.positions_um)
        return Packet(Kind.DESCRIPTION, head + positions).encode()

    @classmethod
    def parse(cls, payload: bytes) -> Self | None:
        """None if the payload is too short for its triads. Bytes past them are left for later additions."""
        if len(payload) < _DESCRIPTION.size:
            return None
        board_id, rate, range_code, bandwidth, trigger, present, triads = _DESCRIPTION.unpack_from(payload)
        end = _DESCRIPTION.size + triads * _POSITION.size
        if len(payload) < end:
            return None
        positions = tuple(_POSITION.iter_unpack(payload[_DESCRIPTION.size : end]))
        return cls(board_id, rate, range_code, bandwidth, trigger, present, positions)


SAMPLE_HEAD = struct.Struct("<HIHB")
"""Sequence number, device time in microseconds, trigger pulse, range code."""
TRIAD = np.dtype([("counts", "<i2", 3), ("temperature", "i1")])


def sample_layout(triads: int) -> np.dtype:
    """The payload of a SAMPLE packet."""
    head = [("sequence", "<u2"), ("time_us", "<u4"), ("pulse", "<u2"), ("range_code", "u1")]
    return np.dtype([*head, ("triads", TRIAD, (triads,))])


def triads_in(payload: bytes) -> int | None:
    """How many triads a SAMPLE payload holds; None if no number of them gives its length."""
    triads, rest = divmod(len(payload) - SAMPLE_HEAD.size, TRIAD.itemsize)
    return triads if triads > 0 and not rest else None


def encode_samples(samples: np.ndarray) -> list[bytes]:
    """One packet for each row of an array with a `sample_layout`."""
    return [Packet(Kind.SAMPLE, row.tobytes()).encode() for row in samples]


def celsius(raw: np.ndarray) -> np.ndarray:
    return 24.0 + 0.5 * raw
