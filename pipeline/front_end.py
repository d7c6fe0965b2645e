"""The first half of the pipeline: the boards' bytes into one array's corrected frames."""

from collections.abc import Sequence
from dataclasses import asdict

from arraynav.drivers.frames import Frames, concatenate
from arraynav.drivers.merge import Merger
from arraynav.drivers.registry import make_boards
from arraynav.drivers.settings import BoardSettings
from arraynav.pipeline.correction import Correction, all_scaled


class FrontEnd:
    """It does no I/O and reads no clock, so it serves the live loop and every replay alike."""

    def __init__(self, entries: Sequence[BoardSettings], *, calibrate: bool = True) -> None:
        self.boards = make_boards(entries)
        self.corrections = [
            Correction(path, board.settings.model, board.sensors) if calibrate and path else None
            for board, path in zip(self.boards, (entry.calibration for entry in entries), strict=True)
        ]
        for board, correction in zip(self.boards, self.corrections, strict=True):
            if correction and correction.needs_temperature and board.settings.temperature is None:
                board.settings = board.settings.model_copy(update={"temperature": True})
        parts = [(c or board).sensors for board, c in zip(self.boards, self.corrections, strict=True)]
        self.merger = Merger(self.boards, parts)
        self.sensors = self.merger.sensors
        self.calibrated = all_scaled(self.corrections)
        self.latest_ns: int | None = None
        """The time of the newest frame given out."""

    def prepare(self) -> None:
        """Compile now, rather than at the first frame."""
        for board in self.boards:
            board.prepare()
        for correction in filter(None, self.corrections):
            correction.prepare()

    def feed(self, index: int, data: bytes, arrival_ns: int | None) -> Frames:
        """The frames that one read of one board completes. A raw dump has no arrival times."""
        return self._pass_on(index, self.boards[index].decode(data, arrival_ns), arrival_ns or 0)

    def finish(self) -> Frames:
        """The frames still held at the end of a capture. Raises InputError if no board gave any."""
        heard = [index for index, board in enumerate(self.boards) if board.counters.frames] or [0]
        held = [self._pass_on(index, self.boards[index].finish(), 0) for index in heard]
        return concatenate([*held, self.merger.flush()])

    def counts(self) -> dict[str, int]:
        """The boards' counters, summed."""
        each = [asdict(board.counters) for board in self.boards]
        return {name: sum(counters[name] for counters in each) for name in each[0]}

    def _pass_on(self, index: int, frames: Frames, arrival_ns: int) -> Frames:
        if correction := self.corrections[index]:
            correction.apply(frames, self.boards[index].board_id)
        frames = self.merger.push(index, frames, arrival_ns)
        if len(frames.time_ns):
            self.latest_ns = frames.time_ns.item(-1)
        return frames
