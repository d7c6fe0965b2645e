"""A compiled reader for rows of short decimal numbers, which is what most logs hold."""

from collections.abc import Sequence

import numpy as np

from arraynav.kernels import kernel

_POWERS = np.array([float(10**k) for k in range(23)])
"""Those that a float holds exactly. One of them and an exact integer give the correctly rounded number."""
_EXACT = 2**53
_NEWLINE, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _E, _CAPITAL_E = b"\n +-.09eE"


def plain_rows(text: str, rows: int, delimiter: str, width: int, columns: Sequence[int]) -> np.ndarray | None:
    """(rows, K) as `float` would give them; None unless all rows have `width` cells and these are plain."""
    wanted = np.zeros(width, np.bool_)
    wanted[list(columns)] = True
    values = np.empty((rows, int(wanted.sum())))
    arguments = np.frombuffer(f"{text}\n".encode(errors="replace"), np.uint8), ord(delimiter), wanted, values
    if not kernel(_read, *arguments)(*arguments):
        return None
    return values.take(np.cumsum(wanted)[list(columns)] - 1, axis=1)


def _read(data: np.ndarray, delimiter: int, wanted: np.ndarray, values: np.ndarray) -> bool:
    """`data` ends with a newline, at which every inner loop stops."""
    at = 0
    for row in range(len(values)):
        place = 0
        if at == len(data):
            return False
        for column in range(len(wanted)):
            if wanted[column]:
                while data[at] == _SPACE:
                    at += 1
                negative = data[at] == _MINUS
                at += negative or data[at] == _PLUS
                whole = digits = power = 0
                pointed = False
                while _ZERO <= data[at] <= _NINE or (data[at] == _POINT and not pointed):
                    if data[at] == _POINT:
                        pointed = True
                    else:
                        whole, digits, power = 10 * whole + data[at] - _ZERO, digits + 1, power - pointed
                        if whole > _EXACT:
                            return False
                    at += 1
                if data[at] == _E or data[at] == _CAPITAL_E:
                    sign = -1 if data[at + 1] == _MINUS else 1
                    at += 2 if sign < 0 or data[at + 1] == _PLUS else 1
                    exponent, first = 0, at
                    while _ZERO <= data[at] <= _NINE and at < first + 3:
                        exponent, at = 10 * exponent + data[at] - _ZERO, at + 1
                    if at == first:
                        return False
                    power += sign * exponent
                if not digits or not -len(_POWERS) < power < len(_POWERS):
                    return False
                size = whole / _POWERS[-power] if power < 0 else whole * _POWERS[power]
                values[row, place] = -size if negative else size
                place += 1
            else:
                while data[at] != delimiter and data[at] != _NEWLINE:
                    at += 1
            if data[at] != (delimiter if column < len(wanted) - 1 else _NEWLINE):
                return False
            at += 1
    return at == len(data)
