"""Tables of numbers as people and spreadsheets save them: the one CSV reader, in bounded memory."""

import csv
import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Self

import numpy as np

from arraynav.errors import InputError
from arraynav.tables.cells import AmbiguousCell, BadCell, Cells
from arraynav.tables.head import (
    MAX_COLUMNS,
    MAX_PREAMBLE,
    Head,
    cells_of,
    find_head,
    has_terminal_stamps,
    is_blank,
    is_comment,
    plain_name,
    with_stamp_last,
)
from arraynav.text import MAX_LINE_CHARACTERS, open_text

_BLOCK_CHARACTERS = 1 << 18
_WORTH_COMPILING = _BLOCK_CHARACTERS // 4
_WITH_UNIT = re.compile(r"(.*)[(\[](.+)[)\]]")
_SPELLINGS = {
    "s": ("sec", "seconds"),
    "m": ("metres", "meters"),
    "m/s": ("m/sec", "mps"),
    "m/s2": ("m/s/s",),
    "rad/s": ("rad/sec",),
    "deg": ("degrees", "\u00b0"),
    "uT": ("\u00b5T", "microtesla"),
}
_PEEKED_ROWS = 200
_RAGGED = 0.05
"""If this share of the first rows is short, the logger leaves cells out on purpose."""
_QUOTED_LINES = 20
"""In a damaged file, a quotation that is still open after this many lines is a stray mark."""
_PATIENCE = 10_000
"""Bad lines after which a file that is mostly bad is refused without reading on."""

log = logging.getLogger(__name__)

_Block = tuple[np.ndarray, list[str], np.ndarray]


class RowError(InputError):
    """A fault that spoils one row only."""


@dataclass
class Skipped:
    """The lines of a logger's file that were left out."""

    count: int = 0
    first: str = ""
    """The place and the fault of one of the first."""

    def add(self, message: str, count: int = 1) -> None:
        self.count += count
        self.first = self.first or message

    def refuse_if_most(self, kept: int, ended: bool) -> None:
        if self.count > kept and (ended or self.count >= _PATIENCE):
            raise InputError(f"{self.first}; {self.count} of {self.count + kept} lines cannot be used")


class Table:
    """A CSV file, read once from top to bottom. An empty cell reads as NaN.

    It may have any encoding that `arraynav.text` knows; commas, semicolons, tabs, bars or spaces between
    cells; decimal commas; quotes; and titles, comments and blank rows. Without a header, `names` is empty.
    A line that is no row is refused, or, given `skipped`, left out and noted there.
    """

    def __init__(self, path: Path, skipped: Skipped | None = None) -> None:
        self.path, self._skipped = path, skipped
        self._file = open_text(path, noisy=skipped is not None)
        try:
            self._rest, self._lines_read, self._ended = "", 0, False
            self._stamped = False
            self._first = self._next_lines()
            if skipped is not None and has_terminal_stamps(self._first):
                self._stamped, self._first = True, list(map(with_stamp_last, self._first))
            while len(self._first) < 2 * MAX_PREAMBLE and not self._ended and self.position < 16 << 20:
                self._first += self._next_lines()
            self._head = self._find_head()
        except BaseException:
            self._file.close()
            raise
        self.names = self._head.names
        self.width = self._head.width
        self.header_line = self._head.line
        self.preamble = self._first[: self.header_line - 1]
        """The lines above the header."""
        self._cells = Cells(self._head.decimal_mark, self._head.delimiter)
        self._least_cells = self._last_cells = 0
        self._peeked: list[tuple[int, list[str]]] | None = None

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

    def peek(self, column: int) -> list[str]:
        """A column's cells in the first rows. It leaves them to be read."""
        return [cells[column] for _, cells in self._first_rows() if column < len(cells)]

    def peek_numbers(self, column: int) -> np.ndarray:
        """The same as numbers, with NaN for any other cell, and for one too large to be a count or a time."""
        numbers = []
        for cell in self.peek(column):
            try:
                numbers.append(self._number(0, column, cell))
            except InputError:
                numbers.append(math.nan)
        return np.where(np.abs(numbers) < 2.0**64, numbers, math.nan)

    def blocks(self, columns: Sequence[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Line numbers (M,) and the values (M, K) of these columns."""
        return ((lines, values) for lines, _, values in self._blocks(list(columns), None))

    def timed_blocks(
        self, time_column: int, unit_ns: float, columns: Sequence[int]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Like `blocks`, with exact nanoseconds (M,) in between: a float would round a Unix time."""
        unit = Decimal(repr(unit_ns))
        for lines, stamps, values in self._blocks(list(columns), time_column):
            times, kept = self._cells.plain_times(stamps, unit_ns)
            for row in np.flatnonzero(~kept).tolist():
                try:
                    times[row] = self._cells.nanoseconds(stamps[row], unit)
                    kept[row] = True
                except BadCell as fault:
                    self._skip(self._bad_cell(lines[row], time_column, stamps[row], fault))
            if kept.any():
                yield lines[kept], times[kept], values[kept]

    def _skip(self, error: InputError) -> None:
        if self._skipped is None or not isinstance(error, RowError):
            raise error
        self._skipped.add(str(error))
        self._skipped.refuse_if_most(self._lines_read - self._skipped.count, ended=False)

    def _fault(self, line: int, cause: str) -> RowError:
        return RowError(str(self.error(line, cause)))

    def _first_rows(self) -> list[tuple[int, list[str]]]:
        if self._peeked is None:
            start, skipped, self._skipped = self._head.rows_from, self._skipped, Skipped()
            rows = list(self._rows(self._first[start : start + _PEEKED_ROWS], start + 1))
            self._peeked = [row for row in rows if self._head.usual_cells <= len(row[1])]
            if len(self._peeked) > (1 - _RAGGED) * len(rows) and len(rows) * _RAGGED >= 1:
                filled = (max(k for k, cell in enumerate(["-", *cells]) if cell) for _, cells in self._peeked)
                self._least_cells = min(filled)
            self._skipped = skipped
        return self._peeked

    def _starts_cut(self, line: str) -> bool:
        """Whether the first row has lost its beginning, as when a terminal is opened on a running board."""
        if self._head.names or '"' in line:
            return False
        cells = cells_of(line, self._head.delimiter)
        if len(cells) != self._head.usual_cells:
            return len(cells) < self._head.usual_cells
        # What is left of a number has fewer decimals than all the numbers under it, or no whole part.
        forms = [re.sub(r"^[-+]?\d+(?=[.,])", "W", cell) for cell in [cells[0], *self.peek(0)[1:]]]
        own, *others = (re.sub(r"\d", "0", form) for form in forms)
        uniform = len(others) > 1 and len(set(others)) == 1 and others[0].startswith("W")
        return uniform and not own.startswith("W") and cells[0] != "0"

    def _find_head(self) -> Head:
        if all(map(is_blank, self._first)):
            raise InputError(f"{self.path} is empty")
        head = find_head(self._first)
        if head is None:
            # The first line may be a header, so the second shows best what is wrong.
            filled = [(n, line) for n, line in enumerate(self._first, 1) if not is_blank(line)]
            number, line = filled[:2][-1]
            raise InputError(
                f"{self.path} is not a table: none of its first {MAX_PREAMBLE} lines has two cells that are "
                f"plain numbers. Line {number} is {line.strip()[:60]!r}"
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
        return list(map(with_stamp_last, lines)) if self._stamped else lines

    def _blocks(self, columns: list[int], time_column: int | None) -> Iterator[_Block]:
        lines = self._first[self._head.rows_from :]
        if self._skipped is not None and self._first_rows() and self._starts_cut(lines[0]):
            self._skip(self._fault(self._head.rows_from + 1, "its beginning is cut off"))
            del lines[0]
        self._first = []
        while True:
            # A quoted cell may hold line breaks, so a block must not end inside one.
            if "".join(lines).count('"') % 2 and not self._ended:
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
        """A block of plain rows, all at once; None if the block is anything else."""
        delimiter, text = self._head.delimiter, "\n".join(lines).rstrip("\n")
        if not (self._cells.mark and text) or delimiter == " " or '"' in text or "#" in text:
            return None
        if self._cells.mark == ",":
            if "." in text or delimiter == ",":
                return None
            text = text.replace(",", ".")
        rows = text.split("\n")
        values = self._values(text, rows, columns)
        if values is None:
            return None
        stamps = [] if time is None else [row.split(delimiter, time + 1)[time] for row in rows]
        if self._cells.mark == ",":
            stamps = [stamp.replace(".", ",") for stamp in stamps]
        return np.arange(first, first + len(rows)), stamps, values

    def _values(self, text: str, rows: list[str], columns: list[int]) -> np.ndarray | None:
        delimiter = self._head.delimiter
        if len(text) > _WORTH_COMPILING and max(columns, default=self.width) < self.width:
            from arraynav.tables.plain_rows import plain_rows  # It loads the compiler.

            if (values := plain_rows(text, len(rows), delimiter, self.width, columns)) is not None:
                return values
        if any(row.count(delimiter) != self.width - 1 for row in rows):
            return None
        try:
            return np.loadtxt(rows, delimiter=delimiter, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None

    def _carefully(self, lines: list[str], first: int, columns: list[int], time: int | None) -> _Block:
        numbers, stamps, rows = [], [], []
        last = max(*columns, time or 0)
        for line, cells in self._rows(lines, first):
            try:
                if len(cells) < self.width and self._ended and line == self._lines_read:
                    if last >= len(cells) - 1:
                        if self._skipped is not None:
                            raise self._fault(line, "the last row is cut short")
                        log.warning(
                            "%s, line %d: the last row is cut short, and is left out", self.path, line
                        )
                        break
                elif len(cells) <= last or any(cells[self.width :]) or self._is_cut(len(cells)):
                    raise self._miscounted(line, len(cells))
                rows.append([self._number(line, column, cells[column]) for column in columns])
            except RowError as error:
                self._skip(error)
                continue
            numbers.append(line)
            if time is not None:
                stamps.append(cells[time])
        return np.array(numbers, np.int64), stamps, np.array(rows, float).reshape(-1, len(columns))

    def _is_cut(self, cells: int) -> bool:
        """In a logger's file whose rows are all as long, one that is shorter has lost some part."""
        if self._skipped is None:
            return False
        repeated, self._last_cells = cells == self._last_cells, cells
        return cells < self._least_cells and not repeated

    def _miscounted(self, line: int, cells: int) -> RowError:
        hint = "; are its decimal commas unquoted?" * (self._head.delimiter == "," and cells > self.width)
        return self._fault(line, f"{cells} cell{'s' * (cells > 1)}, where the table has {self.width}{hint}")

    def _rows(self, lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        index = 0
        while index < len(lines):
            line, number = lines[index], first + index
            index += 1
            if is_blank(line) or is_comment(line) or line.strip("\ufeff") in self._head.header_rows:
                continue  # Joined files repeat their header.
            reach = len(lines) if self._skipped is None else min(len(lines), index + _QUOTED_LINES)
            following = iter(range(index, reach))
            try:
                cells = cells_of(line, self._head.delimiter, map(lines.__getitem__, following))
                after = next(following, reach)
                if after > index and self._skipped is not None and len(cells) < self._head.usual_cells:
                    raise csv.Error
            except csv.Error:
                self._skip(self._fault(number, "a quotation mark is never closed"))
                continue
            index = after
            yield number, cells

    def _number(self, line: int, column: int, cell: str) -> float:
        try:
            return self._cells.number(cell)
        except BadCell as fault:
            raise self._bad_cell(line, column, cell, fault) from None

    def _bad_cell(self, line: int, column: int, cell: str, fault: BadCell) -> InputError:
        cause = f"{cell[:40]!r} in {self.label(column)} {fault}"
        return self.error(line, cause) if isinstance(fault, AmbiguousCell) else self._fault(line, cause)
