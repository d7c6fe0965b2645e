"""Trajectory files. The suffix picks the format."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from arraynav.errors import InputError
from arraynav.files import atomic_output

Writer = Callable[[Path, Iterable[np.ndarray]], None]
"""Writes blocks of POSE rows, none of them empty, as they come."""

_CSV_COLUMNS = {
    "position": "px,py,pz",
    "velocity": "vx,vy,vz",
    "orientation": "qx,qy,qz,qw",
    "angular_velocity": "wx,wy,wz",
    "position_std": "px_std,py_std,pz_std",
    "velocity_std": "vx_std,vy_std,vz_std",
    "orientation_std": "rx_std,ry_std,rz_std",
    "flags": "flags",
}


def _write_csv(path: Path, blocks: Iterable[np.ndarray]) -> None:
    header = ",".join(["time_s", *_CSV_COLUMNS.values()])
    # Up to 14 digits Python converts with floats alone, at twice the speed.
    row = "%.9f" + ",%.14g" * header.count(",") + "\n"
    start_ns = None
    with path.open("w", newline="") as file:
        file.write(header + "\n")
        for poses in blocks:
            start_ns = poses["time_ns"][0] if start_ns is None else start_ns
            table = np.column_stack([(poses["time_ns"] - start_ns) / 1e9, *(poses[n] for n in _CSV_COLUMNS)])
            file.write(row * len(table) % tuple(table.ravel().tolist()))


WRITERS: dict[str, Writer] = {".csv": _write_csv}


def write_trajectory(path: Path, blocks: Iterable[np.ndarray]) -> None:
    """The file is replaced only once the whole trajectory has been written."""
    writer = WRITERS.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"cannot tell a format from the name {path}: end it in {', '.join(WRITERS)}")
    with atomic_output(path) as scratch:
        writer(scratch, blocks)
