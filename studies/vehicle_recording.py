"""A vehicle's recording for `study vehicles`: its fixes, its truth, and the outages to make."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arraynav.errors import InputError
from arraynav.tables.table import Table
from arraynav.text import read_text

_FIX = ("time_s", "x", "y", "z")
_DEVIATIONS = ("x_std", "y_std", "z_std")
_TRUTH = ("time_s", "px", "py", "pz", "vx", "vy", "vz")
_ORIENTATION = ("qx", "qy", "qz", "qw")
_ABOUT = '{"settle_s": 25, "outages": {"first run": [[25, 55], [95, 125]]}}'


@dataclass(frozen=True)
class VehicleRecording:
    folder: Path
    fixes: np.ndarray
    """Seconds, position, and one deviation or three."""
    truth: np.ndarray
    """Seconds, position, velocity, and the orientation if it is known."""
    settle_s: float
    outages: list[np.ndarray]
    """For each run, the start and the end of each span without fixes."""

    @classmethod
    def read(cls, folder: Path) -> "VehicleRecording":
        settle_s, outages = _about(folder / "about.json")
        fixes = read_columns(folder / "fixes.csv", _FIX + _DEVIATIONS, (*_FIX, "std"))
        truth = read_columns(folder / "truth.csv", _TRUTH + _ORIENTATION, _TRUTH)
        if truth.shape[1] > len(_TRUTH) and not np.allclose(np.linalg.norm(truth[:, -4:], axis=1), 1, 0.02):
            raise InputError(f"{folder / 'truth.csv'}: qx qy qz qw is not of unit length")
        first, last = truth[[0, -1], 0]
        times = np.append(np.concatenate(outages), settle_s)
        if (outside := times[~((times >= min(first, 0)) & (times <= last))]).size:
            raise InputError(
                f"{folder / 'about.json'}: {outside[0]:g} s is not within truth.csv, which ends at {last:g} s"
            )
        return cls(folder, fixes, truth, settle_s, outages)

    def kept(self, spans: np.ndarray) -> np.ndarray:
        seconds = self.fixes[:, :1]
        return self.fixes[(seconds[:, 0] >= 0) & ~((seconds > spans[:, 0]) & (seconds <= spans[:, 1])).any(1)]

    def ends(self, spans: np.ndarray) -> np.ndarray:
        return self.truth[np.searchsorted(self.truth[:, 0], spans[:, 1], "right") - 1]


def read_columns(path: Path, *choices: Sequence[str]) -> np.ndarray:
    """The first choice of columns that the file has, in the order of time. Rows with a hole are left out."""
    with Table(path) as table:
        for names in choices:
            columns = [column for column in map(table.find, names) if column is not None]
            if len(columns) == len(names):
                break
        else:
            raise InputError(f"{path} must have the columns {' or '.join(map(','.join, choices))}")
        rows = np.vstack([np.empty((0, len(columns))), *(values for _, values in table.blocks(columns))])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        raise InputError(f"{path} has no complete row")
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _about(path: Path) -> tuple[float, list[np.ndarray]]:
    wrong = InputError(f"{path} must give the seconds to settle, and each outage's start and end: {_ABOUT}")
    try:
        about = json.loads(read_text(path))
        settle_s, runs = float(about["settle_s"]), [np.array(run, float) for run in about["outages"].values()]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise wrong from error
    if not runs or not all(run.shape[1:] == (2,) and (run[:, 0] < run[:, 1]).all() for run in runs):
        raise wrong
    return settle_s, runs
