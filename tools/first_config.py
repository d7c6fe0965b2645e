"""A first configuration, for the board that answers."""

import os
import re
from contextlib import closing, suppress
from pathlib import Path
from time import monotonic_ns
from typing import NamedTuple

import numpy as np

from arraynav.daemon.sources.board_port import Port
from arraynav.daemon.sources.intake import Intake
from arraynav.drivers.bma180 import DEFAULT_POSITIONS
from arraynav.drivers.capacity import fitting_rate_hz
from arraynav.drivers.frames import Frames, concatenate
from arraynav.drivers.ports import discover
from arraynav.drivers.registry import board_class, make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.files import atomic_output
from arraynav.firmware_protocol import bma180
from arraynav.number_lists import format_numbers
from arraynav.pipeline.front_end import FrontEnd
from arraynav.recording.events import Read
from arraynav.systemd.installer import CONFIG, template
from arraynav.tools.toml_lines import refuse_to_replace, setting, toml_value

_PROBED = ("mimu4444", "bma180")
# Enough to see every sensor that reads, should a few frames be damaged.
_FRAMES = 20
# Slow, so that all 32 IMUs fit on most links.
_MIMU_PROBE_HZ = 125
_PATIENCE_NS = 5_000_000_000
"""Enough for a board that restarts when its port is opened, or that has to be woken."""
# Bytes kept while a board is heard out, so that a flood takes bounded memory.
_LARGEST_ANSWER = 1 << 20
_MIMU22BT_IMUS = 4


class Found(NamedTuple):
    model: str
    port: str = "auto"
    imus: tuple[int, ...] = ()
    """The sensors that gave readings. Empty if no board was asked."""
    board_id: str | None = None
    positions: tuple[tuple[float, ...], ...] = ()
    """Of a BMA180 board's triads, if it knows them."""


def initialise(output: Path, port: str | None, model: str | None, force: bool) -> list[Found]:
    """Write the configuration, and return the boards in it."""
    refuse_to_replace(output, force)
    boards = find_boards(port, model and model.strip().lower())
    with atomic_output(output) as scratch:
        scratch.write_text(config_text(boards), encoding="utf-8")
    return boards


def find_boards(port: str | None, model: str | None) -> list[Found]:
    """Only a port that is named, or that has a board's USB id, is sent anything."""
    if port and port.lower() != "auto":
        return [_identify(os.path.abspath(port), model)]
    usb_ids = board_class(model).usb_ids if model else None
    plugged = [(kind, path) for kind, path in discover() if usb_ids in (None, board_class(kind).usb_ids)]
    if len(plugged) > 1:
        return [_identify(_stable_name(path), model, kind) for kind, path in plugged]
    if plugged:
        return [_identify(plugged[0][1], model, plugged[0][0])._replace(port="auto")]
    if model:
        return [Found(model, "auto" if usb_ids else "/dev/ttyACM0")]
    raise InputError(
        "no board with a known USB id is plugged in: name its port with --port, "
        "or give --model to write a configuration without asking a board"
    )


def _stable_name(port: str) -> str:
    """The kernel numbers ports as they come. This name follows the USB socket."""
    links = sorted(Path("/dev/serial/by-path").glob("*"))
    return next((str(link) for link in links if link.resolve() == Path(port).resolve()), port)


def _identify(port: str, model: str | None, likely: str | None = None) -> Found:
    models = [model or likely] if model or likely else _PROBED
    for candidate in filter(None, models):
        if found := _ask(candidate, port):
            small = not model and candidate == "mimu4444" and max(found.imus) <= _MIMU22BT_IMUS
            return found._replace(model="mimu22bt") if small else found
    raise InputError(
        f"no {' or '.join(filter(None, models))} board gives readings on {port}: check its power and cable"
    )


def _ask(model: str, port_name: str) -> Found | None:
    """Start the board with all its sensors, and see which of them read."""
    settings = BoardSettings(model=model, port=port_name)
    if model.startswith("mimu"):
        rate_hz = min(fitting_rate_hz(make_board(settings), port_name) or _MIMU_PROBE_HZ, _MIMU_PROBE_HZ)
        settings = settings.model_copy(update={"rate_hz": rate_hz})
    front_end = FrontEnd([settings])
    front_end.prepare()
    board, answers = front_end.boards[0], b""
    blocks: list[Frames] = []
    with closing(Port(board)) as port:
        port.open(wait=False)
        deadline_ns = monotonic_ns() + _PATIENCE_NS
        for event in Intake(front_end, [port.link]):
            if isinstance(event, Read):
                answers += event.data[: _LARGEST_ANSWER - len(answers)]
                # A BMA180 board is heard out before its driver refuses a layout that is not the default.
                if model == "bma180" and (found := _described(answers, port_name)):
                    return found
                frames = front_end.feed(0, event.data, event.arrival_ns)
                blocks += [frames] * bool(np.isfinite(frames.readings).any())
            elif sum(len(block.time_ns) for block in blocks) >= _FRAMES or monotonic_ns() > deadline_ns:
                break
            else:
                port.link.tick(monotonic_ns())
    if not blocks:
        return None
    reads = np.isfinite(concatenate(blocks).readings).any(axis=(0, 1))
    return Found(model, port_name, tuple(np.compress(reads, board.sensors.numbers).tolist()), board.board_id)


def _described(answers: bytes, port: str) -> Found | None:
    for kind, payload, version in bma180.Parser().feed(answers):
        ours = kind == bma180.Kind.DESCRIPTION and version == bma180.VERSION
        if ours and (said := bma180.Description.parse(payload)) and said.present:
            imus = tuple(k + 1 for k in range(len(said.positions_um)) if said.present >> k & 1)
            positions = tuple(tuple(x / 1e6 for x in position) for position in said.positions_um)
            return Found("bma180", port, imus, said.board_id.hex(), positions)
    return None


def config_text(boards: list[Found]) -> str:
    """The example configuration, with these boards in place of its own."""
    head, rest = template(CONFIG.name).split("[[board]]\n")
    tail = rest[rest.index("[filter]") :]
    with suppress(InputError):
        if not any(
            np.isfinite(make_board(BoardSettings(model=b.model)).sensors.gyro_noise).any() for b in boards
        ):
            gyro_free = setting('model = "gyro-free"', "these boards have no gyros")
            tail = re.sub(r'(?m)^model = "array".*\n', gyro_free, tail)
    return head + "".join(_entry(board, len(boards) > 1) + "\n" for board in boards) + tail


def _entry(board: Found, several: bool) -> str:
    kind = board_class(board.model)
    model, port = toml_value(board.model), toml_value(board.port)
    serial = "".join(filter(str.isprintable, board.board_id or ""))
    text = "[[board]]\n" + setting(f"model = {model}", serial and f"serial number {serial}")
    text += setting(f"port = {port}", "found by its USB id; or a path" if board.port == "auto" else "")
    imus = f'imus = "{format_numbers(board.imus)}"' if board.imus else '# imus = "1-4"'
    text += setting(imus, "the sensors that answered" if board.imus else "default: all")
    rate_hz, rates = kind.default_rate_hz, ""
    if board.model.startswith("mimu"):
        rates = ", ".join(f"{rate:g}" for rate in kind.rates_hz)
        answering = make_board(BoardSettings(model=board.model, imus=board.imus or None))
        if board.imus and (fitting := fitting_rate_hz(answering, board.port)) and fitting < rate_hz:
            rate_hz, rates = fitting, "the most that this port carries"
    text += setting(f"rate_hz = {rate_hz:g}", rates)
    text += setting('# calibration = "board.json"', "from `arraynav calibrate`")
    if several:
        text += setting("position = [0.0, 0.0, 0.0]", "MEASURE THIS: the board's centre in the body, metres")
        text += setting("rpy_deg = [0.0, 0.0, 0.0]", "and its roll, pitch and yaw")
    known = np.any(board.positions)
    for number, position in enumerate(board.positions, 1):
        guess = DEFAULT_POSITIONS[(number - 1) % len(DEFAULT_POSITIONS)].tolist()
        note = "metres, as the board says" if known else "MEASURE THIS, in metres: the board does not say"
        text += f"\n[[board.sensor]]\nnumber = {number}\n"
        text += setting(f"position = {list(position) if known else guess}", note)
    return text
