"""How code is compiled, and when its cache is stale."""

import copy
import hashlib
import importlib.util
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import register_jitable

from arraynav.fusion.maths.linking import EntryCompiler, PartCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

Record = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""

# Sums may be reordered and fused, which lets loops use vector instructions, but NaN keeps its meaning.
# Without numba's runtime nothing is reference-counted, and code that would allocate does not compile.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "_nrt": False}
_AS_PART = {"pipeline_class": PartCompiler, "no_cfunc_wrapper": True}

# Patterns, not the `ast` module, which would take half a second of every start on a Raspberry Pi.
_FROM_IMPORT = re.compile(r"^ *from (arraynav[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN_IMPORT = re.compile(r"^ *import (arraynav[\w.]*)", re.MULTILINE)
_COMMENT = re.compile(r"#.*")

_find = cache(importlib.util.find_spec)

OWN_CACHE_ONLY = "ARRAYNAV_OWN_CACHE_ONLY"
"""The environment variable that keeps a process from reading what is cached beside the source."""

uncached: list[str] = []
"""Entry points that had no writable cache folder, and so compile again at every start."""


def compiled(function: Function) -> Function:
    """Compiled into its compiled callers. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(**_OPTIONS, **_AS_PART)(function))


def inlined(function: Function) -> Function:
    """`compiled`, and copied into each caller. A loop over rows needs their numbers to be vectorised."""
    return cast(Function, register_jitable(**_OPTIONS, **_AS_PART, forceinline=True)(function))


def entry(function: Function) -> Function:
    """A compiled function that Python calls, cached on disk."""
    dispatcher = numba.njit(**_OPTIONS, pipeline_class=EntryCompiler)(function)
    try:
        dispatcher._cache = _SourceCache(function)
    except RuntimeError:
        uncached.append(function.__qualname__)
    return cast(Function, dispatcher)


class _SourceCache(FunctionCache):
    """Numba watches only a function's own file, so it would keep the old code of a changed callee.

    What is cached beside the source serves everybody, whichever folder they write to themselves. Only those
    who could change the source can change it, so root may load it too.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._name = function.__qualname__
        stamp = self._cache_file._source_stamp = source_digest(function.__code__.co_filename)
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


@cache
def source_digest(filename: str) -> str:
    """A hash of a source file and of the modules of ours that it imports, directly or not."""
    sources: dict[str, str] = {}
    waiting = [filename]
    while waiting:
        path = waiting.pop()
        if path not in sources:
            sources[path] = Path(path).read_text(encoding="utf-8")
            waiting += _imported_files(sources[path])
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()


def _imported_files(source: str) -> list[str]:
    code = _COMMENT.sub("", source)
    files = [_source_of(module, "") for module in _PLAIN_IMPORT.findall(code)]
    for module, names in _FROM_IMPORT.findall(code):
        imported = filter(None, map(str.split, names.strip("()").split(",")))
        files += [_source_of(module, name) for name, *_ in imported]
    return files


@cache
def _source_of(module: str, name: str) -> str:
    """The file of `module.name` if that is a module, and otherwise of `module`."""
    spec = _find(module)
    if spec and spec.submodule_search_locations and name:
        spec = _find(f"{module}.{name}") or spec
    return spec.origin if spec and spec.origin else __file__
