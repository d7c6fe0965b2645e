"""Records for compiled code, declared as classes so that signatures can name them.

A class here is never instantiated. Its annotations give the fields of a numpy record, which compiled code
reads as attributes. A subclass has its bases' fields too, so a function that asks for a base takes the
whole state and can touch only that part.
"""

from collections.abc import Iterable
from functools import cache
from typing import Annotated, get_origin, get_type_hints

import numpy as np
from numpy.typing import DTypeLike

_SCALARS = {float: "f8", int: "i8", bool: "i8", complex: "c16"}
_CACHE_LINE = 64  # bytes
_LONG = 8 * _CACHE_LINE


def floats(*shape: int) -> np.dtype:
    return np.dtype(("f8", shape))


def integers(*shape: int) -> np.dtype:
    return np.dtype(("i8", shape))


def records(kind: type, count: int) -> np.dtype:
    return np.dtype((dtype_of(kind), (count,)))


Vector = Annotated[np.ndarray, floats(3)]
Matrix = Annotated[np.ndarray, floats(3, 3)]


@cache
def dtype_of(kind: type) -> np.dtype:
    """The fields of the bases come first."""
    return laid_out(
        (
            name,
            hint.__metadata__[0] if get_origin(hint) is Annotated else _SCALARS.get(hint) or dtype_of(hint),
        )
        for name, hint in get_type_hints(kind, include_extras=True).items()
    )


def laid_out(fields: Iterable[tuple[str, DTypeLike]]) -> np.dtype:
    """A record whose long fields begin on cache lines. A vector that straddles two takes twice as long."""
    names, formats, offsets, end = [], [], [], 0
    for name, kind in fields:
        size = np.dtype(kind).itemsize
        end += -end % _CACHE_LINE if size >= _LONG else 0
        names.append(name)
        formats.append(kind)
        offsets.append(end)
        end += size
    return np.dtype({"names": names, "formats": formats, "offsets": offsets})


def blank(kind: np.dtype) -> np.ndarray:
    """One zeroed record, which begins on a cache line."""
    raw = np.zeros(kind.itemsize + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + kind.itemsize].view(kind)
