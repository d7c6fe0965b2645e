"""A capture and its fixes through the filter, offline."""

import os
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from arraynav.drivers.frames import Frames
from arraynav.fusion.measurement import Measurement
from arraynav.fusion.smoother import Block, Smoother
from arraynav.logs import log
from arraynav.pipeline.navigation import array_of, make_navigator, settings_of
from arraynav.progress import progress
from arraynav.replay.capture import Capture
from arraynav.replay.fix_file import FixFile
from arraynav.spool import Spool


class Replay:
    """A capture through the filter that the service would use for it."""

    def __init__(self, capture: Capture, fixes: Path | None = None) -> None:
        self.capture = capture
        self.fix_file = FixFile(fixes) if fixes else None
        self.navigator = make_navigator(capture.config, capture.sensors, capture.calibrated)
        """As of the end of the last block that `poses` gave; when smoothing, of the whole capture."""

    def poses(self, smooth: bool = False) -> Iterator[np.ndarray]:
        """Blocks of POSE rows, one row a frame. Unless they are smoothed, a block ends at each fix."""
        return self._smoothed() if smooth else map(self.run, self.blocks())

    def fix_counts(self) -> dict[str, int]:
        """What became of the fixes so far, in the file and in the filter."""
        counts = Counter(self.navigator.fix_counts)
        counts.update(self.fix_file.counters if self.fix_file else {})
        return dict(counts)

    def faults(self) -> dict[int, str]:
        """The sensors now left out, by number."""
        return {self.capture.sensors.numbers[index]: fault for index, fault in self.navigator.faults.items()}

    def run(self, block: Block) -> np.ndarray:
        for fix in block[3]:
            self.navigator.add(fix)
        return self.navigator.run(*block[:3])

    def _smoothed(self) -> Iterator[np.ndarray]:
        settings = settings_of(self.capture.config, self.capture.sensors, self.capture.calibrated)
        # Not /tmp, which is often in memory.
        folder = os.environ.get("TMPDIR") or ("/var/tmp" if os.access("/var/tmp", os.W_OK) else None)
        with tempfile.TemporaryFile(dir=folder) as scratch, progress("smoothing", None, " frames") as advance:
            smoother = Smoother(array_of(self.capture.sensors), settings, None, Spool(scratch))
            self.navigator = smoother.navigator
            smoother.forward(self.blocks())
            yield from smoother.backward(advance)

    def blocks(self) -> Iterator[Block]:
        """For a caller that wants the frames beside their poses: give each block to `run`."""
        file = self.fix_file  # It replaces a recording's own fixes.
        fixes: list[Measurement] = []
        for item in _interleave(self.capture, file) if file else self.capture.with_measurements():
            if isinstance(item, Measurement):
                fixes.append(item)
            else:
                yield item.time_ns, item.readings, item.clipped, fixes
                fixes = []
        if self.fix_file and not self.navigator.fix_counts["accepted"]:
            log.warning(
                "no fix of %s was used: each needs finite numbers, and time_s is zero at the first frame",
                self.fix_file.path,
            )


def _interleave(items: Iterable[Frames], file: FixFile) -> Iterator[Frames | Measurement]:
    """Each fix of the file goes just before the first frame that is not earlier than it."""
    fixes = iter(file)
    fix = next(fixes, None)
    start_ns = None
    for item in items:
        start_ns = item.time_ns.item(0) if start_ns is None else start_ns
        while fix and start_ns + fix.time_ns <= item.time_ns.item(-1):
            cut = item.time_ns.searchsorted(start_ns + fix.time_ns)
            if cut:
                yield Frames(*(array[:cut] for array in item))
                item = Frames(*(array[cut:] for array in item))
            yield fix.shifted(start_ns)
            fix = next(fixes, None)
        yield item
    file.counters["after_the_end"] = (fix is not None) + sum(1 for _ in fixes)
