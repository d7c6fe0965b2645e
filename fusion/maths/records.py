"""Records for compiled code, declared as classes so that signatures can name them.

A class here is never instantiated. Its annotations give the fields of a numpy record, which compiled code
reads as attributes. A subclass has its bases' fields too, so a function that asks for a base takes the
whole state and can touch only that part.
"""

from functools import cache
from typing import Annotated, get_origin, get_type_hints

import numpy as np

_SCALARS = {float: "f8", int: "i8", bool: "i8", complex: "c16"}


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
    return np.dtype(
        [
            (
                name,
                hint.__metadata__[0]
                if get_origin(hint) is Annotated
                else _SCALARS.get(hint) or dtype_of(hint),
            )
            for name, hint in get_type_hints(kind, include_extras=True).items()
        ]
    )
