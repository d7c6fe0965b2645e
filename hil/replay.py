"""The replay driver: a raw dump through a board's decoder, at full speed or in real time."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from arraynav.drivers.board import Board
from arraynav.drivers.frames import Frames
from arraynav.errors import InputError
from arraynav.text import open_input

_CHUNK = 1 << 18


def replay(path: Path, board: Board, speed: float | None = None) -> Iterator[Frames]:
    """Blocks of frames. With a speed, each comes when its device time is due; 1 is real time."""
    blocks = _decoded(path, board)
    return blocks if speed is None else paced(blocks, speed)


def _decoded(path: Path, board: Board) -> Iterator[Frames]:
    with open_input(path) as file:
        try:
            while chunk := file.read(_CHUNK):
                yield board.decode(chunk)
            yield board.finish()
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


def paced(blocks: Iterable[Frames], speed: float = 1.0) -> Iterator[Frames]:
    """The same frames, none before its time. A reader that falls behind gets several at once."""
    start = None
    for block in blocks:
        done = 0
        while done < len(block.time_ns):
            start = start or (time.monotonic(), int(block.time_ns[0]))
            time.sleep(max(start[0] + (block.time_ns[done] - start[1]) / 1e9 / speed - time.monotonic(), 0))
            reached = start[1] + int((time.monotonic() - start[0]) * speed * 1e9)
            end = max(int(block.time_ns.searchsorted(reached, "right")), done + 1)
            yield Frames(*(array[done:end] for array in block))
            done = end
