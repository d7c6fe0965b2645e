"""Compiles the small loops outside the filter: those that read and write bytes."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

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
        signature = tuple(map(numba.typeof, example))
        with event.install_listener("numba:compile", _Logged()):
            try:
                _kernels[function] = numba.njit(signature, cache=True, **_OPTIONS)(function)
            except Exception:
                _kernels[function] = numba.njit(signature, **_OPTIONS)(function)
    return _kernels[function]
