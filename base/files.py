"""Output files that are either whole or absent."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from arraynav.errors import InputError


@contextmanager
def atomic_output(path: Path) -> Iterator[Path]:
    """Yield a scratch path of the same name, which replaces `path` only if the block succeeds."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():
        # A device or a pipe has no old content to protect, and must not be replaced.
        yield path
        return
    target = path.resolve()
    try:
        folder = Path(tempfile.mkdtemp(prefix=".arraynav-", dir=target.parent))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    try:
        scratch = folder / path.name
        yield scratch
        descriptor = os.open(scratch, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
        os.replace(scratch, target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
