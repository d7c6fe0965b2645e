"""Poses against a file of true ones, in bounded memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.errors import InputError
from arraynav.fusion import POSE, Flag
from arraynav.replay.replay import Replay
from arraynav.replay.shared_clock import possible_clocks
from arraynav.tables.table import Table
from arraynav.tools.report.attitude import attitude_error, tilt_error
from arraynav.tools.report.envelope import Envelope

Alignment = Literal["auto", "start", "none"]

_OURS = ("time_s", "px", "py", "pz", "qx", "qy", "qz", "qw")
_TUM = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")
_UNITS = ("s", "m", "m", "m", "1", "1", "1", "1")
# Poses further apart are not interpolated to judge the time between them.
_LONGEST_STEP_NS = 10**9
_FARTHEST = 1e9  # metres
# Of a quaternion's length: more than rounding to two digits explains.
_UNIT_TOLERANCE = 0.02


def read_truth(path: Path) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of times in nanoseconds, and of positions with, if the file has them, quaternions.

    A row with an empty cell, as motion capture leaves when it loses sight, is skipped.
    """
    with Table(path) as table:
        time, *columns = _columns(table)
        latest_ns = np.iinfo(np.int64).min
        for lines, time_ns, values in table.timed_blocks(time, 10**9, columns):
            whole = ~np.isnan(values).any(axis=1)
            faults = {
                "the time goes back": time_ns < np.append(latest_ns, time_ns[:-1]),
                f"the position is beyond {_FARTHEST:g} m": (np.abs(values[:, :3]) > _FARTHEST).any(axis=1),
            }
            if len(columns) > 3:
                length = np.hypot.reduce(values[:, 3:], axis=1)
                faults["qx qy qz qw is not of unit length"] = whole & (np.abs(length - 1) > _UNIT_TOLERANCE)
            for cause, wrong in faults.items():
                if wrong.any():
                    raise table.error(lines[wrong.argmax()], cause)
            latest_ns = time_ns[-1]
            if whole.any():
                yield time_ns[whole], values[whole]


def _columns(table: Table) -> list[int]:
    for names in (_OURS, _TUM):
        found = [table.find_in(name, unit) for name, unit in zip(names, _UNITS, strict=True)]
        if None not in found[:4] and found[4:].count(None) in (0, 4):
            return [column for column in found if column is not None]
    # What stands above a TUM file's rows is a comment, and may say anything but another order.
    unnamed = not table.names or (
        table.path.suffix.lower() in (".tum", ".txt") and table.find("qw") in (None, 7)
    )
    if unnamed and table.width == len(_TUM):
        return list(range(len(_TUM)))
    raise InputError(
        f"{table.path} is no truth file: that has the columns {','.join(_OURS)} (the last four are "
        f"optional), or TUM's eight: {' '.join(_TUM)}"
    )


def truth_start_ns(path: Path, replay: Replay) -> int:
    """The first frame's time on the truth's clock: zero, unless the truth shares a log's clock."""
    if not (log := replay.capture.log):
        return 0
    possible = possible_clocks(log, (time for times, _ in read_truth(path) for time in times.tolist()))
    shared = possible == ["readings"] or (len(possible) > 1 and replay.aids.fix_clock == "readings")
    return log.first_ns() if shared else 0


class Comparison:
    """The poses, interpolated to the truth's times, less the truth. Levelling and long gaps are not judged.

    `start_ns` is the first frame's time on the truth's clock. A run without fixes has an origin and a
    heading of its own, so unless `align` says otherwise, the truth is moved to meet its first pose. The
    first fix puts the run in the truth's world: the comparison starts afresh there, with the truth unmoved.
    """

    def __init__(self, path: Path, start_ns: int = 0, align: Alignment = "auto") -> None:
        self.path, self._start_ns, self._align = path, start_ns, align
        self._blocks = read_truth(path)
        block = next(self._blocks, None)
        if block is None:
            raise InputError(f"{path} has no complete row")
        self._time_ns, self._values = block
        self._first_ns = self._last_ns = self._time_ns.item(0)
        self._previous = np.empty(0, POSE)
        self.has_attitude = self._values.shape[1] > 3
        self._aided = False
        self.judged_from_s: float | None = None
        """Where the comparison started afresh, if it did."""
        self._start()

    def _start(self) -> None:
        self._turn, self._shift = Rotation.identity(), np.zeros(3)
        self.aligned = False
        self.count = 0
        self.track = Envelope(3)
        self.position, self.attitude = Envelope(6), Envelope(6)
        """Three errors along or about the world's axes, then the filter's deviations for them."""
        self._squares, self._largest, self._final = np.zeros((3, 3))
        self._within = np.zeros(2)

    def add(self, poses: np.ndarray, aided: bool) -> None:
        """The next poses, with times from zero at the first frame. `aided` poses come after the first fix."""
        if aided and not self._aided and self._align == "auto":
            self._previous = self._previous[:0]  # The position jumps between the two.
        self._aided = aided
        poses = np.concatenate([self._previous, poses])
        self._previous, times = poses[-1:], poses["time_ns"]
        while len(poses) > 1 and (block := self._until(times.item(-1) + self._start_ns)):
            at_ns, truth = block[0] - self._start_ns, block[1]
            index = times.searchsorted(at_ns).clip(1)
            before, after = poses[index - 1], poses[index]
            step_ns = after["time_ns"] - before["time_ns"]
            unjudged = (before["flags"] | after["flags"]) & Flag.ALIGNING != 0
            unjudged |= (after["flags"] & Flag.GAP != 0) | (step_ns > _LONGEST_STEP_NS)
            if (kept := (at_ns >= times[0]) & ~unjudged).any():
                share = ((at_ns - before["time_ns"]) / step_ns.clip(1))[kept, None]
                ours = {
                    name: before[name][kept] + share * (after[name] - before[name])[kept]
                    for name in ("position", "orientation", "position_std", "orientation_std")
                }
                self._compare(at_ns[kept] / 1e9, ours, truth[kept], aided)

    def summary(self) -> dict[str, dict[str, float]]:
        """Each error's RMS, largest and last value, and how often an axis lay within three deviations."""
        if not self.count:
            while self._until(np.iinfo(np.int64).max):
                pass
            first, last = self._first_ns / 1e9, self._last_ns / 1e9
            start, end = self._start_ns / 1e9, (self._start_ns + self._previous["time_ns"].item()) / 1e9
            raise InputError(
                f"{self.path} runs from {first:.3f} to {last:.3f} s, and meets no levelled pose between "
                f"{start:.3f} and {end:.3f} s: give the first frame's time on its clock as --start-time"
            )
        names = ["position_m", "attitude_deg", "tilt_deg"][: 3 if self.has_attitude else 1]
        rms = np.sqrt(self._squares / self.count)
        errors = {
            n: {"rms": rms[k], "max": self._largest[k], "last": self._final[k]} for k, n in enumerate(names)
        }
        for name, within in zip(names, self._within, strict=False):
            errors[name]["within_3_std"] = within / self.count
        return errors

    def _until(self, time_ns: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Some more of the truth's rows, none later than this."""
        if not len(self._time_ns):
            self._time_ns, self._values = next(self._blocks, (self._time_ns, self._values))
        cut = self._time_ns.searchsorted(time_ns, "right")
        if not cut:
            return None
        taken = self._time_ns[:cut], self._values[:cut]
        self._time_ns, self._values, self._last_ns = (
            self._time_ns[cut:],
            self._values[cut:],
            taken[0].item(-1),
        )
        return taken

    def _meet(self, ours: dict[str, np.ndarray], truth: np.ndarray) -> None:
        """Turn the truth about the vertical only, since the tilt is the filter's to get right."""
        if self.has_attitude:
            between = Rotation.from_quat(ours["orientation"][0]) * Rotation.from_quat(truth[0, 3:]).inv()
            self._turn = Rotation.from_rotvec([0, 0, 2 * np.arctan2(*between.as_quat()[2:])])
        self._shift = ours["position"][0] - self._turn.apply(truth[0, :3])
        self.aligned = True

    def _compare(
        self, seconds: np.ndarray, ours: dict[str, np.ndarray], truth: np.ndarray, aided: bool
    ) -> None:
        if aided and self.aligned and self._align == "auto":
            self._start()
            self.judged_from_s = float(seconds[0])
        if not self.count and self._align != "none" and (self._align == "start" or not aided):
            self._meet(ours, truth)
        position = self._turn.apply(truth[:, :3]) + self._shift
        self.track.add(seconds, position)
        parts = [(self.position, ours["position"] - position, ours["position_std"])]
        sizes = np.zeros((len(seconds), 3))
        if self.has_attitude:
            orientation = (self._turn * Rotation.from_quat(truth[:, 3:])).as_quat()
            error = -np.degrees(attitude_error(ours["orientation"], orientation))
            parts.append((self.attitude, error, np.degrees(ours["orientation_std"])))
            sizes[:, 2] = np.degrees(tilt_error(ours["orientation"], orientation))
        for k, (envelope, error, std) in enumerate(parts):
            envelope.add(seconds, np.hstack([error, std]))
            sizes[:, k] = np.linalg.norm(error, axis=1)
            self._within[k] += np.sum(np.abs(error) <= 3 * std) / 3
        self.count += len(seconds)
        self._squares += np.sum(sizes**2, axis=0)
        self._largest, self._final = np.maximum(self._largest, sizes.max(axis=0)), sizes[-1]
