"""The cache of compiled code on disk. It uses numba's internals."""

import copy
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

OWN_CACHE_ONLY = "ARRAYNAV_OWN_CACHE_ONLY"
"""The environment variable that keeps a process from reading what is cached beside the source."""

uncached: list[str] = []
"""Functions that had no writable cache folder, and so compile again at every start."""


def attach_cache(dispatcher: Any, stamp: str | None = None) -> None:
    """Cache a function that does without numba's runtime. A new `stamp` makes old code stale.

    By default, a change to the function's own file does.
    """
    try:
        dispatcher._cache = _SharedCache(dispatcher.py_func, stamp)
    except RuntimeError:
        uncached.append(dispatcher.py_func.__qualname__)


class _SharedCache(FunctionCache):
    """What is cached beside the source serves everybody, whichever folder they write to themselves.

    Only those who could change the source can change it, so root may load it too.
    """

    def __init__(self, function: Callable[..., Any], stamp: str | None) -> None:
        super().__init__(function)
        self._name = function.__qualname__
        stamp = self._cache_file._source_stamp = stamp or self._cache_file._source_stamp
        beside = os.path.join(os.path.dirname(function.__code__.co_filename), "__pycache__")
        self._shared: Any = None
        if beside != self.cache_path and not os.environ.get(OWN_CACHE_ONLY):
            self._shared = copy.copy(self)
            self._shared._cache_file = IndexDataCacheFile(beside, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own first loads all of its compiler, of which our finished code calls nothing."""
        with suppress(Exception):  # If it is damaged or closed, this user's own cache serves.
            if self._shared and (found := self._shared._load_overload(signature, context)):
                return found
        try:
            return self._load_overload(signature, context)
        except Exception:  # A power cut can leave any bytes in a cache file.
            self.flush()
            return None

    def flush(self) -> None:
        self._write(super().flush)

    def save_overload(self, signature: Any, result: Any) -> None:
        self._write(super().save_overload, signature, result)

    def _write(self, action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
        except OSError:
            uncached.append(self._name)
