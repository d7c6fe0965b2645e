"""The releases of numba whose internals this folder knows. pyproject.toml has the same bounds."""

import re

LOWEST, HIGHEST = (0, 61), (0, 68)


def check_numba(version: str) -> None:
    """Raise ImportError, with the remedy, for any other release."""
    if not LOWEST <= tuple(map(int, re.findall(r"\d+", version)[:2])) <= HIGHEST:
        wanted = f"numba>={LOWEST[0]}.{LOWEST[1]},<{HIGHEST[0]}.{HIGHEST[1] + 1}"
        raise ImportError(
            f"numba {version} does not fit this release of arraynav: pip install '{wanted}'", name="numba"
        )
