"""The calibration files of a configuration's boards: one for each, though they are fitted together."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from arraynav.calibration.model import Calibration, Estimate, Sensors
from arraynav.calibration.store import FORMAT, load, save
from arraynav.drivers.board import Board
from arraynav.errors import InputError
from arraynav.files import atomic_output
from arraynav.number_lists import format_numbers

log = logging.getLogger(__name__)


class Files:
    """With several boards, `board.json` stands for `board-1.json`, `board-2.json`..."""

    def __init__(self, output: Path, boards: Sequence[Board], sensors: Sensors) -> None:
        self._boards, self._numbers = boards, sensors.numbers
        several = (output.with_name(f"{output.stem}-{n}{output.suffix}") for n in range(1, len(boards) + 1))
        self.paths = list(several) if len(boards) > 1 else [output]

    def _blanks(self) -> list[Calibration]:
        """The boards' ids are known only once their frames have been read."""
        found = [Calibration(b.settings.model, b.sensors.numbers, b.board_id) for b in self._boards]
        return found or [Calibration("csv", self._numbers)]

    def blank(self) -> Calibration:
        return _joined(self._blanks())

    def existing(self, exactly: bool = True) -> Calibration:
        """What the files hold now. One that is for other sensors raises InputError."""
        parts = []
        for path, blank in zip(self.paths, self._blanks(), strict=True):
            part = load(path).matching(blank.model, blank.numbers, exactly) if path.is_file() else blank
            part.check_board(blank.board_id)
            parts.append(part)
        return _joined(parts)

    def refuse_others(self) -> None:
        """Raise InputError if saving would replace a file that is unreadable or lacks these IMUs."""
        for path, blank in zip(self.paths, self._blanks(), strict=True):
            if path.is_file() and FORMAT.encode() in path.read_bytes():
                try:
                    load(path).matching(blank.model, blank.numbers).check_board(blank.board_id)
                except InputError as error:
                    cause = str(error).rpartition(": ")[0] or str(error)
                    raise InputError(f"{cause}. It is kept: name another file, or add --replace") from error

    def save(self, calibration: Calibration) -> None:
        for path, blank in zip(self.paths, self._blanks(), strict=True):
            _keep_if_larger(path, blank)
            part = calibration.matching(calibration.model, blank.numbers)
            save(replace(part, model=blank.model, board_id=blank.board_id or part.board_id), path)


def _keep_if_larger(path: Path, blank: Calibration) -> None:
    """A file that holds more IMUs than will replace it is first copied."""
    try:
        held = load(path).numbers
    except InputError:
        return
    if set(held) > set(blank.numbers):
        copy = path.with_name(f"{path.stem}.{len(held)}-imus{path.suffix}")
        with atomic_output(copy) as scratch:
            scratch.write_bytes(path.read_bytes())
        log.warning("%s held IMUs %s, and is kept as %s", path, format_numbers(held), copy)


def _joined(parts: list[Calibration]) -> Calibration:
    if len(parts) == 1:
        return parts[0]
    estimates = {
        name: Estimate(*map(np.concatenate, zip(*(part.estimate(name) for part in parts), strict=True)))
        for one in parts
        for name in one.estimates
    }
    reference = np.concatenate([part.reference for part in parts])
    return Calibration(
        "several",
        tuple(number for part in parts for number in part.numbers),
        estimates=estimates,
        noise={
            name: np.concatenate([part.measured(name) for part in parts])
            for one in parts
            for name in one.noise
        },
        temperature=reference if np.isfinite(reference).any() else None,
        report=parts[0].report,
    )
