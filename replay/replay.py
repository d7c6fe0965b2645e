"""A capture and its measurements through the filter, offline."""

import os
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.fusion.measurement import Measurement
from arraynav.fusion.smoother import Block, Smoother
from arraynav.logs import log
from arraynav.pipeline.commentary import Commentary
from arraynav.pipeline.navigation import configured_array, make_navigator, settings_of
from arraynav.progress import progress
from arraynav.replay.aids import Aids
from arraynav.replay.capture import Capture
from arraynav.replay.shared_clock import Clock
from arraynav.spool import Spool


class Replay:
    """A capture through the filter that the service would use for it."""

    def __init__(self, capture: Capture, fixes: Path | None = None, clock: Clock | None = None) -> None:
        """`clock` is that of the fixes' times. By default it is the one that they can be on."""
        self.capture = capture
        self.aids = Aids(capture, fixes, clock)
        self.navigator = make_navigator(self.aids.config, capture.sensors, capture.calibrated)
        """As of the end of the last block that `poses` gave; when smoothing, of the whole capture."""
        self._commentary = Commentary(capture.sensors.numbers)
        self._flags = 0

    def poses(self, smooth: bool = False) -> Iterator[np.ndarray]:
        """Blocks of POSE rows, one row a frame. Unless smoothed, a block ends at each measurement."""
        return self._smoothed() if smooth else map(self.run, self.blocks())

    def fix_counts(self) -> dict[str, int]:
        """What became of the fixes so far, in the files and in the filter."""
        counts = Counter(self.navigator.fix_counts)
        for feed in self.aids.files:
            counts.update(feed.counters if feed.source.kind == "position" else {})
        return dict(counts)

    def sources(self) -> list[dict[str, Any]]:
        """As the filter has them, each with its file and that file's counts, if it has one."""
        files = {(feed.source.kind, feed.source.name): feed for feed in self.aids.files}
        sources = self.navigator.sources
        for source in sources:
            feed = files.get((source["kind"], source["name"]))
            # The filter gets a file's rows in order, so only the file can count `out_of_order`.
            source |= {"file": feed and feed.path, **(feed.counters if feed else {})}
        return sources

    def faults(self) -> dict[int, str]:
        """The sensors now left out, by number."""
        return {self.capture.sensors.numbers[index]: fault for index, fault in self.navigator.faults.items()}

    def run(self, block: Block) -> np.ndarray:
        for fix in block[3]:
            self.navigator.add(fix)
        poses = self.navigator.run(*block[:3])
        self._flags = int(poses["flags"][-1]) if len(poses) else self._flags
        return poses

    def _smoothed(self) -> Iterator[np.ndarray]:
        described = self.aids.config, self.capture.sensors, self.capture.calibrated
        # Not /tmp, which is often in memory.
        folder = os.environ.get("TMPDIR") or ("/var/tmp" if os.access("/var/tmp", os.W_OK) else None)
        with tempfile.TemporaryFile(dir=folder) as scratch, progress("smoothing", None, " frames") as advance:
            smoother = Smoother(configured_array(*described), settings_of(*described), None, Spool(scratch))
            self.navigator = smoother.navigator
            smoother.forward(self.blocks())
            yield from smoother.backward(advance)

    def blocks(self) -> Iterator[Block]:
        """For a caller that wants the frames beside their poses: give each block to `run`."""
        due: list[Measurement] = []
        for item in self.aids:
            if isinstance(item, Measurement):
                due.append(item)
            else:
                yield item.time_ns, item.readings, item.clipped, due
                due = []
                span = item.time_ns.item(0), item.time_ns.item(-1)
                self._commentary.follow(self.navigator, *span, self._flags)
        self._warn_of_unused_files()

    def _warn_of_unused_files(self) -> None:
        sources = {(own["kind"], own["name"]): own for own in self.navigator.sources}
        for feed in self.aids.files:
            counts = sources.get((feed.source.kind, feed.source.name), {})
            if not any(counts.get(name) for name in ("accepted", "rejected", "unused")):
                log.warning(
                    "no %s of %s was used: each needs finite numbers, and time_s is %s. "
                    "See docs/troubleshooting.md#measurements-are-not-used",
                    "fix" if feed.source.kind == "position" else "row",
                    feed.path,
                    "zero at the first frame" if feed.clock == "first-frame" else "on the readings' clock",
                )
