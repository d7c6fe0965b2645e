"""One board's port, kept open and streaming without ever blocking the loop."""

import os
import select
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import serial

from arraynav.drivers.board import Board, Step
from arraynav.drivers.ports import (
    Hotplug,
    PortError,
    Reason,
    close_port,
    find_port,
    open_port,
    open_settled_port,
)
from arraynav.errors import InputError

State = Reason | Literal["starting", "streaming", "silent"]

_MS = 1_000_000
REOPEN_NS = 200 * _MS
QUIET_NS = 50 * _MS
"""A stopped board is drained once it has sent nothing for this long."""
ANSWER_NS = 800 * _MS
OPTIONAL_ANSWER_NS = 250 * _MS
SILENCE_NS = 1000 * _MS
"""No frame for this long, or for three periods, and the board is started again."""
_STOP_AGAIN_NS = 300 * _MS
_STOPS = 3
_READ_SIZE = 1 << 16


class Link:
    """Call `tick` every 50 ms or so, and `read` when `fileno()` is readable; both may change `fileno()`.

    Give `board.decode` all that `read` returns: the frames that it counts show that the board is alive.
    """

    def __init__(self, board: Board) -> None:
        if board.settings.port == "auto" and not board.usb_ids:
            raise InputError(f"a {board.settings.model} board has no USB id to find it by: set port")
        board.handshake()  # It refuses settings that the board cannot meet.
        self.board = board
        self.port = board.settings.port
        self.state: State = "absent"
        self.detail = f"port {self.port} is not open yet"
        """The state as a sentence, with the remedy where there is one."""
        self.reconnects = 0
        self._serial: serial.Serial | None = None
        self._fd: int | None = None
        self._hotplug = Hotplug()
        self._has_streamed = False
        self._deadline = 0
        self._extended = False
        self._silence = max(SILENCE_NS, round(3e9 / board.rate_hz))
        self._progress = 0
        self._stops_left = 0
        """Above zero while draining."""
        self._last_byte = 0
        self._drained = False
        """Whether the bytes on this port are all answers to our own commands."""
        self._steps: deque[Step] = deque()
        self._answer = b""

    @property
    def connected(self) -> bool:
        return self.state == "streaming"

    def fileno(self) -> int | None:
        return self._fd

    def open(self, now_ns: int | None = None) -> None:
        """Try the port now, and raise PortError if it cannot be had. Otherwise `tick` waits for it.

        It may take two seconds to be refused a port that has only just appeared.
        """
        if not self._serial:
            self._open(open_settled_port, now_ns)

    def _open(self, opener: Callable[[str, int], serial.Serial], now_ns: int | None) -> None:
        board, settings = self.board, self.board.settings
        try:
            self.port = find_port(settings.model, board.usb_ids) if settings.port == "auto" else settings.port
            self._serial = opener(self.port, settings.baud or board.default_baud)
        except PortError as error:
            self.state, self.detail = error.reason, str(error)
            raise
        self._fd, self._drained = self._serial.fileno(), False
        self.state, self.detail = "starting", f"starting the board on {self.port}"
        self._stop_board(time.monotonic_ns() if now_ns is None else now_ns)

    def _reopen(self, now_ns: int) -> None:
        self._deadline, known, refusal = now_ns + REOPEN_NS, self.state == "permission", None
        try:
            self._open(open_port, now_ns)
        except PortError as error:
            refusal = error
        if self._hotplug.excuses(refusal, now_ns) and not known:
            self.state, self.detail = "starting", f"waiting for access to {self.port}"

    def tick(self, now_ns: int) -> None:
        if self._fd is None:
            if now_ns >= self._deadline:
                self._reopen(now_ns)
        elif self._stops_left:
            self._drain(now_ns)
        elif not self._steps and self.board.progress() != self._progress:
            self._progress = self.board.progress()
            self._wait(now_ns + self._silence)
            self._now_streaming()
        elif now_ns >= self._deadline:
            self._time_out(now_ns)

    def read(self, now_ns: int) -> bytes:
        """The bytes to record and decode. Those of a mode that the board was left in are dropped."""
        if self._fd is None:
            return b""
        try:
            data = os.read(self._fd, _READ_SIZE)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if not data:
            self._lose_port()
        elif self._stops_left:
            self._last_byte = now_ns
            return data if self._drained else b""
        elif self._steps:
            return self._hear(data, now_ns)
        return data

    def close(self) -> None:
        """Stop the board and release the port. Waits up to 0.2 s for the command to leave."""
        self._write(self.board.stop_command())
        with suppress(OSError):
            for _ in range(20):
                if not (self._serial and self._serial.out_waiting):
                    break
                time.sleep(0.01)
        self._release()
        self.state, self.detail = "absent", f"port {self.port} is closed"

    def _stop_board(self, now_ns: int) -> None:
        self._steps.clear()
        if stop := self.board.stop_command():
            self._stops_left, self._last_byte = _STOPS, now_ns
            self._wait(now_ns + _STOP_AGAIN_NS)
            self._write(stop)
        else:
            self._drained = True
            self._start_board(now_ns)

    def _drain(self, now_ns: int) -> None:
        if now_ns - self._last_byte >= QUIET_NS and not self._readable():
            self._drained = True
            self._start_board(now_ns)
        elif now_ns >= self._deadline and self._stops_left > 1:
            self._stops_left -= 1
            self._wait(now_ns + _STOP_AGAIN_NS)
            self._write(self.board.stop_command())
        elif now_ns >= self._deadline:
            self._start_board(now_ns)  # A noisy line is never quiet, yet the board may answer.

    def _start_board(self, now_ns: int) -> None:
        self._stops_left = 0
        self._steps = deque(self.board.handshake())
        self._send_step(now_ns)

    def _send_step(self, now_ns: int) -> None:
        self._answer = b""
        while self._steps:
            step = self._steps[0]
            self._wait(now_ns + (ANSWER_NS if step.required else OPTIONAL_ANSWER_NS))
            self._write(step.send)
            if step.expect or not self._steps:
                return
            self._steps.popleft()
        self._progress = self.board.progress()
        self._wait(now_ns + self._silence)

    def _hear(self, data: bytes, now_ns: int) -> bytes:
        answer = self._answer = self._answer[-_READ_SIZE:] + data
        expect = self._steps[0].expect
        if not (expect in answer if isinstance(expect, bytes) else expect(answer)):
            return data if self._drained else b""
        self._steps.popleft()
        if not self._drained:
            data = answer[answer.index(expect) :] if isinstance(expect, bytes) else answer
        self._send_step(now_ns)
        return data

    def _time_out(self, now_ns: int) -> None:
        if not self._extended and self._readable():
            # It may be we who were stalled, so what is waiting gets its turn.
            self._deadline, self._extended = now_ns + 2 * QUIET_NS, True
        elif self._steps and (not self._steps[0].required or self._started_unheard()):
            self._steps.popleft()
            self._send_step(now_ns)
        elif self._replaced():
            self._lose_port()
        else:
            trouble = "does not answer" if self._steps else "sends no frames"
            self.state = "silent"
            self.detail = f"the {self.board.settings.model} board on {self.port} {trouble}; starting it again"
            self._stop_board(now_ns)

    def _started_unheard(self) -> bool:
        """Whether a board that was quiet began to send at the last command, and only the answer was lost."""
        return self._drained and len(self._steps) == 1 and bool(self._answer)

    def _now_streaming(self) -> None:
        if self.state != "streaming":
            self.reconnects += self._has_streamed
            self._has_streamed = True
            self.state, self.detail = "streaming", f"streaming from {self.port}"

    def _wait(self, deadline_ns: int) -> None:
        self._deadline, self._extended = deadline_ns, False

    def _readable(self) -> bool:
        assert self._fd is not None
        poller = select.poll()
        poller.register(self._fd, select.POLLIN)
        return bool(poller.poll(0))

    def _replaced(self) -> bool:
        """Whether the port's name has gone, or now leads to another device."""
        assert self._fd is not None
        try:
            return not os.path.samestat(os.stat(self.port), os.fstat(self._fd))
        except OSError:
            return True

    def _write(self, data: bytes) -> None:
        try:
            if data and self._fd is not None:
                os.write(self._fd, data)
        except BlockingIOError:
            pass  # The board has stopped reading. The time-out deals with it.
        except OSError:
            self._lose_port()

    def _lose_port(self) -> None:
        self._release()
        self.state, self.detail = "absent", f"the board on {self.port} was unplugged"

    def _release(self) -> None:
        if self._serial:
            close_port(self._serial)
        self._serial = self._fd = None
        self._deadline = self._stops_left = 0
        self._steps.clear()
