"""Sensor numbers as the configuration writes them."""

from collections.abc import Iterable


def format_numbers(numbers: Iterable[int]) -> str:
    """Rising runs, such as `3-6,27-30`."""
    given = set(numbers)
    firsts = sorted(number for number in given if number - 1 not in given)
    lasts = sorted(number for number in given if number + 1 not in given)
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
