import numpy as np
import pytest

from arraynav.tools.export.text_rows import text_rows


@pytest.mark.parametrize("in_seconds", [True, False])
def test_the_bytes_are_those_that_python_writes(in_seconds):
    random = np.random.default_rng(0)
    tens = 10.0 ** np.arange(-10, 16)
    edges = [tens * (1 + k * 1e-15) for k in range(-60, 61)] + [
        np.nextafter(tens, 0),
        np.nextafter(tens, 1e99),
    ]
    ties = random.integers(10**12, 10**13, 2000) + random.integers(0, 4, 2000) / 4
    spread = random.normal(size=60_000) * 10.0 ** random.integers(-9, 14, 60_000)
    odd = [0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, 1e300, 4112.0, 0.5]
    values = np.concatenate([*edges, ties, spread, spread.round(3), odd])
    values = np.column_stack([values, -values])
    times = random.integers(0, 2**63 - 1, len(values)) >> random.integers(0, 64, len(values))
    times[-1] = -5
    stamps = [f"{ns // 10**9}.{ns % 10**9:09d}" if in_seconds else ns for ns in times.tolist()]
    expected = [f"{stamp} {a:.14g} {b:.14g}\n" for stamp, (a, b) in zip(stamps, values.tolist(), strict=True)]
    written = text_rows(times, values, " ", in_seconds).decode().splitlines(keepends=True)
    assert [pair for pair in zip(written, expected, strict=True) if pair[0] != pair[1]][:3] == []
