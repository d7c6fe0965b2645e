"""Tries a configuration against its boards and this computer, and says how to mend what is wrong."""

import grp
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from arraynav.code_cache import uncached
from arraynav.daemon.sources.board_port import Port
from arraynav.daemon.sources.intake import Intake
from arraynav.daemon.sources.port_claim import is_claimed
from arraynav.drivers.board import Board
from arraynav.drivers.capacity import overload
from arraynav.drivers.link import Link
from arraynav.drivers.ports import PortError
from arraynav.drivers.registry import make_boards
from arraynav.errors import InputError
from arraynav.extras import install_hint
from arraynav.pipeline.config import Config
from arraynav.pipeline.correction import Correction
from arraynav.pipeline.front_end import FrontEnd
from arraynav.pipeline.navigation import make_navigator
from arraynav.recording.events import Read
from arraynav.tools.doctor.checks import Check, Trial, cpu_check, rate_check, sensor_checks
from arraynav.tools.doctor.receiver import receiver_checks

LONGEST_S = 60
_STARTING_S = 6.0

_PORT_REMEDIES = {
    "absent": "check the cable and the power, and port under [[board]]; `ls /dev/serial/by-id` lists ports",
    "ambiguous": "set port under [[board]] to one of /dev/serial/by-path/*",
    "not_serial": "set port under [[board]] to the board's device, such as /dev/ttyACM0",
    "busy": "close that program (`sudo fuser -v {port}` names it); `arraynav install` bars ModemManager",
}


def examine(config: Config, seconds: float = 3.0) -> Iterator[Check]:
    """The checks, as they are made. Those that depend on a failed one are left out."""
    if not 1 <= seconds <= LONGEST_S:
        raise InputError(f"--seconds must be from 1 to {LONGEST_S}")
    boards = make_boards(config.board)
    port_checks = [check for board in boards for check in _port_checks(board)]
    yield from port_checks
    yield from _recorder_checks(config)
    yield from receiver_checks(config.aiding, seconds)
    problems = [_calibration_problem(board) for board in boards]
    if any(check.result == "fail" for check in port_checks):
        yield from (_calibration_check(b, p) for b, p in zip(boards, problems, strict=True) if p)
        return
    trial = _try(config, problems, seconds)
    # That a calibration is another board's shows only once the board has given its serial number.
    ids = [board.board_id for board in trial.front_end.boards]
    known, problems = problems, list(map(_calibration_problem, boards, ids))
    if problems != known:
        trial = _try(config, problems, seconds)
    for index, board in enumerate(trial.front_end.boards):
        yield _board_check(board, trial.refusals.get(index), trial.details[index])
        if board.counters.frames and not trial.refusals:
            yield rate_check(board, trial.seconds)
        yield _calibration_check(boards[index], problems[index])
    if trial.blocks and not trial.refusals:
        yield from sensor_checks(trial, config.gravity)
    if trial.layout_problem:
        remedy = "change model under [filter], or the sensors in use; `arraynav layout` judges them"
        yield Check("filter", "fail", trial.layout_problem, remedy)
    elif trial.cpu_share is not None:
        yield cpu_check(trial.cpu_share)
    if uncached:
        remedy = "set NUMBA_CACHE_DIR to a writable folder with free space"
        yield Check("cache", "warn", "compiled code cannot be cached, so every start is slow", remedy)


def _prepare(config: Config, problems: list[str | None]) -> Trial:
    """A calibration that has a problem is left out, so that the rest can still be tried."""
    entries = [
        entry.model_copy(update={"calibration": None}) if problem else entry
        for entry, problem in zip(config.board, problems, strict=True)
    ]
    trial = Trial(FrontEnd(entries))
    trial.front_end.prepare()
    watchful = config.model_copy(update={"filter": config.filter.model_copy(update={"health": True})})
    try:
        trial.navigator = make_navigator(watchful, trial.front_end.sensors, trial.front_end.calibrated)
        trial.navigator.prepare()
    except InputError as error:
        trial.layout_problem = str(error)
    return trial


def _port_checks(board: Board) -> Iterator[Check]:
    check = partial(Check, board=board.name)
    try:
        link = Link(board)
    except InputError as error:
        yield check("port", "fail", str(error), "correct that key under [[board]]")
        return
    try:
        link.open()
    except PortError as error:
        if error.reason == "permission":
            yield check("port", "ok", f"{link.port} exists")
            yield check(
                "permissions", "fail", f"this user may not open {link.port}", _permission_remedy(link.port)
            )
        elif error.reason == "busy" and is_claimed(link.port):
            remedy = "stop it first (`sudo systemctl stop arraynav`), or watch it with `arraynav listen`"
            yield check("port", "fail", f"{link.port} is in use by an arraynav service", remedy)
        else:
            yield check("port", "fail", str(error), _PORT_REMEDIES[error.reason].format(port=link.port))
        return
    link.close()
    yield check("port", "ok", f"{link.port} is a free serial port")
    yield check("permissions", "ok", f"this user may read and write {link.port}")
    if trouble := overload(board, link.port):
        yield check("line", "warn", *trouble)


def _permission_remedy(port: str) -> str:
    try:
        status = os.stat(port)
        group = grp.getgrgid(status.st_gid).gr_name
    except (OSError, KeyError):
        status = None
    if status and status.st_gid and status.st_mode & 0o060 == 0o060:
        return f"run `sudo usermod -aG {group} $USER`, and log in again"
    return (
        "give the port to the group dialout, as the udev rule of `arraynav install` does, and join that group"
    )


def _try(config: Config, problems: list[str | None], seconds: float) -> Trial:
    """Run the boards, and the filter on them, for `seconds` from when the last of them starts."""
    trial = _prepare(config, problems)
    ports = [Port(board) for board in trial.front_end.boards]
    with ExitStack() as cleanup:
        for port in ports:
            cleanup.callback(port.close)
            port.open(wait=True)
        deadline, started = time.monotonic() + _STARTING_S, None
        for event in Intake(trial.front_end, [port.link for port in ports]):
            if isinstance(event, Read):
                _take(trial, event)
                continue
            for port in ports:
                port.link.tick(time.monotonic_ns())
            now = time.monotonic()
            if not started and all(port.board.counters.frames for port in ports):
                deadline, started = now + seconds, (now, time.thread_time())
            if now > deadline or trial.refusals:
                break
        if started and not trial.refusals:
            trial.seconds = now - started[0]
            trial.cpu_share = (time.thread_time() - started[1]) / trial.seconds
        trial.details = [port.link.detail.split(";")[0] for port in ports]
    return trial


def _take(trial: Trial, read: Read) -> None:
    try:
        frames = trial.front_end.feed(read.board, read.data, read.arrival_ns)
    except InputError as error:
        trial.refusals.setdefault(read.board, str(error))
        return
    if len(frames.time_ns):
        trial.blocks.append(frames)
        if trial.navigator:
            trial.navigator.run(*frames[:3])


def _board_check(board: Board, refusal: str | None, detail: str) -> Check:
    if refusal:
        return Check("board", "fail", refusal, "`arraynav init` writes what the board reports", board.name)
    if not board.counters.frames:
        remedy = "check model and baud under [[board]], then unplug the board and plug it in again"
        return Check("board", "fail", detail, remedy, board.name)
    serial = f", with serial number {board.board_id}" if board.board_id else ""
    return Check("board", "ok", f"a {board.settings.model} board answers{serial}", board=board.name)


def _calibration_problem(board: Board, board_id: str | None = None) -> str | None:
    if path := board.settings.calibration:
        try:
            Correction(path, board.settings.model, board.sensors).apply(board.empty, board_id)
        except InputError as error:
            return str(error)
    return None


def _calibration_check(board: Board, problem: str | None) -> Check:
    remedy = "run `arraynav calibrate`, and set calibration under [[board]]"
    if problem:
        return Check("calibration", "fail", problem, remedy, board.name)
    if board.settings.calibration:
        return Check("calibration", "ok", f"{board.settings.calibration} fits this board", board=board.name)
    return Check("calibration", "warn", "there is none, so the pose will drift faster", remedy, board.name)


def _recorder_checks(config: Config) -> Iterator[Check]:
    folder, quota_mb = config.record.folder, config.record.quota_mb
    if not folder:
        return
    existing = next(path for path in (folder, *folder.parents, Path()) if os.path.exists(path))
    if not find_spec("mcap"):
        yield Check("recorder", "fail", "recording needs the `record` extra", install_hint("mcap"))
    elif not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        remedy = "set folder under [record]; the installed service may write in /var/lib/arraynav"
        yield Check("recorder", "warn", f"this user cannot write to {folder}", remedy)
    else:
        used = sum(path.stat().st_size for path in folder.glob("run-*/*.mcap") if path.is_file())
        room_mb = (shutil.disk_usage(existing).free + used) / 1e6
        found = f"{folder} has room for {room_mb:.0f} MB, and the quota is {quota_mb:.0f} MB"
        if room_mb < quota_mb:
            yield Check("recorder", "warn", found, "lower quota_mb under [record], or the disk will fill")
        else:
            yield Check("recorder", "ok", found)
