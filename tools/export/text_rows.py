"""Rows of a time and numbers as text, compiled, and to the byte as Python would write them."""

import math

import numpy as np

from arraynav.kernels import kernel

_DIGITS = 14
_POWERS = np.array([float(10**k) for k in range(23)])  # all that a float holds exactly
_TENS = np.array([10**k for k in range(19)])
_LEAST, _MOST = 10 ** (_DIGITS - 1), 10**_DIGITS
_WIDEST = 24  # bytes of a time, or of a number and its separator
_SPLIT = 2.0**27 + 1.0
_NEWLINE, _MINUS, _POINT, _ZERO, _E = b"\n-.0e"


def text_rows(time_ns: np.ndarray, values: np.ndarray, separator: str, in_seconds: bool) -> bytes:
    """Each value as "%.14g". Times stay integers, because a float would round a Unix time's nanoseconds."""
    times, values = np.array(time_ns, np.int64), np.array(values, float, order="C")
    form = ("%d.%09d" if in_seconds else "%d") + f"{separator}%.{_DIGITS}g" * values.shape[1] + "\n"
    out = np.empty(len(times) * _WIDEST * (values.shape[1] + 1), np.uint8)
    fixed = times, values, ord(separator), 9 * in_seconds, out
    write, parts, row = kernel(_write, *fixed, 0), [], 0
    while row < len(times):
        row, size = write(*fixed, row)
        parts.append(out[:size].tobytes())
        if row < len(times):
            stamp = divmod(times.item(row), 10**9) if in_seconds else [times.item(row)]
            parts.append((form % (*stamp, *values[row].tolist())).encode())
            row += 1
    return b"".join(parts)


def _write(
    times: np.ndarray, values: np.ndarray, separator: int, decimals: int, out: np.ndarray, first: int
) -> tuple[int, int]:
    """Returns the row at which it stopped, and the bytes before that. Rare numbers are left to Python."""
    at = 0
    for row in range(first, len(times)):
        start = at
        for column in range(-1, values.shape[1]):
            # A cell is an integer, `places` of whose digits follow the point, and perhaps an exponent.
            number, places, exponent = times[row], decimals, 0
            if column >= 0:
                value = values[row, column]
                x = abs(value)
                if not (x == 0.0 or 1e-8 < x < 1e13):
                    return row, start
                out[at], out[at + 1] = separator, _MINUS
                at += 2 if math.copysign(1.0, value) < 0.0 else 1
                places = 0 if x == 0.0 else 1
                while 0.0 < x * _POWERS[places] < _LEAST:
                    places += 1
                # Dekker's product: x * power is exactly high + low.
                power = _POWERS[places]
                high = x * power
                a, b = _SPLIT * x - (_SPLIT * x - x), _SPLIT * power - (_SPLIT * power - power)
                low = ((a * b - high) + a * (power - b) + (x - a) * b) + (x - a) * (power - b)
                number = np.int64(high)
                past_half = high - number - 0.5
                number += past_half > -low or (past_half == -low and number % 2 == 1)
                if number == _MOST:
                    number, places = _LEAST, places - 1
                if places > _DIGITS + 3:
                    exponent, places = places - _DIGITS + 1, _DIGITS - 1
                while places and number % 10 == 0:
                    number, places = number // 10, places - 1
            elif number < 0:
                return row, start
            count = places + 1
            while count < len(_TENS) and number >= _TENS[count]:
                count += 1
            at += count + (places > 0)
            rest, back = np.uint64(number), at - 1
            for digit in range(count):
                if digit == places and places:
                    out[back], back = _POINT, back - 1
                out[back], back, rest = (
                    np.uint64(_ZERO) + rest % np.uint64(10),
                    back - 1,
                    rest // np.uint64(10),
                )
            if exponent:
                out[at], out[at + 1], out[at + 2], out[at + 3] = _E, _MINUS, _ZERO, _ZERO + exponent
                at += 4
        out[at] = _NEWLINE
        at += 1
    return len(times), at
