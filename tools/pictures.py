"""Picture files, whose suffix picks their format."""

from pathlib import Path
from typing import Any

from arraynav.errors import InputError
from arraynav.files import atomic_output

SUFFIXES = (".png", ".svg", ".pdf")


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot draw {path}: its name must end in one of {', '.join(SUFFIXES)}")


def save_picture(figure: Any, path: Path, dpi: int) -> None:
    """Write a matplotlib figure, whole or not at all."""
    with atomic_output(path) as scratch:
        figure.savefig(scratch, dpi=dpi)
