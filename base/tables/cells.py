"""A table's cells as numbers and times. One file has one decimal mark."""

import math
import re
from decimal import Decimal, DecimalException

import numpy as np

from arraynav.tables.times import written_time

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+\.\d*|[-+]?[1-9]\d{0,2}(,\d{3}){2,}"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,\d*|[-+]?[1-9]\d{0,2}(\.\d{3}){2,}"),
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d*)?")
_MARK_NAMES = {".": "point", ",": "comma"}
_LATEST_NS = 2**62
_EXACT_NS = 1e14
"""Up to here a float holds a time to a thirtieth of a nanosecond."""


class BadCell(Exception):
    """Its text finishes a sentence that begins with the cell and its column."""


class AmbiguousCell(BadCell):
    """It could be either of two numbers, and so could others in the file."""


class Cells:
    def __init__(self, mark: str, delimiter: str) -> None:
        self.mark = mark
        """Empty until a number shows it."""
        self._delimiter = delimiter

    def number(self, cell: str) -> float:
        """NaN for an empty cell."""
        try:
            return float(self._plain(cell))
        except ValueError:
            if cell.lower() in _MISSING:
                return math.nan
            raise BadCell("is not a number") from None

    def nanoseconds(self, cell: str, unit_ns: Decimal) -> int:
        """Exactly: a float would round a Unix time."""
        try:
            simple = cell.replace(self.mark, "", 1).isdigit()
            exact = Decimal(cell.replace(",", ".") if simple else self._plain(cell)) * unit_ns
        except DecimalException:
            written = written_time(cell)
            exact = Decimal("nan" if written is None else written)
        if exact.is_nan():
            raise BadCell("is not a time")
        if abs(exact) >= _LATEST_NS:
            raise BadCell("is too large a time: is its unit right?")
        return round(exact)

    def plain_times(self, cells: list[str], unit_ns: float) -> tuple[np.ndarray, np.ndarray]:
        """Many at once: their nanoseconds, and which of them are exact. The rest need `nanoseconds`."""
        try:
            if self.mark != "." or "_" in "".join(cells):
                raise ValueError
            with np.errstate(over="ignore"):
                times = np.array(cells, float) * unit_ns
        except ValueError:
            return np.zeros(len(cells), np.int64), np.zeros(len(cells), bool)
        times = np.where(np.abs(times) < _EXACT_NS, times, 0.5)
        return np.rint(times).astype(np.int64), np.abs(times - np.rint(times)) < 0.25

    def _plain(self, cell: str) -> str:
        """The cell as Python writes numbers."""
        text = cell.replace("\u2212", "-").replace("_", "?")
        if _SPACED.fullmatch(text):
            text = re.sub(r"[^-+\d.,]", "", text)
        marks = [mark for mark in ".," if mark in text]
        if not marks or (marks == [self.mark] and text.count(self.mark) == 1):
            return text.replace(",", ".")
        for mark, grouped in _GROUPED.items():
            if self.mark in ("", mark) and grouped.fullmatch(text):
                self.mark = mark
                return re.sub(rf"[^-+\d{mark}]", "", text).replace(",", ".")
        if not re.fullmatch(r"[-+]?\d*[.,]\d*([eE][-+]?\d+)?", text):
            return text
        if self.mark:
            raise AmbiguousCell(f"is ambiguous, since other numbers have a decimal {_MARK_NAMES[self.mark]}")
        if marks == [self._delimiter] and _GROUPED["."].fullmatch(text + "."):
            raise AmbiguousCell("is ambiguous: save the file with decimal points and no grouping")
        self.mark = marks[0]
        return text.replace(",", ".")
