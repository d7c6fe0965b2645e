"""The MIMU4444 and MIMU22BT boards."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from arraynav.drivers.board import Board, Step
from arraynav.drivers.frames import Frames, concatenate, no_frames
from arraynav.drivers.mimu.chips import SwapCheck, conversion_table, packet_kinds, stacked_pairs
from arraynav.drivers.mimu.kernel import compile_convert
from arraynav.drivers.settings import BoardSettings
from arraynav.drivers.timeline import Stamp
from arraynav.errors import InputError
from arraynav.firmware_protocol import openshoe
from arraynav.firmware_protocol.openshoe import Identity, Raw, acknowledgement, command
from arraynav.kernels import unchecked
from arraynav.number_lists import format_numbers

MAX_LEAD_IN = 4 << 20
"""A capture with no packet in this many bytes is refused."""
_SURVEYED = 1 << 16
_LIVE_LEAD_IN = 2048
_LOOK_EVERY = 16
"""Frames between looks at the readings, while the start-up checks are open."""
_LONGEST_RUN = 1024
_WITNESSES = 3

log = logging.getLogger(__name__)


class _Sighting(NamedTuple):
    """A raw packet, with what came between it and the one before."""

    packet: Raw
    arrival_ns: int | None
    skipped: int
    corrupt: int
    other_packets: int

    @property
    def stamp(self) -> Stamp:
        return self.packet.ticks, self.packet.number


class Mimu(Board):
    """Regular packets take one compiled pass. The parser and the timeline deal with all others.

    The 16-bit sum misses some damage, so a packet whose timestamp and counter do not follow from the
    last is held until the next three show whether the packet or the stream has jumped.
    """

    usb_ids = ((0x03EB, 0x2404),)
    usb_ignores_baud = True
    default_baud = openshoe.BLUETOOTH_BAUD
    default_rate_hz = 500.0
    rates_hz = tuple(openshoe.RATES_HZ.values())
    tick_hz = openshoe.TICK_HZ
    places: ClassVar[Sequence[tuple[float, float]]]
    swappable: ClassVar[Sequence[tuple[int, int]]]

    def __init__(self, settings: BoardSettings) -> None:
        super().__init__(settings, stacked_pairs(self.places))
        self.imus = tuple(chip.number for chip in self.chips)
        turned = {entry.number for entry in settings.sensor if entry.rotation() is not None}
        pairs = [pair for pair in self.swappable if not turned.intersection(pair)]
        self.swaps = SwapCheck(self.imus, pairs, self.sensors)
        self._table = conversion_table(self.sensors)
        self._parser = openshoe.Parser(len(self.imus))
        self._held: list[_Sighting] = []
        self._size = 0
        """Of the last raw packet."""
        self._steady = False
        """Whether the compiled pass may take the next packet."""
        self._marks = (0, 0)
        """The parser's skipped bytes and corrupt packets, as of the last raw packet."""
        self._other_packets = 0
        self._lead_in = b""
        self._checking = True
        self._blank_packets = 0

    @cached_property
    def _convert(self) -> Any:
        return compile_convert(b"", 0, 0, 0, 0, 0, 0.0, self._table, *self.empty)

    @cached_property
    def _convert_run(self) -> Any:
        return unchecked(self._convert)

    def prepare(self) -> None:
        self._read(bytes(openshoe.raw_length(len(self.imus), False)), self._table)

    def stop_command(self) -> bytes:
        return command(openshoe.STOP_OUTPUT)

    def handshake(self) -> list[Step]:
        dividers = [key for key, rate in openshoe.RATES_HZ.items() if abs(rate / self.rate_hz - 1) < 0.01]
        if not dividers:
            raise InputError(
                f"rate_hz = {self.rate_hz:g} is not a rate of the {self.settings.model}: "
                f"it sends at {', '.join(f'{rate:g}' for rate in self.rates_hz)} Hz"
            )
        mode = dividers[0] | openshoe.INERTIAL | (openshoe.TEMPERATURE if self.settings.temperature else 0)
        return [
            # Nothing that a board sends while stopped shows whether it has lost power, so it is always woken.
            Step(openshoe.wake(), acknowledgement(openshoe.RUN_FUNCTION), required=False),
            Step(self.stop_command(), acknowledgement(openshoe.STOP_OUTPUT), required=False),
            Step(command(openshoe.IDENTIFY), acknowledgement(openshoe.IDENTIFY), required=False),
            Step(openshoe.raw_output(self.imus, mode), acknowledgement(openshoe.RAW_OUTPUT)),
        ]

    def frame_bytes(self) -> int:
        return openshoe.raw_length(len(self.imus), bool(self.settings.temperature))

    def decode(self, data: bytes, arrival_ns: int | None = None) -> Frames:
        parser = self._parser
        parser.push(data)
        if self._steady and not self._checking:
            frames = self._run(self.spare)
            if len(parser.buffer) - parser.offset >= self._size:
                frames = self._sort_out([frames], arrival_ns)
        else:
            frames = self._sort_out([], arrival_ns)
            if not self.counters.frames:
                self._check_lead_in(data, arrival_ns is not None)
        if arrival_ns is not None and len(frames.time_ns):
            self.clock.observe(frames.time_ns.item(-1), arrival_ns)
        return frames

    def finish(self) -> Frames:
        frames = concatenate([self._sort_out([], None, ended=True), *self._release(ended=True)])
        if (self._parser.skipped - self._marks[0], self._parser.corrupt) == (self._size, self._marks[1]):
            self.counters.checksum_errors += 1  # A last packet with a damaged header.
        if not self.counters.frames:
            if self._blank_packets:
                raise InputError(
                    f"its {self._blank_packets} packets hold only zeros: the board had not been told to read "
                    f"its chips, which the bytes {openshoe.wake().hex(' ')} do, and `arraynav record` sends"
                )
            self._refuse_other_list(self._lead_in)
            super().finish()
        return frames

    def _run(self, spare: Frames | None = None) -> Frames:
        """The regular packets that come next, by the compiled pass."""
        parser, timeline, length = self._parser, self.timeline, self._size
        room = min((len(parser.buffer) - parser.offset) // length, _LONGEST_RUN)
        if self._checking:
            room = min(room, -self.counters.frames % _LOOK_EVERY)
        frames = spare if spare and room == 1 else no_frames(len(self.imus), room)
        ticks, number = timeline.stamp
        count, span = self._convert_run(
            parser.buffer, parser.offset, length, number, ticks, timeline.elapsed, timeline.period,
            self._table, *frames,
        )  # fmt: skip
        if count:
            parser.offset += count * length
            timeline.skip(count, span)
            self.counters.frames += count
        return frames if count == room else Frames(*(array[:count].copy() for array in frames))

    def _sort_out(self, blocks: list[Frames], arrival_ns: int | None, ended: bool = False) -> Frames:
        parser, counters = self._parser, self.counters
        while True:
            skipped, corrupt = parser.skipped, parser.corrupt
            packet = parser.next(ended)
            counters.skipped_bytes += parser.skipped - skipped
            counters.checksum_errors += parser.corrupt - corrupt
            if isinstance(packet, Raw) and packet.is_blank:
                self._blank_packets += 1
                self._other_packets += 1
            elif isinstance(packet, Raw):
                damage = (parser.skipped - self._marks[0], parser.corrupt - self._marks[1])
                self._held.append(_Sighting(packet, arrival_ns, *damage, self._other_packets))
                blocks += self._release()
                self._marks, self._other_packets = (parser.skipped, parser.corrupt), 0
                self._size, self._steady = len(packet.data), bool(self.timeline.period) and not self._held
                if self._steady:
                    blocks.append(self._run())
            elif isinstance(packet, Identity):
                self.board_id = packet.serial.hex()
                self._other_packets += 1
            if parser.skipped != self._marks[0] or self._other_packets:
                self._steady = False
            if packet is None:
                return blocks[0] if len(blocks) == 1 else concatenate([self.empty, *blocks])

    def _release(self, ended: bool = False) -> list[Frames]:
        """Accept or reject the held packets, as far as there is evidence."""
        blocks, held, timeline = [], self._held, self.timeline
        while held:
            later = [seen.stamp for seen in held[1:]]
            if timeline.follows(held[0].stamp):
                sound = True
            elif in_step := [stamp for stamp in later if timeline.follows(stamp)]:
                sound = timeline.confirms(held[0].stamp, in_step[:1])
            elif ended or len(later) >= _WITNESSES:
                sound = timeline.confirms(held[0].stamp, later)
            else:
                break
            seen = held.pop(0)
            if sound:
                blocks.append(self._accept(seen))
            else:
                self.counters.checksum_errors += 1
        return blocks

    def _accept(self, seen: _Sighting) -> Frames:
        counters, data = self.counters, seen.packet.data
        if not counters.frames and seen.arrival_ns is None:
            # Where two lists give packets of one length, the contents tell which it is.
            self._refuse_other_list(data)
        dropped = counters.dropped_frames
        time_ns = self.timeline.advance(*seen.stamp, seen.arrival_ns)
        counters.dropped_frames = max(counters.dropped_frames - seen.other_packets, dropped)
        # A packet whose header is damaged shows only as skipped bytes where a frame is missing.
        missing = counters.dropped_frames - dropped if counters.frames else int(seen.skipped == len(data))
        if seen.skipped:
            damaged = min(missing, max(round(seen.skipped / len(data)), 1))
            counters.checksum_errors += max(damaged - seen.corrupt, 0)
        if self._checking and counters.frames % _LOOK_EVERY == 0:
            self._look_at(data)
        counters.frames += 1
        frames = self._read(data, self._table)
        frames.time_ns[0] = time_ns
        return frames

    def _read(self, packet: bytes, table: np.ndarray) -> Frames:
        frames = no_frames(len(self.imus), 1)
        self._convert(packet, 0, len(packet), 0, 0, 0, 0.0, table, *frames)
        return frames

    def _look_at(self, packet: bytes) -> None:
        known = len(self.swaps.swapped)
        if self.swaps.undecided:
            self.swaps.judge(self._table, lambda table: self._read(packet, table).readings[0, :3])
        for pair in self.swaps.swapped[known:]:
            log.info("%s sends IMUs %d and %d in each other's place; that is undone", self.name, *pair)
        self._checking = bool(self.swaps.undecided)

    def _check_lead_in(self, data: bytes, live: bool) -> None:
        before = len(self._lead_in)
        self._lead_in += data[: _SURVEYED - before]
        if live and len(self._lead_in) // _LIVE_LEAD_IN > before // _LIVE_LEAD_IN:
            self._refuse_other_list(self._lead_in)
        if not live and self._parser.skipped > MAX_LEAD_IN:
            self._refuse_other_list(self._lead_in)
            raise InputError(
                f"not a capture of a {self.settings.model} board: "
                f"its first {MAX_LEAD_IN >> 20} MiB hold no packet of one"
            )

    def _refuse_other_list(self, data: bytes) -> None:
        kinds = packet_kinds(data)
        if kinds and all(imus != len(self.imus) for imus, _ in kinds):
            held = " or ".join(f"{n} IMU{'s' * (n > 1)}{' with temperature' * warm}" for n, warm in kinds)
            raise InputError(
                f'the packets hold {held}, but imus = "{format_numbers(self.imus)}" names {len(self.imus)}'
                + ("" if self.settings.imus else " (the default is all): set imus in [[board]]")
            )


class Mimu4444(Mimu):
    places = tuple((x, y) for x in (-1.5, -0.5, 0.5, 1.5) for y in (0.5, 1.5, -1.5, -0.5))
    swappable = ((1, 2), (31, 32))


class Mimu22bt(Mimu):
    # Its drawing is not published. The pairs are taken to be side by side, at the MIMU4444's pitch.
    places = ((-0.5, 0.0), (0.5, 0.0))
    swappable = ((1, 2),)
