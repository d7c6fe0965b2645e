"""Trajectory files: which formats there are, and those that are text."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from arraynav.errors import InputError
from arraynav.files import atomic_output
from arraynav.pipeline.config import Origin
from arraynav.pipeline.kinds import GEODETIC
from arraynav.pipeline.world import geodetic_of
from arraynav.tools.export.common import Noise, Writer, measured
from arraynav.tools.export.foxglove import write_mcap
from arraynav.tools.export.maps import write_geojson, write_gpx
from arraynav.tools.export.text_rows import text_rows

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
_EUROC_HEADER = ",".join(
    [
        "#timestamp [ns]",
        *(f"w_RS_S_{axis} [rad s^-1]" for axis in "xyz"),
        *(f"a_RS_S_{axis} [m s^-2]" for axis in "xyz"),
    ]
)


def _write_csv(path: Path, blocks: Iterable[np.ndarray], _: Noise, origin: Origin | None) -> None:
    header = ",".join(["time_s", *_CSV_COLUMNS.values(), *(GEODETIC if origin else ())])
    _write_text(path, blocks, header, list(_CSV_COLUMNS), ",", origin=origin)


def _write_tum(path: Path, blocks: Iterable[np.ndarray], *_: object) -> None:
    _write_text(path, blocks, "# timestamp tx ty tz qx qy qz qw", ["position", "orientation"], " ")


def _write_euroc(path: Path, blocks: Iterable[np.ndarray], *_: object) -> None:
    samples = (poses[measured(poses)] for poses in blocks)
    _write_text(path, samples, _EUROC_HEADER, ["angular_velocity", "specific_force"], ",", in_seconds=False)


def _write_ros2(path: Path, blocks: Iterable[np.ndarray], noise: Noise, origin: Origin | None) -> None:
    from arraynav.tools.export.ros import write_bag  # Its libraries are optional.

    write_bag(path, blocks, noise, origin)


def _write_text(
    path: Path,
    blocks: Iterable[np.ndarray],
    header: str,
    fields: list[str],
    separator: str,
    in_seconds: bool = True,
    origin: Origin | None = None,
) -> None:
    with atomic_output(path) as scratch, scratch.open("wb") as file:
        file.write(f"{header}\n".encode())
        for poses in blocks:
            places = [geodetic_of(poses["position"], origin)] if origin else []
            values = np.column_stack([*(poses[name] for name in fields), *places])
            file.write(text_rows(poses["time_ns"], values, separator, in_seconds))


FORMATS: dict[str, Writer] = {
    "csv": _write_csv,
    "tum": _write_tum,
    "mcap": write_mcap,
    "ros2": _write_ros2,
    "euroc": _write_euroc,
    "gpx": write_gpx,
    "geojson": write_geojson,
}
SUFFIXES = (".csv", ".tum", ".mcap", ".gpx", ".geojson")


def write_trajectory(
    path: Path,
    blocks: Iterable[np.ndarray],
    file_format: str | None = None,
    start_ns: int = 0,
    noise: Noise | None = None,
    origin: Origin | None = None,
) -> None:
    """Write blocks of POSE rows, the first at the time `start_ns`. The output appears only once whole."""
    if file_format is None and path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"cannot tell a format from the name {path}: end it in {', '.join(SUFFIXES)}, "
            f"or give --format ({', '.join(FORMATS)})"
        )
    FORMATS[file_format or path.suffix.lower()[1:]](path, _from(start_ns, blocks), noise or Noise(), origin)


def _from(start_ns: int, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    shift_ns = None
    for block in blocks:
        shift_ns = start_ns - block["time_ns"].item(0) if shift_ns is None else shift_ns
        poses = block.copy()
        poses["time_ns"] += shift_ns
        yield poses
