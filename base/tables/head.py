"""Where a table starts in a text file, and how its cells and numbers are written."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, repeat
from typing import NamedTuple

MAX_PREAMBLE = 100
"""Lines of titles and comments before the first row."""
MAX_COLUMNS = 4096
_SAMPLE_ROWS = 20
"""Enough to outvote a few damaged ones."""

# The comma comes late, since it may be a decimal mark in a file with any other delimiter.
_DELIMITERS = "\t;|, "
_NUMBER = re.compile(
    r"[-+\u2212]?(\d[\d.,'\u00a0\u202f]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf(inity)?)", re.IGNORECASE
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|-|[mu\u00b5n]?s|sec|m?g|[kcm]?m|ft|rad|deg|dps|\u00b0?c|.+/s.{0,3}", re.IGNORECASE
)
_SURE_UNIT = re.compile(
    r"[(\[]?(m?g|m?dps|no_?units?|counts?|lsb|(m|m?deg|degrees?|rad|\u00b0)/\(?s(ec)?[\^*/s2\u00b2]*\)?)[)\]]?\*?",
    re.IGNORECASE,
)
_TERMINAL_STAMP = re.compile(r"(\d\d:\d\d:\d\d[.:]\d+) -?> |\[(?:[-\d]+ )?(\d\d:\d\d:\d\d[.:]\d+)\] ")
_DECIMAL = {
    ".": re.compile(r"[-+\u2212]?\d*\.\d+(e.+)?", re.I),
    ",": re.compile(r"[-+\u2212]?\d*,\d+(e.+)?", re.I),
}
_MAY_BE_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")

_Line = tuple[int, list[str]]


class Head(NamedTuple):
    delimiter: str
    names: list[str]
    width: int
    line: int
    """The header's, or else the first row's, counted from 1."""
    rows_from: int
    """How many lines come before the first row."""
    header_rows: Sequence[str]
    decimal_mark: str
    """Empty until a number shows it."""
    rows: int = 0
    """How many of the first lines are rows of numbers."""
    usual_cells: int = 0
    """How many cells most of those have."""


def plain_name(name: str) -> str:
    """A header without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\ufeff\u00a0\x1a')


def is_comment(line: str) -> bool:
    """A spreadsheet's error, such as #VALUE!, is a cell and no comment."""
    return bool(re.match(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A|#*[,;\t]\s*[-\d]))", line))


def has_terminal_stamps(lines: Sequence[str]) -> bool:
    """Whether a serial monitor has put the time of day before most lines, as "12:00:01.123 -> "."""
    filled = [line for line in lines[:MAX_PREAMBLE] if not is_blank(line)]
    return 2 * sum(bool(_TERMINAL_STAMP.match(line)) for line in filled) > len(filled)


def with_stamp_last(line: str) -> str:
    """A terminal's stamp as a last cell, so that the board's own columns keep their places."""
    if not (found := _TERMINAL_STAMP.match(line)):
        return line
    rest = line[found.end() :].rstrip(" ")
    delimiter = next((own for own in _DELIMITERS if own in rest), "")
    is_header = not any(map(_NUMBER.fullmatch, re.split(f"[{_DELIMITERS}]+", rest)))
    return f"{rest}{delimiter}{'host_time' if is_header else found[1] or found[2]}" if delimiter else rest


def cells_of(line: str, delimiter: str, following: Iterable[str] = ()) -> list[str]:
    """A row's cells, trimmed. An open quotation takes lines from `following`, or raises csv.Error."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        cells = line.split() if delimiter == " " else line.split(delimiter)
        if line.isascii():
            return list(map(str.strip, cells))
    else:
        ended: list[bool] = []
        lines = chain([line], following, iter(lambda: ended.append(True), None))
        cells = next(csv.reader((f"{text}\n" for text in lines), delimiter=delimiter, skipinitialspace=True))
        if ended:
            raise csv.Error("open quotation")
    return [cell.replace("\u200b", "").strip("\ufeff").strip() for cell in cells]


def find_head(lines: Sequence[str]) -> Head | None:
    """Read the first lines with each delimiter, and keep the reading that gives the best table."""
    heads = [head for delimiter in _DELIMITERS if (head := _head_with(lines, delimiter))]
    # A stray line may split by a delimiter that the table does not use.
    heads = [head for head in heads if 4 * head.rows >= max(other.rows for other in heads)]
    # Spaces also stand inside names and after commas, so they part cells only when nothing else does.
    heads = [head for head in heads if head.delimiter != " " and head.rows_from < len(lines)] or heads
    return max(heads, key=lambda head: (head.rows_from < len(lines), bool(head.names)), default=None)


def _head_with(lines: Sequence[str], delimiter: str) -> Head | None:
    above: list[_Line] = []
    rows: list[_Line] = []
    for index, line in enumerate(lines[: MAX_PREAMBLE + _SAMPLE_ROWS]):
        if len(rows) == _SAMPLE_ROWS or (index == MAX_PREAMBLE and not rows):
            break
        if delimiter != " " and delimiter not in line:
            continue
        cells = _cells_or_none(line.lstrip("\ufeff#% "), delimiter)
        if _filled(cells) >= 2:
            (rows if _is_row(cells) and not is_comment(line) else above).append((index, cells))
    if rows:
        return _head(lines, delimiter, above, rows)
    if (
        above
        and len(lines) <= MAX_PREAMBLE
        and sum(not is_blank(line) for line in lines[above[-1][0] :]) == 1
    ):
        # No row of numbers: either a header alone, or one whose rows the reader will find fault with.
        index, names = max(above, key=lambda row: len(row[1]))
        rest = len(lines) if index == above[-1][0] else index + 1
        return Head(delimiter, names, len(names), index + 1, rest, [lines[index]], "")
    return None


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _is_row(cells: Sequence[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers >= 2 and 4 * numbers >= _filled(cells)


def _head(lines: Sequence[str], delimiter: str, texts: list[_Line], rows: list[_Line]) -> Head:
    # The first line of numbers may be cut, or be a message: the table is as wide as most of its rows.
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    start, row = next(row for row in rows if len(row[1]) == width)
    sample = [
        cell for line in lines[start : start + MAX_PREAMBLE] for cell in _cells_or_none(line, delimiter)
    ]
    mark = _decimal_mark(sample[:20000], delimiter)
    first = rows[0][0]
    bare = Head(delimiter, [], width, first + 1, first, [], mark, len(rows), width)
    # A title or a message fills few of the table's cells.
    above = [text for text in texts if text[0] < start and 2 * _filled(text[1]) >= _filled(row) - 1]
    if not above:
        return bare
    header = len(above) - 1
    if len(above[header][1]) < _filled(row) - 1:
        header = max((k for k, text in enumerate(above) if len(text[1]) == width), default=header)
    while header > 0 and _continues(above[header - 1][1], above[header][1]):
        header -= 1
    index, names = above[header]
    if lines[index].lstrip().startswith(("#", "//")) and len(names) != width and delimiter == " ":
        return bare
    header_rows = [lines[index].strip("\ufeff")]
    for below in range(index + 1, start):
        cells = _cells_or_none(lines[below].lstrip("#% "), delimiter)
        if is_blank(lines[below]):
            continue
        if _are_formats(cells):
            names = [f"{name}_{form}" for name, form in zip(names, chain(cells, repeat("")), strict=False)]
        elif _are_units(cells):
            pairs = zip(names, chain((unit.strip("()[]-") for unit in cells), repeat("")), strict=False)
            names = [f"{name} ({unit})" if unit and name[-1:] not in ")]" else name for name, unit in pairs]
        else:
            break
        header_rows.append(lines[below])
    return bare._replace(
        names=names, width=len(names), line=index + 1, rows_from=index + 1, header_rows=header_rows
    )


def _continues(upper: list[str], lower: list[str]) -> bool:
    """Whether `lower` is no header, but the units or a faulty first row of the header `upper`."""
    if _sure_units(lower) and _filled(upper) >= _filled(lower) - 1:
        return True
    if len(upper) != len(lower) or not all(upper[1:-1]):
        return False
    return _are_units(lower) or _are_formats(lower) or any(map(_NUMBER.fullmatch, lower))


def _are_units(cells: Sequence[str]) -> bool:
    """All of them look like units, or enough of them are surely units: a logger may have odd ones too."""
    filled = [cell for cell in cells if cell]
    return bool(filled) and (_sure_units(filled) or all(map(_UNIT.fullmatch, filled)))


def _sure_units(cells: Sequence[str]) -> bool:
    """Whether a triad's worth of them can be nothing else."""
    return sum(bool(_SURE_UNIT.fullmatch(cell)) for cell in cells) >= 3


def _are_formats(cells: Sequence[str]) -> bool:
    """Shimmer's older exports say in a row of its own which columns are calibrated."""
    return {cell.upper() for cell in cells} - {""} in ({"CAL"}, {"RAW"}, {"CAL", "RAW"}, {"CAL", "UNCAL"})


def _cells_or_none(line: str, delimiter: str) -> list[str]:
    try:
        return cells_of(line, delimiter, ['"'])  # That closes a cell that goes on in the next line.
    except csv.Error:
        return []


def _decimal_mark(cells: Sequence[str], delimiter: str) -> str:
    """The mark of the numbers that cannot be grouped thousands; failing those, of any number."""
    for sure in ([cell for cell in cells if not _MAY_BE_GROUPED.fullmatch(cell)], cells):
        counts = {
            mark: sum(1 for cell in sure if mark in cell and form.fullmatch(cell))
            for mark, form in _DECIMAL.items()
        }
        mark = max(counts, key=lambda mark: counts[mark])
        if counts[mark] and not (sure is cells and mark == delimiter):
            return mark
    return ""
