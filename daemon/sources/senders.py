"""Which source an inbound message belongs to."""

import json

from arraynav.fusion.aids.sources import SOURCES
from arraynav.logs import log
from arraynav.pipeline.config import RECEIVER, AidingConfig
from arraynav.pipeline.source_config import SourceConfig, plain_source

INBOUND = "inbound"
"""The source of positions for which none is configured."""
_UNANNOUNCED = 4
"""Senders of positions that may name themselves. More share one source, so the filter always has room."""
_KEPT_FREE = 2
"""Of the filter's sources, for that shared one and the receiver's fixes."""
_WARNED = 16
"""Unknown sources that the log names. The rest are only counted."""


class Senders:
    def __init__(self, config: AidingConfig) -> None:
        inbound = [source for source in config.source if not (config.nmea and source.name == RECEIVER)]
        self._known: dict[tuple[str, str], SourceConfig] = {
            (source.kind, source.name): source for source in config.source
        }
        self._first: dict[str, SourceConfig] = {source.kind: source for source in reversed(inbound)}
        self._room = min(_UNANNOUNCED, SOURCES - len(config.sources) - _KEPT_FREE)
        self._takes_any_position = "position" not in self._first
        self._first.setdefault("position", plain_source("position", INBOUND))
        self._warned: set[tuple[str, str | None]] = set()

    def find(self, kind: str, name: str | None) -> SourceConfig | None:
        """None if it is not configured. The log then says what to add."""
        found = self._first.get(kind) if name is None else self._known.get((kind, name))
        if not found and name and kind == "position" and self._takes_any_position:
            if self._room <= 0:
                return self._first[kind]
            self._room -= 1
            found = self._known[kind, name] = plain_source(kind, name)
        if not found and (kind, name) not in self._warned and len(self._warned) < _WARNED:
            self._warned.add((kind, name))
            log.warning(
                "%s messages%s are dropped, since no such source is configured: add the lines "
                '`[[aiding.source]]`, `kind = "%s"` and `name = %s`, and restart the service',
                *(
                    kind,
                    f" from {name!r}" if name else "",
                    kind,
                    json.dumps(name or kind, ensure_ascii=False),
                ),
            )
        return found
