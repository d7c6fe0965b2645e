"""The aiding sources of a simulation: their entries, and their files."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from arraynav.hil.instruments import Flaws, Instrument
from arraynav.hil.motions import Motion
from arraynav.pipeline.config import AidingConfig
from arraynav.pipeline.kinds import KINDS
from arraynav.pipeline.source_config import SourceConfig, plain_source

RATE_HZ = 10.0
_FROM_SATELLITES = ("position", "velocity", "heading")
"""The kinds that an outage silences."""
_ROWS_AT_ONCE = 10_000  # Bounds the memory, however long the simulation.


def simulated_sources(aiding: AidingConfig, kinds: Sequence[str], capture: Path) -> tuple[SourceConfig, ...]:
    """The configured ones and one of each further kind, each with a file beside the capture.

    The first position source gets none, since the file of fixes is its own.
    """
    configured = {source.kind for source in aiding.source} | {"position"}
    added = [plain_source(kind, kind) for kind in KINDS if kind in kinds and kind not in configured]
    sources: list[SourceConfig] = []
    for source in (*aiding.source, *added):
        before = sum(other.kind == source.kind for other in sources)
        file = capture.with_suffix(f".{source.kind}{f'-{before + 1}' * bool(before)}.csv")
        keys: dict[str, object] = {"file": file if before or source.kind != "position" else None}
        if source.kind == "magnetic":
            keys["declination_deg"] = source.declination_deg or 0.0
        sources.append(source.model_copy(update=keys))
    return tuple(sources)


def lever_arm_of(source: SourceConfig, aiding: AidingConfig) -> tuple[float, float, float]:
    usual = {"position": aiding.lever_arm, "velocity": aiding.lever_arm, "speed": aiding.axle}
    return source.lever_arm or usual.get(source.kind, (0.0, 0.0, 0.0))


def stamps(
    end: float, rate_hz: float, outages: Sequence[tuple[float, float]]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of times in seconds, and which of them are outside the outages."""
    due = math.floor(end * rate_hz) + 1
    for first in range(0, due, _ROWS_AT_ONCE):
        times = np.arange(first, min(first + _ROWS_AT_ONCE, due)) / rate_hz
        kept = np.ones(len(times), bool)
        for start, length in outages:
            kept &= (times < start) | (times >= start + length)
        yield times, kept


def write_source(
    path: Path,
    source: SourceConfig,
    aiding: AidingConfig,
    motion: Motion,
    span: tuple[float, Sequence[tuple[float, float]]],
    random: np.random.Generator,
    flawed: bool,
) -> None:
    """`span` is the last frame's time, and the outages."""
    instrument = Instrument(
        source.kind,
        source.usual_std(),
        lever_arm_of(source, aiding),
        source.delay,
        math.radians(source.declination_deg or 0.0),
        Flaws.typical(random) if flawed else Flaws(),
    )
    with path.open("w", newline="") as file:
        file.write(",".join(["time_s", *KINDS[source.kind].columns]) + "\n")
        for times, kept in stamps(span[0], RATE_HZ, span[1] if source.kind in _FROM_SATELLITES else ()):
            values = instrument(motion, times, random)
            values = np.degrees(values) if source.kind == "heading" else values
            np.savetxt(file, np.column_stack([times, values])[kept], "%.9f" + ",%.9g" * values.shape[1])
