"""How code is compiled, and when its cache is stale."""

import hashlib
import importlib.util
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from arraynav.code_cache import attach_cache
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


def compiled(function: Function) -> Function:
    """Compiled into its compiled callers. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(**_OPTIONS, **_AS_PART)(function))


def inlined(function: Function) -> Function:
    """`compiled`, and copied into each caller. A loop over rows needs their numbers to be vectorised."""
    return cast(Function, register_jitable(**_OPTIONS, **_AS_PART, forceinline=True)(function))


def entry(function: Function) -> Function:
    """A compiled function that Python calls, cached on disk."""
    dispatcher = numba.njit(**_OPTIONS, pipeline_class=EntryCompiler)(function)
    # numba watches only a function's own file, so it would keep the old code of a changed callee.
    attach_cache(dispatcher, source_digest(function.__code__.co_filename))
    return cast(Function, dispatcher)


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
