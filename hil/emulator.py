"""A board on a pseudo-terminal, with the faults of a real one on demand."""

import fcntl
import math
import os
import random
import select
import termios
import threading
import time
import tty
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Self

from arraynav.errors import InputError
from arraynav.hil.device import Device

_BACKLOG = 4 << 20
"""Bytes kept for a host that does not read. Beyond them, packets are dropped as a board drops them."""
_LONGEST_STRIDE = 0.25
"""Seconds of stream made at once when running faster than real time."""
_IDLE = 0.05
_BITS_A_BYTE = 10
_SEND_QUEUE_S = 0.02
"""How far a board may be behind a slow line before it drops packets."""
_TIOCGEXCL = 0x80045440
"""Asks whether a terminal is held exclusively. The termios module lacks it."""


class Emulator:
    """Plays `device` on `port`, in a thread, for the length of a `with` block.

    link: a symbolic link that follows the pseudo-terminal, as a udev name follows a board.
    speed: board seconds in each real second. Above 1 it waits for the host; infinity is the host's pace.
    baud: plays a serial line, not USB. It carries only so much, and nothing for a host set to another rate.
    """

    def __init__(
        self,
        device: Device,
        link: Path | None = None,
        speed: float = 1.0,
        seed: int = 0,
        baud: int | None = None,
    ) -> None:
        self.device, self.link, self.speed, self.baud = device, link, speed, baud
        self._line_free_at = 0.0
        self.port = ""
        self._master = self._slave = -1
        self._now = 0.0
        self._unsent = bytearray()
        self._silent_until = self._stalled_until = 0.0
        self._flips = self._losses = 0
        self._random = random.Random(seed)
        self._requests: SimpleQueue[tuple[Callable[[], object], Future[None]]] = SimpleQueue()
        self._running = False
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)

    def __enter__(self) -> Self:
        self._plug()
        self._wakeup, self._waker = os.pipe()
        self._running = True
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._running = False
        os.write(self._waker, b".")
        self._thread.join()
        self._unplug()
        os.close(self._wakeup)
        os.close(self._waker)
        self.check()

    @property
    def finished(self) -> bool:
        """Whether the device has nothing more to stream, and all of it has gone to the port."""
        return self.device.finished and not self._unsent

    def check(self) -> None:
        """Raise what stopped the thread, if anything did."""
        if failure := self._failure:
            self._failure = None
            raise failure

    def unplug(self) -> None:
        self._ask(self._unplug)

    def plug(self) -> None:
        """Come back on a new pseudo-terminal, freshly powered."""

        def power_on() -> None:
            self._plug()
            self.device.reboot(self._now)

        self._ask(power_on)

    def reboot(self) -> None:
        """Lose power for a moment, while the port stays open."""
        self._ask(lambda: self.device.reboot(self._now))

    def command(self, data: bytes) -> None:
        """Obey a command as if an earlier program had sent it, to be found already streaming."""
        self._ask(lambda: self.device.receive(data, self._now))

    def silence(self, seconds: float) -> None:
        """Lose all bytes in both directions for this many real seconds."""
        self._silent_until = time.monotonic() + seconds

    def stall(self, seconds: float) -> None:
        """Hold the output back for this many real seconds, then send it in one burst."""
        self._stalled_until = time.monotonic() + seconds

    def flip_bits(self, count: int = 1) -> None:
        """Flip one bit in each of the next `count` batches of packets."""
        self._ask(lambda: setattr(self, "_flips", self._flips + count))

    def lose_bytes(self, count: int = 1) -> None:
        """Lose `count` bytes in a row from the stream."""
        self._ask(lambda: setattr(self, "_losses", self._losses + count))

    def _ask(self, action: Callable[[], object]) -> None:
        """Run `action` in the thread, which alone touches the device and the terminal."""
        done: Future[None] = Future()
        self._requests.put((action, done))
        os.write(self._waker, b".")
        while self._thread.is_alive():
            with suppress(TimeoutError):
                return done.result(_IDLE)
        self.check()

    def _plug(self) -> None:
        self._unplug()
        if self.link and os.path.lexists(self.link) and not _is_stale(self.link):
            raise InputError(f"cannot make the link {self.link}: it exists")
        # Keeping the host's end open too lets hosts come and go without a hang-up.
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self._terminal = os.ttyname(self._slave)
        self.port = str(self.link or self._terminal)
        if self.link:
            try:
                self.link.unlink(missing_ok=True)
                self.link.symlink_to(self._terminal)
            except OSError as error:
                self._unplug()
                raise InputError(f"cannot make the link {self.link}: {error.strerror}") from error

    def _unplug(self) -> None:
        if self._master >= 0:
            with suppress(OSError):
                if self.link and os.readlink(self.link) == self._terminal:
                    self.link.unlink()
            os.close(self._master)
            os.close(self._slave)
        self._master = self._slave = -1
        self._unsent.clear()

    def _serve(self) -> None:
        try:
            before = look_at = time.monotonic()
            while self._running:
                readable = self._sleep()
                real = time.monotonic()
                self._advance(real - before)
                before = real
                self._exchange(self._master in readable, real)
                if real >= look_at and self._master >= 0:
                    look_at = real + _IDLE
                    self._free_abandoned_port()
                if self._wakeup in readable:
                    os.read(self._wakeup, 4096)
                    self._do_requests()
        except BaseException as failure:
            self._failure = failure

    def _free_abandoned_port(self) -> None:
        """A real port is exclusive only until its last user closes it. This one, we keep open ourselves."""
        with suppress(OSError):
            if any(fcntl.ioctl(self._slave, _TIOCGEXCL, bytes(4))):
                fcntl.flock(self._slave, fcntl.LOCK_EX | fcntl.LOCK_NB)  # It fails while the host lives.
                fcntl.ioctl(self._slave, termios.TIOCNXCL)
                fcntl.flock(self._slave, fcntl.LOCK_UN)

    def _do_requests(self) -> None:
        while not self._requests.empty():
            action, done = self._requests.get()
            try:
                action()
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)

    def _sleep(self) -> list[int]:
        due = self.device.next_due()
        wait = _IDLE if due is None or self._waits_for_host() else (due - self._now) / self.speed
        stalled = self._stalled_until - time.monotonic()
        port = [self._master] if self._master >= 0 else []
        writable = port if self._unsent and stalled <= 0 else []
        return select.select([self._wakeup, *port], writable, [], min(max(wait, 0.0), _IDLE))[0]

    def _waits_for_host(self) -> bool:
        return self.speed > 1 and len(self._unsent) > 1 << 16

    def _advance(self, real_seconds: float) -> None:
        due = self.device.next_due()
        if self.speed == math.inf and due is None:
            self._now += real_seconds
        elif self.speed <= 1 or due is None:
            self._now += real_seconds * self.speed
        elif not self._waits_for_host():
            self._now = min(self._now + (real_seconds + 1e-9) * self.speed, due + _LONGEST_STRIDE)

    def _exchange(self, readable: bool, real: float) -> None:
        heard = self._master >= 0 and real >= self._silent_until and self._host_is_in_tune()
        packets = self._carried(self.baud) if self.baud else self.device.stream(self._now)
        if packets and heard and len(self._unsent) < _BACKLOG:
            self._unsent += self._damaged(packets) if self._flips or self._losses else packets
        with suppress(BlockingIOError):
            commands = os.read(self._master, 4096) if readable else b""
            if commands and heard:
                self._unsent += self.device.receive(commands, self._now)
            if self._unsent and real >= self._stalled_until:
                del self._unsent[: os.write(self._master, self._unsent)]

    def _host_is_in_tune(self) -> bool:
        return not self.baud or termios.tcgetattr(self._slave)[5] == getattr(termios, f"B{self.baud}")

    def _carried(self, baud: int) -> bytes:
        """The packets that fell due, without those for which the line had no room."""
        packets = b""
        while (due := self.device.next_due()) is not None and due <= self._now:
            packet = self.device.stream(due)
            if self._line_free_at <= due + _SEND_QUEUE_S:
                self._line_free_at = max(self._line_free_at, due) + len(packet) * _BITS_A_BYTE / baud
                packets += packet
        return packets

    def _damaged(self, packets: bytes) -> bytearray:
        data = bytearray(packets)
        place = self._random.randrange(len(data))
        if self._flips:
            self._flips -= 1
            data[place] ^= 1 << self._random.randrange(8)
        else:
            lost = min(self._losses, len(data))
            place = min(place, len(data) - lost) if lost == self._losses else 0
            del data[place : place + lost]
            self._losses -= lost
        return data


def _is_stale(link: Path) -> bool:
    """Whether a killed emulator left it: its pseudo-terminal has gone, or has been made anew since."""
    if not (link.is_symlink() and os.readlink(link).startswith("/dev/pts/")):
        return False
    return not link.exists() or link.stat().st_ctime_ns > link.lstat().st_ctime_ns
