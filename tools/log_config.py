"""A first configuration for a log, with what was found in it written out."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from arraynav.drivers.logs.csv_source import CsvSource
from arraynav.drivers.logs.kalibr import kalibr_in
from arraynav.drivers.logs.log_board import Group, LogBoard
from arraynav.drivers.logs.log_capture import LogCapture
from arraynav.drivers.logs.source import UnknownColumns
from arraynav.drivers.logs.sources import is_topic_log, refuse_archive
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.files import atomic_output
from arraynav.progress import progress
from arraynav.recording.folder import holds_recording, is_recording
from arraynav.replay.capture import read_head
from arraynav.text import detect_encoding
from arraynav.tools.log_findings import Upward, findings
from arraynav.tools.log_guess import guess_columns, guess_folder
from arraynav.tools.toml_lines import refuse_to_replace, setting, toml_value

_MOST_BOARDS = 32
_HEAD = """# arraynav's configuration for a log. docs/logs.md and docs/configuration.md have every key.
# Relative paths start at this file's folder, but those in `files` start at the log's.

"""
_TAIL = (
    "[filter]\n"
    + setting("# gravity = 9.81", "m/s2: 9.78 at the equator, 9.83 at the poles; an origin gives it")
    + "\n[aiding]\n"
    + setting('motion = "free"', 'or "wheeled", "bounded", "foot"')
    + setting("# lever_arm = [0.0, 0.0, 0.0]", "where in the body the fixes are measured, metres")
    + "\n"
    + setting("# [[aiding.source]]", "one for each measurement other than fixes: docs/aiding.md")
    + setting('# kind = "speed"', "")
    + setting('# file = "speed.csv"', "")
)


def initialise_log(path: Path, output: Path, force: bool, rate_hz: float | None = None) -> dict[str, Any]:
    """Read the whole log, write its configuration, and return what was found."""
    refuse_to_replace(output, force)
    _check_is_a_log(path)
    keys: dict[str, Any] = {"model": "csv", "kalibr": kalibr_in(path), "rate_hz": rate_hz}
    capture, guessed = _opened(path, keys)
    if any(output.exists() and output.samefile(file) for file in capture.files):
        raise InputError(f"{output} is an input of this command: choose another name")
    upward = Upward(capture.sensors.numbers)
    with progress(path.name, None, " frames") as advance:
        for frames in capture:
            upward.add(frames)
            advance(len(frames.time_ns))
    with atomic_output(output) as scratch:
        scratch.write_text(_HEAD + _boards(capture, output, guessed) + _TAIL, encoding="utf-8")
    return findings(capture) | {"guessed_columns": bool(guessed), "up": upward.axes()}


def _opened(path: Path, keys: dict[str, Any]) -> tuple[LogCapture, dict[str, Any]]:
    """The log, and the fewest keys that had to be guessed to open it."""
    with suppress(UnknownColumns):
        return LogCapture(path, [BoardSettings(**keys)]), {}
    files, guessed = guess_folder(path) if path.is_dir() else (None, guess_columns(path))
    if "time_column" in guessed:
        with suppress(UnknownColumns):
            time = {"time_column": guessed["time_column"]}
            return LogCapture(path, [BoardSettings(**keys, **time)]), time
    elif not keys["rate_hz"]:
        raise InputError(f"{path}: no column looks like the time: give the rate with --rate")
    return LogCapture(path, [BoardSettings(**keys, **guessed, files=files)]), guessed


def _check_is_a_log(path: Path) -> None:
    head = None if path.is_dir() else read_head(path)
    if holds_recording(path) if head is None else is_recording(head):
        raise InputError(f"{path} is a recording, which holds its own configuration: replay it without -c")
    if head and not is_topic_log(head) and not detect_encoding(head, noisy=True):
        refuse_archive(path, head)
        raise InputError(f"{path} is no CSV, bag or ULog; for a board's raw bytes, give --model and no file")


def _boards(capture: LogCapture, output: Path, guessed: dict[str, Any]) -> str:
    """A board for each IMU that has files or topics of its own."""
    (board,) = capture.boards
    places = {tuple((source.path, source.name) for source in group.sources) for group in board.groups}
    apart = len(places) == len(board.groups) <= _MOST_BOARDS
    return "".join(
        _board(capture, board, groups, output, guessed) + "\n"
        for groups in ([[group] for group in board.groups] if apart else [board.groups])
    )


def _board(
    capture: LogCapture, board: LogBoard, groups: list[Group], output: Path, guessed: dict[str, Any]
) -> str:
    sources = [source for group in groups for source in group.sources]
    numbers = [number for group in groups for number in group.numbers]
    text = "[[board]]\n" + setting('model = "csv"', "any log: a CSV, a bag or a ULog")
    files = list(dict.fromkeys(source.path for source in sources))
    if files != [capture.path]:
        text += _key("files", [file.relative_to(capture.path).as_posix() for file in files])
    if not isinstance(sources[0], CsvSource):
        text += _key("topics", [source.name for source in sources])
        if groups[0] is board.groups[0]:
            offered = dict.fromkeys(topic.name for log in capture.logs for topic in log.aiding)
            choices = f"of {', '.join(offered)}" if offered else "the log has none"
            text += _key("aiding_topics", [topic for _, topic in capture.aiding], choices)
    for key, value in guessed.items():
        text += _key(key, value, "CHECK THIS: guessed from the numbers, counted from 1")
    if board.settings.rate_hz:
        text += _key("rate_hz", board.settings.rate_hz, "it overrides any stamps")
    text += _units(groups)
    if shifts := {stream.shift_ns for group in groups for stream in group.streams} - {0}:
        text += _key("time_offset", min(shifts) / 1e9, "CHECK THIS: seconds, as if it started with the first")
    if file := board.settings.kalibr:
        text += _key("kalibr", os.path.relpath(file.resolve(), output.resolve().parent))
    several = len(capture.sensors.numbers) > 1
    placed = bool(sources[0].placement) or any(
        known.placement for number in numbers if (known := board.kalibr.get(number))
    )
    if not placed:
        text += setting("# rpy_deg = [0.0, 0.0, 0.0]", "its roll, pitch and yaw in the body: docs/sensors.md")
    for number in numbers:
        own = ""
        if known := board.kalibr.get(number):
            own += _key("kalibr_imu", known.name)
        if several and not (known and known.placement) and not sources[0].placement:
            own += setting("position = [0.0, 0.0, 0.0]", "its place, metres; optional, as it is learnt")
            if len(numbers) > 1:
                own += setting("# rpy_deg = [0.0, 0.0, 0.0]", "if it is turned against the others")
        text += f"\n[[board.sensor]]\nnumber = {number}\n{own}" if own and len(numbers) > 1 else own
    return text


def _units(groups: list[Group]) -> str:
    """Those that only the readings told. A key would override what the log states, so the rest get none."""
    text = ""
    for kind in ("time", "accel", "gyro"):
        sources = [source for group in groups for source in group.sources]
        units = {source.time_unit if kind == "time" else source.units.get(kind) for source in sources}
        if len(units := units - {None}) == 1 and (unit := units.pop()):
            if unit.told_by == "readings":
                text += _key(f"{kind}_unit", unit.name, "as the readings show")
            elif unit.told_by == "default":
                text += setting(f"# {kind}_unit = {toml_value(unit.name)}", "assumed: nothing says otherwise")
    return text


def _key(key: str, value: Any, comment: str = "") -> str:
    return setting(f"{key} = {toml_value(value)}", comment)
