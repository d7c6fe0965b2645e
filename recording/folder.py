"""The recorder's folder: the names of its runs and files, and its quota.

Runs are numbered, since a computer with no battery clock cannot tell which came first by its date.
"""

import re
import time
from contextlib import suppress
from pathlib import Path

MAGIC = b"\x89MCAP0\r\n"
PROFILE = "x-arraynav-recording"

_RUN = re.compile(r"run-(\d{6,})-\d{8}T\d{6}Z")
_PART = re.compile(r"run-(\d{6,})-part-(\d{4,})\.mcap")
_HEAD_BYTES = 64


def is_recording(head: bytes) -> bool:
    """Whether a file that starts with these bytes is the recorder's."""
    return head.startswith(MAGIC) and PROFILE.encode() in head[:_HEAD_BYTES]


def holds_recording(folder: Path) -> bool:
    """Whether a folder is the recorder's, or holds any of its files."""
    return bool(runs_in(folder)) or any(
        _PART.fullmatch(path.name) or _is_ours(path) for path in folder.glob("*.mcap")
    )


def runs_in(folder: Path) -> list[Path]:
    """The folders of the runs, oldest first."""
    return [path for _, path in _numbered(folder, _RUN) if path.is_dir()]


class RunFolder:
    """Gives out the paths of one run's files. Nothing is made before the first is asked for."""

    def __init__(self, folder: Path, quota: int) -> None:
        self._folder, self._quota = folder, quota
        self._run: Path | None = None
        self._number = 0

    def path(self, part: int, room: int) -> Path:
        """A name for the next file, with `room` bytes of the quota free for it."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._run is None:
            self._number = max((numbers[0] for numbers, _ in _numbered(self._folder, _RUN)), default=0) + 1
            self._run = (
                self._folder / f"run-{self._number:06}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
            )
        self._make_room(room)
        self._run.mkdir(exist_ok=True)
        return self._run / f"run-{self._number:06}-part-{part:04}.mcap"

    def _make_room(self, room: int) -> None:
        sizes: dict[Path, int] = {}
        for run in runs_in(self._folder):
            with suppress(OSError):  # Another user's run is not ours to count.
                sizes |= {path: path.stat().st_size for _, path in _numbered(run, _PART)}
        excess = sum(sizes.values()) + room - self._quota
        for path, size in sizes.items():
            if excess <= 0:
                return
            with suppress(OSError):
                if _is_ours(path):
                    path.unlink()
                excess -= size
                path.parent.rmdir()


def _numbered(folder: Path, pattern: re.Pattern[str]) -> list[tuple[tuple[int, ...], Path]]:
    """The entries with such a name, in the order of its numbers. Links lead to what is not ours."""
    matches = ((pattern.fullmatch(path.name), path) for path in folder.iterdir())
    return sorted((tuple(map(int, m.groups())), path) for m, path in matches if m and not path.is_symlink())


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return not head or is_recording(head)
