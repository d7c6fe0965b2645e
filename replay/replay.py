"""A capture and its fixes through the filter, offline."""

import os
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arraynav.fusion.measurement import Measurement
from arraynav.fusion.smoother import Block, Smoother
from arraynav.logs import log
from arraynav.pipeline.commentary import Commentary
from arraynav.pipeline.navigation import configured_array, make_navigator, settings_of
from arraynav.progress import progress
from arraynav.replay.capture import Capture
from arraynav.replay.fix_file import FixFile
from arraynav.replay.interleave import interleaved
from arraynav.replay.shared_clock import Clock, possible_clocks
from arraynav.spool import Spool


class Replay:
    """A capture through the filter that the service would use for it."""

    def __init__(self, capture: Capture, fixes: Path | None = None, clock: Clock | None = None) -> None:
        """`clock` is that of the fixes' times. By default it is the one that they can be on."""
        self.capture = capture
        self.fix_file = FixFile(fixes) if fixes else None
        self.fix_clock = clock or self._likely_clock()
        self.navigator = make_navigator(capture.config, capture.sensors, capture.calibrated)
        """As of the end of the last block that `poses` gave; when smoothing, of the whole capture."""
        self._commentary = Commentary()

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
        described = self.capture.config, self.capture.sensors, self.capture.calibrated
        # Not /tmp, which is often in memory.
        folder = os.environ.get("TMPDIR") or ("/var/tmp" if os.access("/var/tmp", os.W_OK) else None)
        with tempfile.TemporaryFile(dir=folder) as scratch, progress("smoothing", None, " frames") as advance:
            smoother = Smoother(configured_array(*described), settings_of(*described), None, Spool(scratch))
            self.navigator = smoother.navigator
            smoother.forward(self.blocks())
            yield from smoother.backward(advance)

    def blocks(self) -> Iterator[Block]:
        """For a caller that wants the frames beside their poses: give each block to `run`."""
        file = self.fix_file  # It replaces the capture's own fixes.
        items = (
            interleaved(self.capture, file, self.fix_clock == "first-frame", file.counters)
            if file
            else self.capture.with_measurements()
        )
        fixes: list[Measurement] = []
        for item in items:
            if isinstance(item, Measurement):
                fixes.append(item)
            else:
                yield item.time_ns, item.readings, item.clipped, fixes
                fixes = []
                self._commentary.follow(self.navigator, item.time_ns.item(0), item.time_ns.item(-1))
        if self.fix_file and not self.navigator.fix_counts["accepted"]:
            log.warning(
                "no fix of %s was used: each needs finite numbers, and time_s is %s",
                self.fix_file.path,
                "zero at the first frame" if self.fix_clock == "first-frame" else "on the readings' clock",
            )

    def _likely_clock(self) -> Clock:
        # Nobody sees a board's own clock, so only a log's can be shared.
        file, readings = self.fix_file, self.capture.log
        if not (file and readings):
            return "first-frame"
        possible = possible_clocks(readings, (fix.time_ns for fix in FixFile(file.path)))
        if len(possible) > 1:
            log.warning(
                "%s: time_s is counted from the first frame, but could be on the readings' clock, which "
                "starts at %.3f s: --fixes-clock first-frame or --fixes-clock readings says which",
                *(file.path, readings.first_ns() / 1e9),
            )
        return possible[0] if possible else "first-frame"
