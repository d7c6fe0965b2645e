"""Refuses an output before the long work that would fill it."""

import os
from collections.abc import Iterable
from pathlib import Path

from arraynav.errors import InputError
from arraynav.recording.folder import is_recording
from arraynav.text import HEAD_BYTES


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Each output must be writable, and be no input and no other output."""
    taken = [path for path in inputs if path]
    # A folder stands for the recorder's files in it.
    taken += [file for path in taken if path.is_dir() for file in path.rglob("run-*-part-*.mcap")]
    for path in filter(None, outputs):
        folder = path.resolve().parent
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist")
        if not os.access(folder if path.is_file() or not path.exists() else path, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")
        if any(_same(path, other) for other in taken):
            raise InputError(f"{path} is an input or another output of this command: choose another name")
        if _holds_a_recording(path):
            raise InputError(f"{path} is a recording, which cannot be made again: choose another name")
        taken.append(path)


def _holds_a_recording(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return is_recording(file.read(HEAD_BYTES))


def _same(one: Path, other: Path) -> bool:
    return one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()
