"""Spares numba work that it would repeat thousands of times in one entry point. It uses numba's internals."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from numba import types

_signatures: dict[Any, Any] = {}
_cached_repr = cache(types.Record.__repr__)


@contextmanager
def shortcuts(typing_context: Any) -> Iterator[None]:
    """All is put back at the end, since the program may compile code of its own."""
    resolve = typing_context.resolve_function_type

    def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or type(function) is not types.Function:
            return resolve(function, arguments, keywords)
        key = function, tuple(arguments)
        if _signatures.get(key) is None:
            _signatures[key] = resolve(function, arguments, keywords)
        return _signatures[key]

    with ExitStack() as undo:
        for owner, name, value in (
            (typing_context, "resolve_function_type", resolve_once),
            # numba words an error message for every instruction, in case it should fail.
            (types.Record, "__repr__", lambda record: _cached_repr(record)),
        ):
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        if gc.isenabled():
            gc.disable()  # it would search the compiler's million objects over and over
            undo.callback(gc.enable)
        yield
