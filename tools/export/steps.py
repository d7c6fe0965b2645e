"""A foot's steps, as a CSV file."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from arraynav.files import atomic_output
from arraynav.pipeline.steps import Steps

_HEADER = "time_s,duration_s,dx,dy,dz,turn,dx_std,dy_std,dz_std,turn_std"


def writing_steps(path: Path, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The same blocks of poses. The file appears once the last has passed."""
    steps, start_ns = Steps(), None
    with atomic_output(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        print(_HEADER, file=file)
        for poses in blocks:
            start_ns = int(poses["time_ns"][0]) if start_ns is None else start_ns
            for time_ns, duration, displacement, turn, std, turn_std in steps.feed(poses):
                row = (time_ns - start_ns) / 1e9, duration, *displacement, turn, *std, turn_std
                print(*(f"{number:.6f}" for number in row), sep=",", file=file)
            yield poses
