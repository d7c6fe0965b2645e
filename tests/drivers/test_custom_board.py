"""The example driver, found by its entry point and run over a pseudo-terminal."""

import tomllib
from contextlib import closing

import numpy as np
import pytest

from arraynav.drivers.link import Link
from arraynav.drivers.logs.decoded import is_decoded
from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.hil.device import Device
from arraynav.hil.emulator import Emulator
from support.boards import Host
from support.shared import ROOT

EXAMPLE = ROOT / "examples" / "custom_board"


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    """What `pip install` leaves, without a build."""
    ((group, points),) = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"][
        "entry-points"
    ].items()
    record = tmp_path / "arraynav_line_imu-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: arraynav-line-imu\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("\n".join([f"[{group}]", *map(" = ".join, points.items())]))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLE)


class Printer(Device):
    """Its timestamp wraps at the fourth line, and the sixth is garbled."""

    due, sent = None, 0

    def receive(self, data, now):
        self.due = now if b"start 100" in data else None
        return b"" if self.due is None else b"ok\n"

    def stream(self, now):
        if self.due is None or now < self.due:
            return b""
        self.due, self.sent = self.due + 0.01, self.sent + 1
        return b"1,2\n" if self.sent == 6 else b"%d,0,0,1,90,0,0\n" % ((self.sent - 4) * 10_000 % 2**32)

    def next_due(self):
        return self.due

    def reboot(self, now):
        self.due = None


def test_the_example_driver_streams():
    with Emulator(Printer()) as emulator:
        board = make_board(BoardSettings(model="line-imu", port=emulator.port, rpy_deg=[0, 0, 90]))
        with closing(Link(board)) as link:
            host = Host(link)
            host.more_frames(10)
    assert (np.diff(host.frames.time_ns[:8]) // 10**7).tolist() == [1, 1, 1, 1, 2, 1, 1]
    np.testing.assert_allclose(host.frames.readings[0, :, 0], [0, 0, 9.80665, 0, np.pi / 2, 0])
    assert (board.counters.dropped_frames, board.counters.checksum_errors) == (1, 1)


def test_it_has_no_usb_id_so_it_needs_a_port():
    with pytest.raises(InputError, match="set port"):
        Link(make_board(BoardSettings(model="line-imu")))


def test_its_raw_dump_is_text_but_no_csv_of_readings():
    entries = [BoardSettings(model="line-imu")]
    assert not is_decoded(b"ok\n10000,0,0,1,90,0,0\n", entries)
    assert is_decoded("time_s,imu1_ax,imu1_ay".encode("utf-16"), entries)
