"""The OpenShoe protocol of the MIMU boards: bytes to packets, and commands and packets to bytes.

Everything is big-endian, and ends in the 16-bit sum of the bytes before it.
"""

import re
import struct
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

PING = 0x03
IDENTIFY = 0x04
STOP_OUTPUT = 0x22
RAW_OUTPUT = 0x28
RUN_FUNCTION = 0x30
COMBINED_OUTPUT = 0x40
_PAYLOAD_SIZES = {PING: 0, IDENTIFY: 0, STOP_OUTPUT: 0, RAW_OUTPUT: 5, RUN_FUNCTION: 2, COMBINED_OUTPUT: 1}

READ_CHIPS = 0x13
"""The function of the firmware that reads the IMUs and sets the timestamp. It is off at power-on."""

# The mode byte of an output command.
DIVIDER = 0x07
MAGNETOMETER = 0x08
ONE_PACKET = 0x20
INERTIAL = 0x40
TEMPERATURE = 0x80
RATES_HZ = {divider: 1000 / 2 ** (divider - 1) for divider in range(1, DIVIDER + 1)}

BLUETOOTH_BAUD = 115200
MAX_IMUS = 32
TICK_HZ = 64_000_000
SERIAL_SIZE = 15
_ACK = 0xA0
_DATA = 0xAA
_FRAMING = 6
_STAMP = struct.Struct(">xHxI")


class Acknowledgement(NamedTuple):
    command: int


class Identity(NamedTuple):
    number: int
    serial: bytes


class Raw(NamedTuple):
    number: int
    """The 16-bit counter that all data packets share."""
    ticks: int
    data: bytes
    """The whole packet, as `raw_layout` describes it."""

    @property
    def is_blank(self) -> bool:
        """Whether it is from a board that has not read its chips since power-on."""
        return not (self.ticks or any(self.data[8:-2]))


Packet = Acknowledgement | Identity | Raw


def _sealed(body: bytes) -> bytes:
    return body + (sum(body) & 0xFFFF).to_bytes(2)


def command(code: int, payload: bytes = b"") -> bytes:
    return _sealed(bytes([code]) + payload)


def wake() -> bytes:
    """The command that starts the reading of the chips. Unlike combined output, it makes no data packet."""
    return command(RUN_FUNCTION, bytes([READ_CHIPS, 0]))


def raw_output(imus: Iterable[int], mode: int) -> bytes:
    """The command that starts raw output from these IMUs, counted from 1."""
    return command(RAW_OUTPUT, struct.pack(">IB", sum(1 << (imu - 1) for imu in imus), mode))


def acknowledgement(code: int) -> bytes:
    return _sealed(bytes([_ACK, code]))


def data_packet(number: int, payload: bytes) -> bytes:
    return _sealed(struct.pack(">BHB", _DATA, number & 0xFFFF, len(payload) & 0xFF) + payload)


def raw_length(imus: int, temperature: bool) -> int:
    return _FRAMING + 4 + imus * (14 if temperature else 12)


def raw_layout(imus: int, temperature: bool) -> np.dtype:
    """A raw packet as a numpy record. `counts` is ax ay az gx gy gz for each IMU."""
    head = [("mark", "u1"), ("number", ">u2"), ("size", "u1"), ("ticks", ">u4")]
    payload = [("counts", ">i2", (imus, 6)), ("temperature", ">i2", (imus if temperature else 0,))]
    return np.dtype([*head, *payload, ("checksum", ">u2")])


def encode_raw(
    first_number: int, ticks: np.ndarray, counts: np.ndarray, temperature: np.ndarray | None = None
) -> bytes:
    """M raw packets from ticks (M,), counts (M, N, 6) and temperature counts (M, N)."""
    packets = np.zeros(len(ticks), raw_layout(counts.shape[1], temperature is not None))
    packets["mark"] = _DATA
    packets["number"] = (first_number + np.arange(len(ticks))) & 0xFFFF
    packets["size"] = _size_byte(packets.itemsize)
    packets["ticks"] = np.asarray(ticks, np.int64) & 0xFFFF_FFFF
    packets["counts"] = counts
    if temperature is not None:
        packets["temperature"] = temperature
    packets["checksum"] = packets.view(np.uint8).reshape(-1, packets.itemsize).sum(axis=1) & 0xFFFF
    return packets.tobytes()


def _size_byte(length: int) -> int:
    """It overflows from 21 IMUs up, so only the expected lengths can say what it means."""
    return (length - _FRAMING) & 0xFF


def _intact(packet: bytes) -> bool:
    return sum(packet[:-2]) & 0xFFFF == int.from_bytes(packet[-2:])


class Parser:
    """Finds the packets of a board that sends `imus` IMUs, with or without temperature.

    The packets and counts do not depend on how the bytes are chunked, and less than one packet is kept
    between calls. After damage it moves on one byte, so an intact packet that follows is never lost.
    """

    def __init__(self, imus: int) -> None:
        lengths = (raw_length(imus, False), raw_length(imus, True), _FRAMING + SERIAL_SIZE)
        self._lengths = {_size_byte(length): length for length in lengths}
        header = b"%c..[%s]" % (_DATA, re.escape(bytes(self._lengths)))
        starts = [header, *(re.escape(acknowledgement(code)) for code in _PAYLOAD_SIZES)]
        self._search = re.compile(b"|".join(starts), re.DOTALL).search
        self.buffer = b""
        self.offset = 0
        """Where the unread bytes begin in `buffer`."""
        self.skipped = 0
        """Bytes that were in no intact packet."""
        self.corrupt = 0
        """Headers whose packet failed its checksum."""

    def feed(self, data: bytes) -> list[Packet]:
        self.push(data)
        return list(iter(self.next, None))

    def push(self, data: bytes) -> None:
        self.buffer, self.offset = self.buffer[self.offset :] + data, 0

    def next(self, ended: bool = False) -> Packet | None:
        """The next packet, or None until more bytes come. `ended` says that none will."""
        while found := self._search(self.buffer, self.offset):
            self._skip_to(found.start())
            head = found[0]
            if head[0] == _ACK:
                self.offset += len(head)
                return Acknowledgement(head[1])
            length = self._lengths[head[3]]
            packet = self.buffer[self.offset : self.offset + length]
            if len(packet) == length and _intact(packet):
                self.offset += length
                number, ticks = _STAMP.unpack_from(packet)
                return (
                    Identity(number, packet[4:-2]) if head[3] == SERIAL_SIZE else Raw(number, ticks, packet)
                )
            if len(packet) < length and not ended:
                break
            self.corrupt += len(packet) == length
            self._skip_to(self.offset + 1)
        else:
            self._skip_to(max(self.offset, len(self.buffer) - (0 if ended else 3)))
        self.push(b"")
        return None

    def _skip_to(self, offset: int) -> None:
        self.skipped += offset - self.offset
        self.offset = offset


def survey(data: bytes) -> list[tuple[int, bool]]:
    """The (IMUs, temperature) that the commonest raw packets in these bytes can hold.

    There may be two answers, since 6 IMUs with temperature are as long as 7 without; or none.
    """
    kinds = [(imus, warm) for warm in (False, True) for imus in range(1, MAX_IMUS + 1)]
    lengths = {raw_length(*kind) for kind in kinds}
    found: Counter[int] = Counter()
    for header in re.finditer(b"%c(?=..(.))" % _DATA, data, re.DOTALL):
        start, short = header.start(), header[1][0] + _FRAMING
        for length in lengths & {short, short + 256}:
            found[length] += start + length <= len(data) and _intact(data[start : start + length])
    length, times = max(found.items(), key=lambda item: item[1], default=(0, 0))
    # Noise passes the checksum now and then, but never fills much of the data.
    believable = times >= 4 or 2 * times * length > len(data)
    return [kind for kind in kinds if believable and raw_length(*kind) == length]


def split_commands(data: bytes) -> tuple[list[tuple[int, bytes]], bytes]:
    """The board's side: each whole command as (code, payload), and the bytes to keep for later."""
    commands = []
    start = 0
    while start < len(data):
        size = _PAYLOAD_SIZES.get(data[start])
        if size is not None and start + size + 3 > len(data):
            break
        if size is not None and _intact(data[start : start + size + 3]):
            commands.append((data[start], data[start + 1 : start + 1 + size]))
            start += size + 3
        else:
            start += 1
    return commands, data[start:]
