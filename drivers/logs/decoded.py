"""A CSV that `decode` wrote, read with the configuration that decoded it."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from arraynav.drivers.frames import Frames
from arraynav.drivers.logs.csv_source import CsvSource
from arraynav.drivers.logs.log_board import ROUNDING
from arraynav.drivers.logs.source import READINGS, TEMPERATURE, Tally, marked
from arraynav.drivers.logs.stream import Stream, warn_of_losses
from arraynav.drivers.logs.unit_checks import settle_accel_unit
from arraynav.drivers.merge import join
from arraynav.drivers.mounting import turning
from arraynav.drivers.registry import BUILT_IN, make_boards
from arraynav.drivers.settings import BoardSettings
from arraynav.number_lists import format_numbers
from arraynav.text import detect_encoding


def is_decoded(head: bytes, entries: Sequence[BoardSettings]) -> bool:
    """Whether a capture of these boards that starts with these bytes is a table, and no raw dump."""
    encoding = detect_encoding(head)
    if not encoding or len(entries) > 1 or entries[0].model in BUILT_IN:
        return bool(encoding)
    # Another package's board may speak text itself, so only `decode`'s header tells.
    return bool(re.search(r"imu\d+[ _]ax", head.decode(encoding, "replace"), re.IGNORECASE))


class DecodedCsv:
    """Iterate once. Its readings are in the body already."""

    def __init__(self, path: Path, entries: Sequence[BoardSettings]) -> None:
        boards = make_boards(entries)
        chips = [chip for board in boards for chip in board.chips]
        self.sensors = join([board.sensors for board in boards])
        source = CsvSource(path, BoardSettings(model="csv"))
        self._check_columns(source, entries[0].model)
        source.keep(self.sensors.numbers)
        source.exact = True
        self._stream, self._tally = Stream(source), Tally()
        triads = [index for index, chip in enumerate(chips) if not np.any(chip.axis)]
        settle_accel_unit(source, self._stream.sample(), triads)
        self.counters = self._tally.counters
        self.calibrated = source.calibrated
        """Whether `decode` had applied a calibration, which must then not be applied again."""
        self._has_marks = any(source.columns[number].clipped is not None for number in source.numbers)
        limits = np.repeat([[c.accel_limit for c in chips], [c.gyro_limit for c in chips]], 3, axis=0)
        self._limits = limits.reshape(2, 3, -1) * (1 - ROUNDING)

    @property
    def done(self) -> float:
        """The share that has been read."""
        return self._tally.done

    def __iter__(self) -> Iterator[Frames]:
        matrices = turning(self.sensors)
        for _, time_ns, values, _ in self._stream.read(self._tally):
            readings, clipped = np.ascontiguousarray(values[:, READINGS]), marked(values)
            # A limit applies along a chip's own axes, and to what it read before any calibration.
            if not (self.calibrated and self._has_marks):
                pairs = readings.reshape(len(readings), 2, 3, -1)
                over = np.abs(np.einsum("nij,mpin->mpjn", matrices, pairs)) >= self._limits
                if over.any():
                    clipped |= np.einsum("nij,mpjn->mpin", matrices != 0, over).reshape(readings.shape)
            yield Frames(
                time_ns, readings, np.ascontiguousarray(clipped), np.ascontiguousarray(values[:, TEMPERATURE])
            )
        warn_of_losses([self._tally])

    def _check_columns(self, source: CsvSource, model: str) -> None:
        found = {number: columns for number, columns in source.columns.items() if columns.accel}
        for number, noise in zip(self.sensors.numbers, self.sensors.gyro_noise, strict=True):
            if number not in found or (math.isfinite(noise) and not found[number].gyro):
                held = f"it has IMUs {format_numbers(found)}" if found else "it has no readings"
                raise source.error(
                    source.header_line,
                    f"no columns imu{number}_ax to imu{number}_gz for the {model} configuration ({held}): "
                    'set imus, or model = "csv" for a file that `arraynav decode` did not write',
                )
