"""One file of a recording: MCAP with two topics, in compressed chunks that each have a checksum.

`setup` is one JSON message, the file's first. Each `events` message is a msgpack list of the events of
some 50 ms, in order; its sequence number counts on through all the files of a run.
"""

import io
import json
import os
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Chunk, Message
from mcap.stream_reader import breakup_chunk
from mcap.writer import Writer

from arraynav.recording.folder import MAGIC, PROFILE

VERSION = 3
"""2 tags its events. In 3, a configuration without `gravity` means normal gravity, and no longer 9.81."""
SETUP, EVENTS = 1, 2
"""The channels."""

_RECORD = struct.Struct("<BQ")
_LARGEST_RECORD = 1 << 28
_INDEX_BYTES = 200
"""More than a chunk's header and its entry in the summary take."""
_MESSAGE_BYTES = 50
_CHUNK_MARK, _MARK_OFFSET = b"\x04\x00\x00\x00zstd", 37
_WINDOW = 1 << 20


class Batch(NamedTuple):
    sequence: int
    unix_ns: int
    data: bytes


class RecordFile:
    """Whatever `write` has returned from is on the disk. Any call may raise OSError; then call `abandon`."""

    def __init__(self, path: Path, setup: Mapping[str, Any]) -> None:
        self.path, self._setup = path, setup
        self._file = open(path, "xb")  # noqa: SIM115
        self._writer = Writer(self._file, chunk_size=_LARGEST_RECORD)
        self._chunks = 0

    def size_with(self, batches: Sequence[Batch]) -> int:
        """A bound on the size of the finished file, if these were its last batches."""
        more = sum(len(batch.data) + _MESSAGE_BYTES for batch in batches)
        return self._file.tell() + more + (self._chunks + 5) * _INDEX_BYTES

    def write(self, batches: Sequence[Batch]) -> None:
        if not self._chunks:
            self._begin(batches[0].unix_ns)
        for sequence, unix_ns, data in batches:
            self._writer.add_message(EVENTS, unix_ns, data, unix_ns, sequence & 0xFFFF_FFFF)
        self._writer.flush()
        os.fsync(self._file.fileno())
        self._chunks += 1

    def finish(self) -> None:
        """Add the index, which other MCAP tools want."""
        self._writer.finish()
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()

    def abandon(self) -> None:
        """Keep what has been written, or if that is nothing, leave no file."""
        with suppress(OSError):
            self._file.close()
        if not self._chunks:
            with suppress(OSError):
                self.path.unlink()

    def _begin(self, unix_ns: int) -> None:
        writer = self._writer
        writer.start(PROFILE)
        writer.register_channel("setup", "json", 0)
        writer.register_channel("events", "msgpack", 0)
        writer.add_message(SETUP, unix_ns, json.dumps({"version": VERSION, **self._setup}).encode(), unix_ns)
        writer.flush()
        # After a power cut, a file is found only if its name, and its folder's, reached the disk too.
        for folder in self.path.absolute().parents[:2]:
            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)


def intact_messages(file: BinaryIO) -> Iterator[Message]:
    """The messages of every chunk whose checksum holds, whatever lies between or after them."""
    start, size = len(MAGIC), os.fstat(file.fileno()).st_size
    trusted = start
    while start + _RECORD.size <= size:
        file.seek(start)
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        end = start + _RECORD.size + length
        fits = Opcode.HEADER <= opcode <= Opcode.DATA_END and length <= _LARGEST_RECORD and end <= size
        messages = _unpack(file.read(length)) if fits and opcode == Opcode.CHUNK else []
        if opcode == Opcode.DATA_END and length == 4:
            return
        if not fits or messages is None:
            start = trusted = _next_chunk(file, trusted + 1, size)
            continue
        yield from messages
        start, trusted = end, end - 1 if messages else trusted


def _unpack(record: bytes) -> list[Message] | None:
    try:
        chunk = Chunk.read(ReadDataStream(io.BytesIO(record)))
        if not chunk.uncompressed_crc and not chunk.data:
            return None
        return [found for found in breakup_chunk(chunk, validate_crc=True) if isinstance(found, Message)]
    except Exception:  # Each decompressor, and each field, fails in its own way.
        return None


def _next_chunk(file: BinaryIO, start: int, size: int) -> int:
    """Where the next chunk seems to begin, from `start` on; `size` if none does."""
    for offset in range(start, size, _WINDOW):
        file.seek(offset + _MARK_OFFSET)
        if (found := file.read(_WINDOW + len(_CHUNK_MARK)).find(_CHUNK_MARK)) >= 0:
            return offset + found
    return size
