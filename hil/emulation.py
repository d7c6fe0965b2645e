"""What `arraynav emulate` plays, and the configuration that a service needs for it."""

import json
from pathlib import Path

from arraynav.drivers.registry import board_class
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.hil import bma180_device
from arraynav.hil.device import Device
from arraynav.hil.mimu_device import MimuDevice, imus_in
from arraynav.hil.motions import MOTIONS
from arraynav.number_lists import format_numbers
from arraynav.pipeline.config import load_config

MODELS = ("mimu4444", "mimu22bt", "bma180")


def choose_board(config: Path | None, board: str | None) -> BoardSettings:
    """`board` is a model; with a configuration it may also be the name of one of its boards."""
    if config is None:
        settings = BoardSettings(model=board or MODELS[0])
    else:
        entries = load_config(config).board
        matching = [entry for entry in entries if board in (None, entry.name, entry.model)]
        if len(matching) != 1:
            names = ", ".join(entry.name or entry.model for entry in entries)
            raise InputError(f"--board must name exactly one of the boards in {config}: {names}")
        settings = matching[0]
    if settings.model not in MODELS:
        board_class(settings.model)  # It names the nearest model to a mistyped one.
        raise InputError(f"there is no emulator of a {settings.model} board, only of {', '.join(MODELS)}")
    return settings


def make_device(settings: BoardSettings, capture: Path | None, motion: str, seed: int) -> Device:
    if settings.model == "bma180":
        if capture:
            raise InputError(
                "the bma180 emulator streams simulated motion only; `arraynav replay` reads captures"
            )
        return bma180_device.make_device(settings, motion, seed)
    if capture:
        return MimuDevice.from_capture(capture, settings)
    return MimuDevice.from_motion(settings, MOTIONS[motion][0](), seed=seed)


def suggested_config(settings: BoardSettings, capture: Path | None, port: str) -> str:
    lines = ["[[board]]", f'model = "{settings.model}"', f"port = {json.dumps(port, ensure_ascii=False)}"]
    if settings.imus:
        lines.append(f'imus = "{format_numbers(settings.imus)}"')
    elif capture:
        count = imus_in(capture)
        numbers = format_numbers(tuple(range(1, count + 1)))
        lines.append(
            f'imus = "{numbers}"' + f"  # Change this to the {count} that were recorded." * (count < 32)
        )
    if settings.model == "bma180":
        lines += ["", "[filter]", 'model = "gyro-free"']
    return "\n".join(lines)
