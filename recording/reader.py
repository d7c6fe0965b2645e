"""A recording, read back: one of the recorder's files, or the folder of a run."""

import atexit
import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from arraynav.drivers.frames import Frames, concatenate
from arraynav.errors import InputError
from arraynav.fusion.measurement import ORIGIN, Measurement
from arraynav.fusion.settings import Settings
from arraynav.logs import log
from arraynav.pipeline.config import Config, Origin
from arraynav.pipeline.front_end import FrontEnd
from arraynav.recording.events import Aid, Event, Read, unpack
from arraynav.recording.file import EVENTS, SETUP, VERSION, intact_messages
from arraynav.recording.folder import is_recording, runs_in
from arraynav.text import HEAD_BYTES, open_input

_BLOCK = 256
"""Reads whose frames are passed on together."""
_NORMAL_GRAVITY_FROM = 3
"""The version."""
_SETUP_KEYS = {"run": str, "part": int, "config": dict, "calibrations": list}


class _Part(NamedTuple):
    number: int
    path: Path
    run: str
    version: int


class Recording:
    """Iterating gives the events that are intact, in bounded memory. A folder of runs means its newest."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._parts = _parts_in(path) if path.is_dir() else [_part(path)]
        self._setup = _setup_of(self._parts[0].path)
        self.size = sum(part.path.stat().st_size for part in self._parts)
        self.position = 0
        """The bytes read so far, of `size`."""
        self.holes = 0
        """The places so far where events are missing, the start of the run among them."""

    def config(self) -> Config:
        """The configuration of the run. Its calibration files are temporary copies."""
        scratch = tempfile.TemporaryDirectory(prefix="arraynav-")
        atexit.register(scratch.cleanup)
        try:
            config = Config.model_validate(self._setup["config"])
            boards = []
            for index, (entry, text) in enumerate(
                zip(config.board, self._setup["calibrations"], strict=True)
            ):
                file = None if text is None else Path(scratch.name, f"recorded-calibration-{index + 1}.json")
                if file:
                    file.write_text(text, encoding="utf-8")
                boards.append(entry.model_copy(update={"calibration": file}))
        except (ValueError, TypeError) as error:
            cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
            raise InputError(
                f"{self.path}: its configuration cannot be used ({cause}); give one with -c"
            ) from error
        if self._setup["version"] < _NORMAL_GRAVITY_FROM and config.filter.gravity is None:
            config = config.model_copy(
                update={"filter": config.filter.model_copy(update={"gravity": Settings.gravity})}
            )
        return config.model_copy(update={"board": boards})

    def configured_origin(self) -> Origin | None:
        """The one that the run began with."""
        with suppress(ValueError, TypeError, LookupError):
            return Origin.model_validate(self._setup["config"]["aiding"]["origin"])
        return None

    def origin(self) -> Origin | None:
        """The one that the run ended with. Finding it may take a quick pass over the files."""
        if (origin := self.configured_origin()) or "aiding" not in self._setup["config"]:
            return origin
        last = None
        for part in self._parts:
            with open_input(part.path) as file:
                for message in intact_messages(file):
                    if message.channel_id == EVENTS and ORIGIN.encode() in message.data:
                        events = _events(message.data, part.version, len(self._setup["calibrations"]))
                        told = [e.measurement for e in events if isinstance(e, Aid)]
                        last = next((m.value for m in reversed(told) if m.kind == ORIGIN), last)
        with suppress(ValueError, TypeError):
            return Origin.model_validate(dict(zip(Origin.model_fields, last or (), strict=True)))
        return None

    def __iter__(self) -> Iterator[Event]:
        expected = done = self.holes = 0
        for part in self._parts:
            with open_input(part.path) as file:
                for message in intact_messages(file):
                    self.position = min(done + file.tell(), self.size)
                    ahead = (message.sequence - expected) & 0xFFFF_FFFF
                    # What was in hand when the disk filled is written again in the next file.
                    if message.channel_id != EVENTS or (expected and ahead >= 1 << 31):
                        continue
                    if ahead:
                        self._note_hole(part.path, at_start=not expected)
                    expected = message.sequence + 1
                    yield from _events(message.data, part.version, len(self._setup["calibrations"]))
                done += file.tell()

    def play(self, front_end: FrontEnd, advance: Callable[[float], object]) -> Iterator[Frames | Measurement]:
        """Give the front end each read as it was given live. `advance` is told of the bytes done."""
        boards, given = len(self._setup["calibrations"]), len(front_end.boards)
        if boards != given:
            raise InputError(
                f"it holds {boards} board{'s' * (boards > 1)}, but the configuration has {given}"
            )
        blocks: list[Frames] = []
        done = 0
        for event in self:
            if isinstance(event, Read):
                blocks.append(front_end.feed(event.board, event.data, event.arrival_ns))
                if len(blocks) < _BLOCK and len(blocks[-1].time_ns) < _BLOCK:
                    continue
            if blocks:
                yield concatenate(blocks)
                blocks.clear()
                advance(self.position - done)
                done = self.position
            if isinstance(event, Aid) and front_end.latest_ns is not None:
                yield event.measurement.shifted(front_end.latest_ns)
        yield concatenate([*blocks, front_end.finish()])

    def _note_hole(self, path: Path, at_start: bool) -> None:
        self.holes += 1
        if at_start:
            log.warning("%s begins in mid-run, so the filter starts afresh there", path)
        elif self.holes < 5:
            log.warning(
                "%s: some of the run is missing or damaged; from there, poses differ from live ones", path
            )


def _events(data: bytes, version: int, boards: int) -> list[Event]:
    try:
        events = unpack(data, version)
        if all(0 <= event.board < boards for event in events if isinstance(event, Read)):
            return events
    except (ValueError, TypeError):
        pass
    raise InputError("it holds a message that the recorder did not write")


def _setup_of(path: Path) -> dict[str, Any]:
    with open_input(path) as file:
        if not is_recording(file.read(HEAD_BYTES)):
            raise InputError(f"{path} is not a recording made by arraynav's recorder")
        first = next(intact_messages(file), None)
    try:
        setup = json.loads(first.data) if first and first.channel_id == SETUP else None
    except (ValueError, RecursionError):
        setup = None
    if isinstance(setup, dict) and isinstance(version := setup.get("version"), int):
        if version > VERSION:
            raise NewerFormat(
                f"{path} has version {version}, and this arraynav reads up to {VERSION}: upgrade it"
            )
        if all(isinstance(setup.get(key), kind) for key, kind in _SETUP_KEYS.items()):
            return setup
    raise InputError(f"{path} is cut short or damaged at its start, where its configuration belongs")


class NewerFormat(InputError):
    """Unlike a damaged file, such a one is never passed over."""


def _part(path: Path) -> _Part:
    setup = _setup_of(path)
    return _Part(setup["part"], path, setup["run"], setup["version"])


def _parts_in(folder: Path) -> list[_Part]:
    for run in [folder, *reversed(runs_in(folder))]:
        parts = []
        for path in filter(Path.is_file, run.glob("*.mcap")):
            try:
                parts.append(_part(path))
            except NewerFormat:
                raise
            except InputError as error:
                if not path.stat().st_size or path.name.startswith("run-"):
                    log.warning("%s; it is passed over", error)
        if len({part.run for part in parts}) > 1:
            raise InputError(f"{run} holds files of several runs: name one file, or give each run a folder")
        if parts:
            if run != folder:
                log.info("reading the newest run in %s, %s", folder, run.name)
            return sorted(parts)
    raise InputError(f"{folder} is a folder with no recording in it")
