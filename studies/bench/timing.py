"""Times contenders in turn, round after round, so that the machine's moods fall on all alike."""

import gc
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from arraynav.progress import progress


class Contender(NamedTuple):
    computes: str
    prepare: Callable[[], Callable[[], object]]
    """Makes a fresh filter, and returns the work that is timed."""
    samples: int


@contextmanager
def no_collector() -> Iterator[None]:
    gc.collect()
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def race(contenders: Mapping[str, Contender], rounds: int) -> dict[str, np.ndarray]:
    """Each contender's microseconds a sample in every round, after one round that warms it up."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    with progress("rounds", rounds + 1) as advance, no_collector():
        for _ in range(rounds + 1):
            for name, contender in contenders.items():
                work = contender.prepare()
                start = time.perf_counter()
                work()
                times[name].append((time.perf_counter() - start) * 1e6 / contender.samples)
            advance(1)
    return {name: np.array(values[1:]) for name, values in times.items()}


def spread(values: np.ndarray) -> list[float]:
    """The lower and upper quartile."""
    return np.percentile(values, [25, 75]).tolist()
