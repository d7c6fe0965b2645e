"""Progress bars for long work, on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str, total: float | None, unit: str = "it") -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar by an amount."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    try:
        from tqdm import tqdm
    except ModuleNotFoundError:
        print(f"{label}... (`pip install tqdm` for a progress bar)", file=sys.stderr)
        yield lambda amount: None
        return
    with tqdm(desc=label, total=total, unit=unit, unit_scale=unit == "B", leave=False, delay=0.3) as bar:
        yield bar.update
