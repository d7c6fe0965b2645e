"""The compiler's short cuts change no result, and leave numba as it was."""

import gc
import math
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import numpy as np
import pytest

from arraynav.code_cache import OWN_CACHE_ONLY
from arraynav.fusion.maths import jit
from arraynav.fusion.maths.linking import EntryCompiler
from arraynav.fusion.maths.numba_version import HIGHEST, LOWEST, check_numba


@jit.compiled
def leaf(x, k):
    return max(x, 0.0) ** k + math.sin(x)


@jit.compiled
def left(x):
    return leaf(x, 2) + leaf(x, 0.5)


@jit.compiled
def right(x):
    return left(x) * leaf(-x, 3)


def whole(values):
    total = 0.0
    for i in range(len(values)):
        total += right(values[i]) - left(values[i])
    return total


def test_parts_that_are_shared_and_nested_are_linked_into_each_entry_point_and_hidden_there():
    values, before = np.linspace(-2, 2, 9), numba.types.Record.__repr__
    for _ in range(2):
        linked = numba.njit(**jit._OPTIONS, pipeline_class=EntryCompiler)(whole)
        assert linked(values) == pytest.approx(whole(values), rel=1e-12)
        (code,) = linked.inspect_llvm().values()
        assert not re.search(r"(?m)^(declare|define (?!internal)).*(leaf|left|right)", code)
    assert gc.isenabled() and numba.types.Record.__repr__ is before
    assert numba.njit(lambda a: (2 * a + 1).sum())(values) == pytest.approx(9)


PROGRAM = """
from arraynav.compiling import announced_compiling
from arraynav.fusion.maths.jit import entry

@entry
def double(x):
    return 2 * x

with announced_compiling(0.01):
    print(double(4))
"""


def test_the_cache_beside_the_source_serves_all_and_compiling_is_announced(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    plain = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def said(**env):
        words = [sys.executable, tmp_path / "program.py"]
        done = subprocess.run(words, env=plain | env, capture_output=True, text=True)
        assert done.stdout == "8\n", done.stderr
        return done.stderr

    first, *later = said().splitlines()
    assert "compiling, once" in first and later and all("still compiling" in line for line in later)
    own = {"NUMBA_CACHE_DIR": str(tmp_path / "own")}
    assert said(**own) == "" and not list(tmp_path.glob("own/**/*.nbc"))
    assert said(NUMBA_CACHE_DIR=str(tmp_path / "cold"), **{OWN_CACHE_ONLY: "1"})
    (shared,) = tmp_path.glob("__pycache__/*.nbc")
    shared.write_bytes(b"damaged")
    assert said(**own) and said(**own) == "" and shared.read_bytes() == b"damaged"


def test_the_bounds_on_numba_are_those_of_the_package():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    (stated,) = (line for line in project["dependencies"] if line.startswith("numba"))
    check_numba(f"0.{LOWEST[1]}.0")
    check_numba(f"0.{HIGHEST[1]}.9rc1")
    for version in (f"0.{LOWEST[1] - 1}.0", f"0.{HIGHEST[1] + 1}.0", "1.0.0"):
        with pytest.raises(ImportError, match=re.escape(f"pip install '{stated}'")):
            check_numba(version)


def test_a_command_names_a_numba_that_does_not_fit():
    code = (
        "import numba; numba.__version__ = '0.99.0'; from arraynav.cli.main import main; exit(main(['soak']))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.startswith("arraynav: numba 0.99.0 does not fit")
