"""Compiles the small loops outside the filter: those that read and write bytes."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

_OPTIONS = {"error_model": "numpy", "_nrt": False}
_log = logging.getLogger("arraynav.compiler")
_kernels: dict[Callable[..., Any], Callable[..., Any]] = {}


class _Logged(event.Listener):
    def on_start(self, _: object) -> None:
        _log.debug("start")

    def on_end(self, _: object) -> None:
        _log.debug("end")


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first loading all of numba's compiler, for which the service has no memory to spare."""
        return self._load_overload(signature, context)


def kernel(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """The function, compiled for the example's types. An unwritable or damaged cache only costs time."""
    if function not in _kernels:
        signature = tuple(map(numba.typeof, example))
        with event.install_listener("numba:compile", _Logged()):
            try:
                dispatcher = numba.njit(**_OPTIONS)(function)
                dispatcher._cache = _Cache(function)
                dispatcher.compile(signature)
                dispatcher.disable_compile()
            except Exception:
                dispatcher = numba.njit(signature, **_OPTIONS)(function)
        _kernels[function] = dispatcher
    return _kernels[function]
