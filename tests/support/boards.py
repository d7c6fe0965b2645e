"""MIMU packets built by hand, and a small loop around a link."""

import select
import struct
import time

import numpy as np

from arraynav.drivers.frames import concatenate
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings

PERIOD = 64_000
"""Ticks in a millisecond."""


def mimu(imus="3-6", model="mimu4444", **keys):
    return make_board(BoardSettings(model=model, imus=imus, **keys))


def packet(number, ticks, counts, temperature=()):
    """Written apart from the encoder, so that the two check each other."""
    words = [*np.ravel(counts).tolist(), *temperature]
    payload = struct.pack(f">I{len(words)}h", ticks % 2**32, *words)
    body = struct.pack(">BHB", 0xAA, number % 2**16, len(payload) % 256) + payload
    return body + struct.pack(">H", sum(body) % 2**16)


def resting(numbers, rng=None, force=(300, 500, 1960)):
    """(N, 6) counts of a tilted board: even IMUs are on its underside."""
    x, y, z = force
    counts = np.array([[x, y, z, 0, 0, 0] if n % 2 else [-y, -x, -z, 0, 0, 0] for n in numbers])
    return counts + (rng.integers(-9, 10, counts.shape) if rng else 0)


def packets(count, numbers=(3, 4, 5, 6), first=0, ticks=0, period=PERIOD, seed=0, warm=False):
    rng = np.random.default_rng(seed)
    temperature = [-3000 + 10 * n for n in numbers] * warm
    return [packet(first + i, ticks + i * period, resting(numbers, rng), temperature) for i in range(count)]


def chunked(data, rng, longest=900):
    start = 0
    while start < len(data):
        size = int(rng.integers(1, rng.choice([4, longest // 8, longest])))
        yield data[start : start + size]
        start += size


def decoded(board, chunks):
    chunks = [chunks] if isinstance(chunks, bytes) else chunks
    return concatenate([*(board.decode(chunk) for chunk in chunks), board.finish()])


def assert_same_frames(left, right):
    for one, other in zip(left, right, strict=True):
        np.testing.assert_array_equal(one, other, strict=True)
        assert one.flags.c_contiguous


class Host:
    """Drives a link as the service does, and keeps what it read."""

    def __init__(self, link):
        self.link, self.board = link, link.board
        self.board.prepare()
        self.reads, self.blocks, self.states = [], [self.board.empty], set()

    def until(self, condition, seconds=20):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, f"timed out: {self.link.detail}, {self.board.counters}"
            self.link.tick(time.monotonic_ns())
            self.states.add(self.link.state)
            port = self.link.fileno()
            if select.select([] if port is None else [port], [], [], 0.02)[0]:
                now = time.monotonic_ns()
                if data := self.link.read(now):
                    self.reads.append((data, now))
                    self.blocks.append(self.board.decode(data, now))

    def more_frames(self, count):
        goal = self.board.counters.frames + count
        self.until(lambda: self.board.counters.frames >= goal)

    @property
    def frames(self):
        return concatenate(self.blocks)
