"""The base class of every kind of live board. A board does no I/O and reads no clock."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arraynav.drivers.clock import Clock
from arraynav.drivers.frames import Counters, Frames, no_frames
from arraynav.drivers.mounting import Chip, Turner, mount, select
from arraynav.drivers.settings import BoardSettings
from arraynav.drivers.timeline import Timeline
from arraynav.errors import InputError


class Step(NamedTuple):
    """One command of a handshake."""

    send: bytes
    expect: bytes | Callable[[bytes], bool] = b""
    """What the answer must contain, or a test of all the bytes since the command. Empty: no answer."""
    required: bool = True
    """If false, the handshake goes on without the answer."""


class Board(ABC):
    """A subclass passes its chips to `__init__` and implements `decode`. The rest has defaults.

    Decoding depends only on the bytes and their arrival times, so a recording replays exactly.
    """

    usb_ids: ClassVar[tuple[tuple[int, int], ...]] = ()
    """(vendor, product) pairs, for `port = "auto"`."""
    default_baud: ClassVar[int] = 115200
    usb_ignores_baud: ClassVar[bool] = False
    """Whether the processor itself is the USB device, with no serial line behind a bridge."""
    default_rate_hz: ClassVar[float] = 100.0
    rates_hz: ClassVar[Sequence[float]] = ()
    """Those that the board can send at, if they are known."""
    tick_hz: ClassVar[int] = 1_000_000
    """The rate of the board's timestamp."""
    tick_bits: ClassVar[int] = 32
    count_bits: ClassVar[int] = 16
    """The width of its packet counter."""

    def __init__(self, settings: BoardSettings, chips: Sequence[Chip]) -> None:
        self.settings = settings
        self.name = settings.name or settings.model
        self.rate_hz = settings.rate_hz or self.default_rate_hz
        self.chips = select(settings, chips, self.rate_hz)
        """The chips in use, in the order of `sensors`."""
        self.sensors = mount(settings, self.chips)
        self.counters = Counters()
        self.clock = Clock()
        self.timeline = Timeline(self.counters, self.clock, self.tick_hz, self.tick_bits, self.count_bits)
        self.board_id: str | None = None
        """The serial number, once `decode` has seen it."""
        self.empty = no_frames(len(self.chips))
        self.spare: Frames | None = None
        """Room for one frame, which `decode` may fill and return. It is lent by a caller that keeps none."""
        self._turn = Turner(self.sensors)

    @abstractmethod
    def decode(self, data: bytes, arrival_ns: int | None = None) -> Frames:
        """The frames that these bytes complete. `arrival_ns` is host monotonic time; a raw dump has none."""

    def finish(self) -> Frames:
        """The frames still held at the end of a capture. Raises InputError if it gave none at all."""
        if not self.counters.frames:
            raise InputError(f"not a capture of a {self.settings.model} board: it holds no packet of one")
        return self.empty

    def prepare(self) -> None:  # noqa: B027
        """Compile whatever `decode` needs, before the board starts."""

    def stop_command(self) -> bytes:
        """Bytes that stop the output. Empty for a board that always streams."""
        return b""

    def handshake(self) -> Sequence[Step]:
        """Commands that start a stopped, drained board. `decode` gets their answers afterwards."""
        return ()

    def frame_bytes(self) -> int:
        """What one frame takes on the wire, to warn of a line that is too slow. Zero if it is not known."""
        return 0

    def progress(self) -> int:
        """A number that moves while the board works. If it stands still, the link starts the board again."""
        return self.counters.frames

    def frames(
        self,
        ticks: Sequence[int],
        values: ArrayLike,
        arrival_ns: int | None,
        *,
        counts: Sequence[int] | None = None,
        saturated: np.ndarray | None = None,
        temperature: np.ndarray | None = None,
    ) -> Frames:
        """Finish `decode` for M packets: widen their time, count them, and turn them into the body.

        ticks, counts: the timestamps and packet counters, as sent.
        values: (M, 6, N) in each chip's axes and SI units, for `chips`; (M, 3, N) if there are no gyros.
        saturated: of the same shape. temperature: (M, N).
        """
        if not len(ticks):
            return self.empty
        times = [
            self.timeline.advance(int(tick), None if counts is None else int(counts[index]), arrival_ns)
            for index, tick in enumerate(ticks)
        ]
        self.counters.frames += len(times)
        if arrival_ns is not None:
            self.clock.observe(times[-1], arrival_ns)
        return self._turn(np.array(times, np.int64), np.asarray(values, float), saturated, temperature)
