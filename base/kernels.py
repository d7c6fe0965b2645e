"""Compiles the small loops outside the filter: those that read and write bytes."""

import logging
from collections.abc import Callable
from typing import Any, cast

import numba
from numba.core import event

from arraynav.code_cache import attach_cache

_OPTIONS = {"error_model": "numpy", "_nrt": False}
_log = logging.getLogger("arraynav.compiler")
_kernels: dict[Callable[..., Any], Callable[..., Any]] = {}


class _Logged(event.Listener):
    def on_start(self, _: object) -> None:
        _log.debug("start")

    def on_end(self, _: object) -> None:
        _log.debug("end")


def kernel(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """The function, compiled for the example's types. An unwritable or damaged cache only costs time."""
    if function not in _kernels:
        dispatcher = numba.njit(**_OPTIONS)(function)
        attach_cache(dispatcher)
        with event.install_listener("numba:compile", _Logged()):
            dispatcher.compile(tuple(map(numba.typeof, example)))
        dispatcher.disable_compile()
        _kernels[function] = dispatcher
    return _kernels[function]


def unchecked(compiled: Any) -> Callable[..., Any]:
    """A kernel without its look at the types. Arrays must be of the example's type and in C order."""
    return cast(Callable[..., Any], compiled.get_overload(compiled.signatures[0]))
