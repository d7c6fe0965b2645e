"""Tables of numbers as people and spreadsheets save them: the one CSV reader, in bounded memory."""

import csv
import logging
import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal, DecimalException
from pathlib import Path
from typing import Self

import numpy as np

from arraynav.errors import InputError
from arraynav.tables.head import (
    MAX_COLUMNS,
    MAX_PREAMBLE,
    Head,
    cells_of,
    find_head,
    is_blank,
    is_comment,
    plain_name,
)
from arraynav.text import MAX_LINE_CHARACTERS, open_text

_BLOCK_CHARACTERS = 1 << 18
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+\.\d*|[-+]?[1-9]\d{0,2}(,\d{3}){2,}"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,\d*|[-+]?[1-9]\d{0,2}(\.\d{3}){2,}"),
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d*)?")
_WITH_UNIT = re.compile(r"(.*)[(\[](.+)[)\]]")
_SPELLINGS = {"s": ("sec", "seconds"), "m": ("metres", "meters"), "m/s2": ("m/s/s",), "rad/s": ("rad/sec",)}
_MARK_NAMES = {".": "point", ",": "comma"}
_LATEST_NS = 2**62

log = logging.getLogger(__name__)

_Block = tuple[np.ndarray, list[str], np.ndarray]


class Table:
    """A CSV file, read once from top to bottom. An empty cell reads as NaN.

    It may have any encoding that `arraynav.text` knows; commas, semicolons, tabs, bars or spaces between
    cells; decimal commas; quotes; and titles, comments and blank rows. Without a header, `names` is empty.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open_text(path)
        try:
            self._rest, self._lines_read, self._ended = "", 0, False
            self._first = self._next_lines()
            while len(self._first) < 2 * MAX_PREAMBLE and not self._ended and self.position < 16 << 20:
                self._first += self._next_lines()
            self._head = self._find_head()
        except BaseException:
            self._file.close()
            raise
        self.names = self._head.names
        self.width = self._head.width
        self.header_line = self._head.line
        self._mark = self._head.decimal_mark

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    @property
    def position(self) -> int:
        """Bytes read so far; zero for a pipe."""
        return self._file.buffer.tell() if self._file.seekable() else 0

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def find(self, name: str) -> int | None:
        """The column with this header, whatever its letter case, spaces and punctuation."""
        found = [index for index, own in enumerate(self.names) if plain_name(own) == plain_name(name)]
        if len(found) > 1:
            found = [index for index in found if self.names[index] == name.strip()] or found
        if len(found) > 1:
            raise self.error(self.header_line, f"columns {found[0] + 1} and {found[1] + 1} are both {name!r}")
        return found[0] if found else None

    def find_in(self, name: str, unit: str) -> int | None:
        """Like `find`, but the header, or a row of units, may state the unit. Another unit is refused."""
        if (found := self.find(name)) is not None:
            return found
        for own in self.names:
            parts = _WITH_UNIT.fullmatch(own)
            if parts and plain_name(parts[1]) == plain_name(name):
                if plain_name(parts[2]) not in map(plain_name, (unit, *_SPELLINGS.get(unit, ()))):
                    raise self.error(self.header_line, f"column {own!r} must be in {unit}")
                return self.find(own)
        return None

    def label(self, column: int) -> str:
        """A column, as a message names it."""
        return f"column {self.names[column]!r}" if self.names else f"column {column + 1}"

    def blocks(self, columns: Sequence[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Line numbers (M,) and the values (M, K) of these columns."""
        return ((lines, values) for lines, _, values in self._blocks(list(columns), None))

    def timed_blocks(
        self, time_column: int, unit_ns: int, columns: Sequence[int]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Like `blocks`, with exact nanoseconds (M,) in between: a float would round a Unix time."""
        for lines, stamps, values in self._blocks(list(columns), time_column):
            pairs = zip(lines.tolist(), stamps, strict=True)
            times = [self._nanoseconds(line, time_column, stamp, unit_ns) for line, stamp in pairs]
            yield lines, np.array(times, np.int64), values

    def _find_head(self) -> Head:
        if all(map(is_blank, self._first)):
            raise InputError(f"{self.path} is empty")
        head = find_head(self._first)
        if head is None:
            raise InputError(
                f"{self.path} is not a table: its first {MAX_PREAMBLE} lines have no row of numbers"
            )
        if head.width > MAX_COLUMNS:
            raise self.error(head.line, f"{head.width} columns are more than the limit of {MAX_COLUMNS}")
        return head

    def _next_lines(self) -> list[str]:
        more = self._file.read(_BLOCK_CHARACTERS)
        *lines, self._rest = (self._rest + more).split("\n")
        if not more:
            self._ended = True
            lines, self._rest = [self._rest.rstrip("\x1a\0")], ""
        elif len(self._rest) > MAX_LINE_CHARACTERS:
            raise self.error(
                self._lines_read + 1, f"longer than the limit of {MAX_LINE_CHARACTERS} characters"
            )
        self._lines_read += len(lines)
        return lines

    def _blocks(self, columns: list[int], time_column: int | None) -> Iterator[_Block]:
        lines, self._first = self._first[self._head.rows_from :], []
        while True:
            # A quoted cell may hold line breaks, so a block must not end inside one.
            if sum(line.count('"') for line in lines) % 2 and not self._ended:
                lines += self._next_lines()
            first = self._lines_read - len(lines) + 1
            block = self._quickly(lines, first, columns, time_column)
            block = block or self._carefully(lines, first, columns, time_column)
            if len(block[0]):
                yield block
            if self._ended:
                return
            lines = self._next_lines()

    def _quickly(self, lines: list[str], first: int, columns: list[int], time: int | None) -> _Block | None:
        """Numpy's parser, for a block of plain rows; None if the block is anything else."""
        delimiter, text = self._head.delimiter, "\n".join(lines).rstrip("\n")
        if not (self._mark and text) or delimiter == " " or '"' in text or "#" in text:
            return None
        if self._mark == ",":
            if "." in text or delimiter == ",":
                return None
            text = text.replace(",", ".")
        rows = text.split("\n")
        if any(row.count(delimiter) != self.width - 1 for row in rows):
            return None
        try:
            values = np.loadtxt(rows, delimiter=delimiter, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None
        stamps = [] if time is None else [row.split(delimiter, time + 1)[time] for row in rows]
        if self._mark == ",":
            stamps = [stamp.replace(".", ",") for stamp in stamps]
        return np.arange(first, first + len(rows)), stamps, values

    def _carefully(self, lines: list[str], first: int, columns: list[int], time: int | None) -> _Block:
        numbers, stamps, rows = [], [], []
        for line, cells in self._rows(lines, first):
            if len(cells) < self.width and self._ended and line == self._lines_read:
                if max(*columns, time or 0) >= len(cells) - 1:
                    log.warning("%s, line %d: the last row is cut short, and is left out", self.path, line)
                    break
            elif len(cells) <= max(*columns, time or 0) or any(cells[self.width :]):
                hint = "; are its decimal commas unquoted?" * (
                    self._head.delimiter == "," and len(cells) > self.width
                )
                raise self.error(
                    line, f"{len(cells)} cell{'s' * (len(cells) > 1)}, where the table has {self.width}{hint}"
                )
            numbers.append(line)
            rows.append([self._number(line, column, cells[column]) for column in columns])
            if time is not None:
                stamps.append(cells[time])
        return np.array(numbers, np.int64), stamps, np.array(rows, float).reshape(-1, len(columns))

    def _rows(self, lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        numbered = enumerate(lines, first)
        for number, line in numbered:
            if is_blank(line) or is_comment(line):
                continue
            try:
                cells = cells_of(line, self._head.delimiter, (more for _, more in numbered))
            except csv.Error as error:
                raise self.error(number, "a quotation mark is never closed") from error
            if line.strip("\ufeff") not in self._head.header_rows:  # Joined files repeat their header.
                yield number, cells

    def _number(self, line: int, column: int, cell: str) -> float:
        try:
            return float(self._plain(line, column, cell))
        except ValueError:
            if cell.lower() in _MISSING:
                return math.nan
            raise self.error(line, f"{cell[:40]!r} in {self.label(column)} is not a number") from None

    def _plain(self, line: int, column: int, cell: str) -> str:
        """The cell as Python writes numbers. One file has one decimal mark."""
        text = cell.replace("\u2212", "-").replace("_", "?")
        if _SPACED.fullmatch(text):
            text = re.sub(r"[^-+\d.,]", "", text)
        marks = [mark for mark in ".," if mark in text]
        if not marks or (marks == [self._mark] and text.count(self._mark) == 1):
            return text.replace(",", ".")
        for mark, grouped in _GROUPED.items():
            if self._mark in ("", mark) and grouped.fullmatch(text):
                self._mark = mark
                return re.sub(rf"[^-+\d{mark}]", "", text).replace(",", ".")
        if not re.fullmatch(r"[-+]?\d*[.,]\d*([eE][-+]?\d+)?", text):
            return text
        place = f"{cell!r} in {self.label(column)}"
        if self._mark:
            other = _MARK_NAMES[self._mark]
            raise self.error(line, f"{place} is ambiguous, since other numbers have a decimal {other}")
        if marks == [self._head.delimiter] and _GROUPED["."].fullmatch(text + "."):
            raise self.error(line, f"{place} is ambiguous: save the file with decimal points and no grouping")
        self._mark = marks[0]
        return text.replace(",", ".")

    def _nanoseconds(self, line: int, column: int, cell: str, unit_ns: int) -> int:
        try:
            simple = cell.replace(self._mark, "", 1).isdigit()
            exact = Decimal(cell.replace(",", ".") if simple else self._plain(line, column, cell)) * unit_ns
            if abs(exact) < _LATEST_NS:
                return round(exact)
        except DecimalException:
            try:
                moment = datetime.fromisoformat(cell.strip())
            except ValueError:
                raise self.error(line, f"{cell[:40]!r} in {self.label(column)} is not a time") from None
            since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
            if abs(nanoseconds := since // timedelta(microseconds=1) * 1000) < _LATEST_NS:
                return nanoseconds
        raise self.error(
            line, f"{cell[:40]!r} in {self.label(column)} is too large a time: is its unit right?"
        )
