"""A board as it is after power-on, on the lines and ports that it is really found on."""

import errno
import fcntl
import os
import re
import struct
import subprocess
import sys
import termios
import time
from contextlib import closing

import numpy as np
import pytest
import serial

from arraynav.daemon.sources.board_port import Port
from arraynav.drivers.link import Link
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.hil.device import Device
from arraynav.hil.emulator import Emulator
from support.boards import Host, decoded, mimu, packet, packets, resting
from support.service import resting_board

SECOND = 10**9
TIOCGEXCL = 0x80045440
MAJORS = {"usb": 166, "bluetooth": 216}


class Firmware(Device):
    """The OpenShoe firmware's start-up, for IMUs 3 to 6. It shares no code with the emulator."""

    def __init__(self, wakes=True):
        self.wakes, self.heard = wakes, []
        self.reboot(0.0)

    def reboot(self, now):
        self.reading, self.due, self.number, self.booted, self.unread = False, None, 0, now, b""

    def receive(self, data, now):
        self.unread, answer = self.unread + data, b""
        while self.unread and len(self.unread) >= (
            size := {0x28: 8, 0x30: 5, 0x40: 4}.get(self.unread[0], 3)
        ):
            command, self.unread = self.unread[:size], self.unread[size:]
            self.heard.append(command[0])
            self.reading |= self.wakes and command.hex() in ("40210061", "3013000043")
            self.due = {0x22: None, 0x28: now}.get(command[0], self.due)
            answer += struct.pack(">BBH", 0xA0, command[0], 0xA0 + command[0])
        return answer

    def stream(self, now):
        data = b""
        while self.due is not None and self.due <= now:
            ticks, self.number = round((self.due - self.booted) * 64e6), self.number + 1
            data += packet(self.number, ticks * self.reading, resting((3, 4, 5, 6)) * self.reading)
            self.due += 0.002
        return data

    def next_due(self):
        return self.due


def on_a(monkeypatch, kind):
    """Pseudo-terminals pass for ports of that kind."""
    monkeypatch.setattr(os, "major", lambda device: MAJORS[kind])


def test_it_is_woken_at_once_and_again_when_it_has_lost_power(tmp_path):
    with Emulator(Firmware(), tmp_path / "board") as board, closing(Link(mimu(port=board.port))) as link:
        host = Host(link)
        for starts, power_cut in enumerate([lambda: None, board.reboot, board.plug], 1):
            power_cut()
            host.until(lambda: link.connected and link.reconnects == starts - 1)  # noqa: B023
            host.more_frames(20)
            assert board.device.heard.count(0x28) == starts
    assert np.allclose(host.frames.readings[:, 2], 1960 / 2048 * 9.80665)
    assert (host.board.counters.restarts, host.board.counters.checksum_errors) == (2, 0)


def test_a_board_that_answers_but_gives_no_frame_is_not_said_to_stream():
    with Emulator(Firmware(wakes=False)) as board, closing(Link(mimu(port=board.port))) as link:
        host = Host(link)
        host.until(lambda: link.state == "silent")
        assert "sends no frames" in link.detail
    assert "streaming" not in host.states
    assert (host.board.counters.frames, host.board.counters.checksum_errors) == (0, 0)


def test_a_dump_made_before_the_board_was_woken():
    blank = b"".join(packet(number, 0, np.zeros((4, 6), int)) for number in range(50))
    with pytest.raises(InputError, match="its 50 packets hold only zeros"):
        decoded(mimu(), blank)
    board = mimu()
    frames = decoded(board, blank + b"".join(packets(30, first=50, ticks=64_000_000)))
    assert frames.time_ns.tolist() == list(range(SECOND, SECOND + 30 * 10**6, 10**6))
    assert (board.counters.dropped_frames, board.counters.checksum_errors) == (0, 0)


def test_the_least_rate_is_15_625_hz():
    assert mimu(rate_hz=15.625).handshake()[-1].send[5] == 0x47
    for rate_hz in (7.8125, 3.90625, 1000 / 2**14):
        with pytest.raises(InputError, match=r"is not a rate of the mimu4444: .* 31\.25, 15\.625 Hz"):
            Link(mimu(rate_hz=rate_hz))


@pytest.mark.parametrize(
    ("kind", "keys", "remedy"),
    [
        ("bluetooth", {"model": "mimu22bt"}, "rate_hz = 125 "),
        ("bluetooth", {"model": "mimu22bt", "rate_hz": 125}, None),
        ("bluetooth", {"model": "mimu22bt", "imus": "1"}, None),
        ("bluetooth", {"model": "mimu22bt", "imus": "1", "temperature": True}, "rate_hz = 250 "),
        ("bluetooth", {"model": "mimu4444"}, "rate_hz = 15.625 "),
        ("bluetooth", {"model": "mimu4444", "baud": 9600}, "fewer imus"),
        ("usb", {"model": "mimu4444", "rate_hz": 1000, "baud": 115200}, None),
        ("usb", {"model": "bma180", "rate_hz": 1000}, "rate_hz = 942 "),
        ("usb", {"model": "bma180", "rate_hz": 942}, None),
        (None, {"model": "mimu4444"}, None),
        (None, {"model": "mimu22bt", "baud": 115200}, "rate_hz = 125 "),
    ],
)
def test_a_rate_that_the_line_cannot_carry_gets_one_warning(monkeypatch, caplog, kind, keys, remedy):
    if kind:
        on_a(monkeypatch, kind)
    with (
        Emulator(resting_board()) as board,
        closing(Port(make_board(BoardSettings(port=board.port, **keys)))) as port,
    ):
        port.tick(0)
        port.tick(1)
    assert [remedy in message for message in caplog.messages] == [True] * bool(remedy)


@pytest.mark.parametrize(("rate_hz", "share"), [(125, 1.0), (500, 11520 / 58 / 500)])
def test_bluetooth_runs_at_115200_baud_and_carries_the_rate_that_is_named(rate_hz, share):
    with (
        Emulator(resting_board(), speed=4, baud=115200) as board,
        closing(Link(mimu(None, "mimu22bt", port=board.port, rate_hz=rate_hz))) as link,
    ):
        Host(link).more_frames(300)
    counters = link.board.counters
    assert counters.frames / (counters.frames + counters.dropped_frames) == pytest.approx(share, abs=0.02)


def test_losses_are_logged_at_once_and_then_summed(caplog):
    sent = packets(6000)
    for k in range(100, 6000, 100):
        sent[k] = b"" if k % 200 else sent[k][:20] + bytes([sent[k][20] ^ 1]) + sent[k][21:]
    with closing(Port(mimu(port="/dev/absent"))) as port:
        for k in range(0, 6000, 10):  # A minute, by the clock that the port is given.
            port.board.decode(b"".join(sent[k : k + 10]))
            port.tick(k * SECOND // 100)
    lines = re.findall(r"lost frames: (\d+), checksum errors: (\d+)", caplog.text)
    assert np.array(lines, int).tolist() == [[1, 0], *[[10, 5]] * 5, [8, 4]]
    assert "no other program reads /dev/absent" in caplog.messages[-1]


def is_exclusive(port):
    """Root may open an exclusive port, and can ask it. Anyone else is refused."""
    try:
        descriptor = os.open(port, os.O_RDONLY | os.O_NOCTTY)
    except OSError as error:
        assert error.errno == errno.EBUSY
        return True
    try:
        return any(fcntl.ioctl(descriptor, TIOCGEXCL, bytes(4)))
    finally:
        os.close(descriptor)


def test_the_port_is_exclusive_while_it_is_open():
    master, slave = os.openpty()
    with open(master), open(slave), closing(Link(mimu(port=os.ttyname(slave)))) as link:
        link.open()
        assert is_exclusive(link.port)
        link.close()
        assert not is_exclusive(link.port)


def test_an_emulated_port_is_free_again_when_its_user_is_killed():
    hold = "import fcntl, sys, serial; p = serial.Serial(sys.argv[1], exclusive=True); "
    hold += f"fcntl.ioctl(p, {termios.TIOCEXCL}); print(flush=True); input()"
    with Emulator(resting_board()) as board:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", hold, board.port], **pipes) as user:
            user.stdout.readline()
            time.sleep(0.2)
            assert is_exclusive(board.port)
            user.kill()
        deadline = time.monotonic() + 20
        while is_exclusive(board.port):
            assert time.monotonic() < deadline
            time.sleep(0.02)


def forbid(monkeypatch, tries):
    """The next tries at a port are refused. No mode would keep root out."""
    real, left = serial.Serial, iter(range(tries))

    def refusing(*arguments, **options):
        if next(left, None) is not None:
            raise serial.SerialException(errno.EACCES, "denied")
        return real(*arguments, **options)

    monkeypatch.setattr(serial, "Serial", refusing)


@pytest.mark.parametrize(("tries", "advised"), [(3, 0), (100, 1)])
def test_the_dialout_advice_is_given_only_when_the_refusal_lasts(monkeypatch, caplog, tries, advised):
    with Emulator(resting_board()) as board, closing(Port(mimu(port=board.port))) as port:
        forbid(monkeypatch, tries)
        for quarter in range(20):
            port.tick(quarter * SECOND // 4)
        assert (port.link.state == "permission") == caplog.text.count("dialout") == advised


def test_a_command_that_tries_once_waits_for_udev(monkeypatch):
    with Emulator(resting_board()) as board, closing(Port(mimu(port=board.port))) as port:
        forbid(monkeypatch, 2)
        port.open(wait=False)
        assert port.link.fileno() is not None
