"""The adaptive identifier on a capture, or on a CSV of one IMU with its attitude."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol, TextIO

import numpy as np

from arraynav.calibration.identifier import Gains, Identifier
from arraynav.errors import InputError
from arraynav.pipeline.identification import Identification, IdentifierConfig
from arraynav.progress import progress
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay
from arraynav.tables.table import Table
from arraynav.text import HEAD_BYTES, detect_encoding, open_input

_READINGS = ("ax", "ay", "az", "gx", "gy", "gz")
_ATTITUDE = ("qx", "qy", "qz", "qw")
_UNITS = ("s", *["m/s2"] * 3, *["rad/s"] * 3, *["1"] * 4)
# Between rows of the output. The estimates change over seconds.
_HISTORY_STEP_NS = 100_000_000
_FASTEST = 100.0  # rad/s
# Of a quaternion's length: more than rounding to three digits explains.
_UNIT_TOLERANCE = 0.01
# The median reading must be from this many g...
_LEAST_GRAVITY = 0.5
# ...to this many. Any other unit than m/s2 falls outside.
_MOST_GRAVITY = 2
# The cosine of 45 degrees. A reading that the attitude turns further from up is in other axes.
_UPWARD = 0.7


def is_text(path: Path) -> bool:
    with open_input(path) as file:
        return detect_encoding(file.read(HEAD_BYTES)) is not None


class Source(Protocol):
    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of times, and of the (M, 6) biases at them."""

    def summary(self) -> dict[str, Any]: ...


class FromCapture:
    """The attitude is the filter's."""

    def __init__(self, capture: Capture, table: IdentifierConfig) -> None:
        config = capture.config
        latitude = config.aiding.origin.latitude_deg if config.aiding.origin else None
        self._identification = Identification(table, capture.sensors, config.gravity, latitude)
        self._replay = Replay(capture)

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in self._replay.blocks():
            time_ns, readings, clipped, _ = block
            yield time_ns, self._identification.feed(readings, clipped, self._replay.run(block))

    def summary(self) -> dict[str, Any]:
        return self._identification.message()


class FromTable:
    """Columns `time_s`, `ax` to `gz` (or `imu3_ax`...) in SI units, and `qx qy qz qw`."""

    def __init__(self, path: Path, table: IdentifierConfig, gravity: float) -> None:
        self._path, self._settings, self._gravity = path, table, gravity
        self._identifier = Identifier(gravity, table.latitude_deg, Gains(*table.gains))

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        with Table(self._path) as table, progress(self._path.name, self._path.stat().st_size, "B") as advance:
            time, *columns = self._columns(table)
            last_ns, done = None, 0
            for lines, time_ns, values in table.timed_blocks(time, 10**9, columns):
                backward = np.diff(time_ns, prepend=time_ns[0] if last_ns is None else last_ns) < 0
                length = np.linalg.norm(values[:, 6:], axis=1, keepdims=True)
                for wrong, cause in (
                    (backward, "time_s goes backward"),
                    (np.abs(length[:, 0] - 1) > _UNIT_TOLERANCE, "qx qy qz qw is not a unit quaternion"),
                    (np.abs(values[:, 3:6]).max(axis=1) > _FASTEST, "gx gy gz is too fast to be in rad/s"),
                ):
                    if wrong.any():
                        raise table.error(lines[wrong.argmax()], cause)
                orientation = values[:, 6:] / length
                if last_ns is None:
                    self._check_frames(table, lines[0], values[:, :3], orientation)
                last_ns = time_ns[-1]
                yield time_ns, self._identifier.run(time_ns, values[:, :6], orientation)
                advance(table.position - done)
                done = table.position

    def _columns(self, table: Table) -> list[int]:
        prefix = "" if self._settings.imu is None else f"imu{self._settings.imu}_"
        names = ["time_s", *(prefix + name for name in _READINGS), *_ATTITUDE]
        found = {name: table.find_in(name, unit) for name, unit in zip(names, _UNITS, strict=True)}
        if missing := [name for name, column in found.items() if column is None]:
            raise table.error(
                table.header_line,
                f"no column {', '.join(missing)}: name the columns {','.join(names)}, choose an IMU with "
                "--imu, or give a configuration with -c to take the attitude from the filter",
            )
        return [column for column in found.values() if column is not None]

    def _check_frames(self, table: Table, line: int, force: np.ndarray, q: np.ndarray) -> None:
        x, y, z, w = q.T
        up = np.column_stack([2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)])
        upward, size = (up * force).sum(axis=1), np.linalg.norm(force, axis=1)
        whole = np.isfinite(upward)
        if whole.any() and not _LEAST_GRAVITY < np.median(size[whole]) / self._gravity < _MOST_GRAVITY:
            raise table.error(
                line, f"ax ay az is about {np.median(size[whole]):.3g} long, so it is not in m/s2"
            )
        if whole.any() and np.median(upward[whole]) < _UPWARD * np.median(size[whole]):
            raise table.error(
                line, "the attitude does not turn ax ay az upward: it must be east-north-up from body"
            )

    def summary(self) -> dict[str, Any]:
        settings = self._settings
        return {
            "imu": settings.imu,
            "earth_rate": settings.latitude_deg is not None,
            **self._identifier.summary(),
        }


def identify(source: Source, name: Path, history: TextIO | None = None) -> dict[str, Any]:
    """Run to the end. `history` gets the estimates ten times a second, as CSV."""
    if history:
        history.write(",".join(["time_s", *(f"{axis}_bias" for axis in _READINGS)]) + "\n")
    start_ns, slot = None, -1
    for time_ns, biases in source:
        start_ns = time_ns[0] if start_ns is None else start_ns
        slots = (time_ns - start_ns) // _HISTORY_STEP_NS
        shown, slot = np.diff(slots, prepend=slot) > 0, slots[-1]
        if history:
            np.savetxt(history, np.column_stack([(time_ns - start_ns) / 1e9, biases])[shown], "%.9g", ",")
    summary = source.summary()
    if not summary["seconds"]:
        raise InputError(f"{name} has no two whole, unsaturated readings less than 0.25 s apart")
    return summary
