"""What a study hands back, and the tools that studies share."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from arraynav.progress import progress

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass
class Outcome:
    figures: dict[str, Any]
    """Printed by `--json`."""
    tables: dict[str, list[list[object]]] = field(default_factory=dict)
    """Title to rows; the first row is the header."""
    plots: dict[str, Callable[[Any], None]] = field(default_factory=dict)
    """File stem to a function that draws on an empty matplotlib figure."""


def on_all_cores(work: Callable[[Job], Result], jobs: Sequence[Job], label: str) -> list[Result]:
    """`work` on every job, in order. The first runs here, so that the workers inherit compiled code."""
    with progress(label, len(jobs)) as advance:
        results = [work(jobs[0])]
        advance(1)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with ProcessPoolExecutor(cores, multiprocessing.get_context("fork")) as pool:
            for result in pool.map(work, jobs[1:]):
                results.append(result)
                advance(1)
    return results
