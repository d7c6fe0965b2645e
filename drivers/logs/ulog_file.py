"""A ULog's topics in blocks. pyulog holds all that it parses, so it is handed the file piece by piece."""

import io
import struct
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from arraynav.errors import InputError
from arraynav.extras import require
from arraynav.text import open_input

MAGIC = b"ULog\x01\x12\x35"
_HEADER_BYTES = 16
_READ_BYTES = 1 << 20
_PIECE_MESSAGES = 4096
_FIRST_MESSAGES = 64
"""Enough to tell a topic's fields and its rate."""
_FORMAT, _SUBSCRIPTION, _DATA = b"FAD"
_TYPES = frozenset(b"BFIMPQARDLCSO")
_SYNC = b"\x08\x00S\x2f\x73\x13\x20\x25\x0c\xbb\x12"
"""The message that PX4 writes now and then, for a reader to find its place by."""
_frame = struct.Struct("<HB").unpack_from

Fields = dict[str, np.ndarray]


@dataclass
class Topic:
    name: str
    instance: int
    subscription: bytes
    count: int = 0
    first: list[bytes] = field(default_factory=list)
    """Its first messages."""


class UlogFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._library = require("pyulog")
        self.damaged = 0
        """Stretches that are no messages."""
        with open_input(path) as file:
            self._definitions = file.read(_HEADER_BYTES)
        topics: dict[bytes, Topic] = {}
        formats = []
        for kind, message in self._messages():
            if kind == _DATA and (topic := topics.get(message[3:5])):
                topic.count += 1
                if topic.count <= _FIRST_MESSAGES:
                    topic.first.append(message)
            elif kind == _SUBSCRIPTION and len(message) > 6:
                topics[message[4:6]] = Topic(message[6:].decode("ascii", "replace"), message[3], message)
            elif kind == _FORMAT and not topics:
                formats.append(message)
        self._definitions += b"".join(formats)
        self.topics = sorted((t for t in topics.values() if t.count), key=lambda t: (t.name, t.instance))

    def peek(self, topic: Topic) -> Fields | None:
        """Its first messages, without another pass over the file."""
        return next(iter(self._parsed(topic, topic.first)), None)

    def read(self, topic: Topic) -> Iterator[Fields]:
        """Blocks that are never empty."""
        piece, own = [], topic.subscription[4:6]
        for kind, message in self._messages():
            if kind == _DATA and message[3:5] == own:
                piece.append(message)
                if len(piece) == _PIECE_MESSAGES:
                    yield from self._parsed(topic, piece)
                    piece = []
        yield from self._parsed(topic, piece) if piece else ()

    def _parsed(self, topic: Topic, piece: list[bytes]) -> list[Fields]:
        file = io.BytesIO(b"".join([self._definitions, topic.subscription, *piece]))
        try:
            with redirect_stdout(io.StringIO()):  # It prints what it finds damaged.
                return [data.data for data in self._library.ULog(file).data_list]
        except Exception as error:  # Damaged definitions fail in many ways.
            raise InputError(f"cannot read {topic.name} in the ULog {self.path}: {error}") from error

    def _messages(self) -> Iterator[tuple[int, bytes]]:
        """Each message's type and bytes. A last one that is cut short is dropped, as after a power cut."""
        damaged, lost, data = 0, False, b""
        with open_input(self.path) as file:
            file.seek(_HEADER_BYTES)
            while more := file.read(_READ_BYTES):
                data, at = data + more, 0
                while at + 3 <= len(data):
                    if lost:
                        found = data.find(_SYNC, at)
                        lost, at = found < 0, max(found if found >= 0 else len(data) - len(_SYNC), at)
                        if lost:
                            break
                    size, kind = _frame(data, at)
                    if kind not in _TYPES or not size:
                        damaged, lost = damaged + 1, True
                    elif at + 3 + size > len(data):
                        break
                    else:
                        yield kind, data[at : at + 3 + size]
                        at += 3 + size
                data = data[at:]
        self.damaged = damaged
