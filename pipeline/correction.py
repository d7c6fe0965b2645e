"""A board's configured calibration, checked against the board and ready to apply."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from arraynav.calibration.apply import Corrector
from arraynav.calibration.store import load
from arraynav.drivers.frames import Frames, Sensors


class Correction:
    """Raises InputError for a file of another model, other IMUs or, once it is known, another board."""

    def __init__(self, path: Path, model: str, nominal: Sensors) -> None:
        self._calibration = load(path).matching(model, nominal.numbers)
        self._corrector = Corrector(self._calibration, nominal)
        self._checked_id: str | None = None
        self.has_scale = "accel_scale" in self._calibration.estimates
        self.needs_temperature = self._calibration.temperature is not None and any(
            name.endswith("_drift") for name in self._calibration.estimates
        )
        self.sensors = replace(self._calibration.refine(nominal), scale_std=self._calibration.scale_std)
        """With calibrated positions and noise, and the biases that remain."""

    def prepare(self) -> None:
        self._corrector.prepare()

    def apply(self, frames: Frames, board_id: str | None = None) -> None:
        if board_id != self._checked_id:
            self._calibration.check_board(board_id)
            self._checked_id = board_id
        self._corrector.apply(*frames)


def all_scaled(corrections: Iterable[Correction | None]) -> bool:
    """Whether the filter may take the array as calibrated. A file of noise figures alone is not enough."""
    return all(correction and correction.has_scale for correction in corrections)
