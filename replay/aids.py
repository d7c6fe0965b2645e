"""All that aids a replay: a recording's measurements, a log's topics, the sources' files and `--fixes`."""

from collections.abc import Iterator
from pathlib import Path

from arraynav.drivers.frames import Frames
from arraynav.fusion.measurement import DECLINATION, Measurement
from arraynav.logs import log
from arraynav.pipeline.config import Config, Origin
from arraynav.pipeline.declination import Compasses
from arraynav.pipeline.source_config import SourceConfig, plain_source
from arraynav.pipeline.world import World
from arraynav.replay.capture import Capture
from arraynav.replay.feed import Feed
from arraynav.replay.interleave import interleaved
from arraynav.replay.log_aiding import topic_feeds
from arraynav.replay.shared_clock import Clock, possible_clocks, starts_at_zero
from arraynav.replay.source_file import SourceFile

_FIXES = "file"
"""The name of the source that `--fixes` feeds, unless a configured one is free."""


class Aids:
    """Iterate once, for the capture's frames with the measurements among them."""

    def __init__(self, capture: Capture, fixes: Path | None = None, clock: Clock | None = None) -> None:
        """`fixes` replaces the capture's own. `clock` is that of its times; by default, the one that fits."""
        self._capture, self._replaces_fixes = capture, bool(fixes)
        entries = capture.config.aiding.source
        self._topics = topic_feeds(capture.log, entries, positions=not fixes) if capture.log else []
        self.fix_clock: Clock = clock or "first-frame"
        self.files: list[Feed] = []
        if fixes:
            busy = [feed.source for feed in self._topics]
            free = [own for own in entries if own.kind == "position" and not own.file and own not in busy]
            name = str(fixes) if capture.config.aiding.entry("position", _FIXES) else _FIXES
            self.fix_clock = clock or self._clock_of_fixes(fixes)
            self.files.append(
                _file_feed(free[0] if free else plain_source("position", name), fixes, self.fix_clock)
            )
        for source in () if capture.recording else entries:
            if source.file:
                self.files.append(
                    _file_feed(source, source.file, self._clock_of_source(source.file, source.kind))
                )
        self.world, self.config = self._completed(capture.config)
        """Where the poses are, and the configuration with what the capture and the files add to it."""

    def __iter__(self) -> Iterator[Frames | Measurement]:
        stated = {own.name for own in self.config.aiding.source if own.declination_deg is not None}

        def is_replaced(recorded: Measurement) -> bool:
            if recorded.kind == DECLINATION:
                return recorded.source in stated
            return self._replaces_fixes and recorded.kind == "position"

        own = self._capture.with_measurements()
        kept = (item for item in own if not (isinstance(item, Measurement) and is_replaced(item)))
        return interleaved(kept, [*self.files, *self._topics], self.world)

    def _completed(self, config: Config) -> tuple[World, Config]:
        recording, readings, given = self._capture.recording, self._capture.log, config.aiding.origin
        if recording and (recorded := recording.origin()):
            # The filter must learn of the origin and the declination when it did live.
            if given and given.geodetic != recorded.geodetic:
                log.warning(
                    "%s has its own origin, which its fixes count from and which is used", recording.path
                )
            return World(recorded), config.with_aiding(origin=recording.configured_origin())
        feeds = [*self.files, *self._topics]
        origin: Origin | None = given or next(filter(None, (feed.find_origin() for feed in feeds)), None)
        sources = list(config.aiding.source)
        sources += [f.source for f in self._topics if f.source.kind != "position" and f.source not in sources]
        has_compass = any(source.kind == "magnetic" for source in sources)
        compasses = Compasses(sources, readings.first_ns() / 1e9 if readings and has_compass else 0.0)
        found = {"declination_deg": compasses.declination_deg(origin)}
        for index, source in enumerate(sources):
            if source.kind == "magnetic" and source.name in compasses.names:
                sources[index] = source.model_copy(update=found)
        return World(origin), config.with_aiding(origin=origin, source=tuple(sources))

    def _clock_of_fixes(self, path: Path) -> Clock:
        # Nobody sees a board's own clock, so only a log's can be shared.
        if not (readings := self._capture.log):
            return "first-frame"
        possible = possible_clocks(readings, (fix.time_ns for fix in SourceFile(path)))
        if len(possible) > 1:
            log.warning(
                "%s: time_s is counted from the first frame, but could be on the readings' clock, which "
                "starts at %.3f s: --fixes-clock first-frame or --fixes-clock readings says which",
                *(path, readings.first_ns() / 1e9),
            )
        return possible[0] if possible else "first-frame"

    def _clock_of_source(self, path: Path, kind: str) -> Clock:
        if not (readings := self._capture.log):
            return "first-frame"
        times = (row.time_ns for row in SourceFile(path, kind))
        if starts_at_zero(readings) or possible_clocks(readings, times) != ["first-frame"]:
            return "readings"
        log.warning(
            "%s: time_s does not meet the readings' clock, which starts at %.3f s, so it is counted from "
            "the first frame",
            *(path, readings.first_ns() / 1e9),
        )
        return "first-frame"


def _file_feed(source: SourceConfig, path: Path, clock: Clock) -> Feed:
    file = SourceFile(path, source.kind)
    return Feed(source, path, file, clock, counters=file.counters)
