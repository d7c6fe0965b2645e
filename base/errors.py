"""Failures that the user is told about in one message, without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class ArraynavError(Exception):
    """A failure that is not the input's fault."""

    exit_status = 1


class InputError(ArraynavError):
    """Bad input. The message names the cause and the place."""

    exit_status = 2


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Put the file's name before the message of code that knows only the cause."""
    try:
        yield
    except InputError as error:
        if path is None or str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error
