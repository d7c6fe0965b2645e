"""A driver from another package, written with `arraynav.drivers`."""

import json
import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from arraynav.drivers import Board, BoardSettings, Chip, Frames, Step

PACKET = struct.Struct("<HB6f")
QUARTER_TURN = ((0, -1, 0), (1, 0, 0), (0, 0, 1))


class OtherImu(Board):
    usb_ids = ((0xFFFF, 0xFFFE),)
    default_baud = 57600
    default_rate_hz = 50.0
    tick_hz = 1000
    tick_bits = 16
    count_bits = 8

    def __init__(self, settings):
        chip = Chip(
            number=1,
            position=(0.1, 0, 0),
            board_from_chip=QUARTER_TURN,
            axis=(0, 0, 0),
            accel_noise=0.03,
            gyro_noise=0.002,
            accel_bias=0.2,
            gyro_bias=0.01,
            gyro_limit=30.0,
            period=0.0,
            accel_limit=100.0,
        )
        super().__init__(settings=settings, chips=[chip])
        self._unfinished = b""

    def stop_command(self):
        return b"stop\n"

    def handshake(self):
        return [Step(send=b"start %d\n" % self.rate_hz, expect=b"ok\n", required=False)]

    def decode(self, data, arrival_ns=None):
        data = self._unfinished + data
        whole = len(data) - len(data) % PACKET.size
        packets, self._unfinished = (
            np.array(list(PACKET.iter_unpack(data[:whole]))).reshape(-1, 8),
            data[whole:],
        )
        sound = np.isfinite(packets).all(axis=1)
        self.counters.checksum_errors += int((~sound).sum())
        self.board_id = "other-1"
        values = packets[sound, 2:, None] * self.settings.options["gain"]
        return self.frames(
            ticks=packets[sound, 0],
            values=values,
            arrival_ns=arrival_ns,
            counts=packets[sound, 1],
            saturated=values > 9,
            temperature=np.full((len(values), len(self.chips)), 20.0),
        )


# The timestamp wraps after the second packet, and the fourth is corrupt.
STREAM = b"".join(
    PACKET.pack((65500 + 20 * k) % 2**16, k, np.nan if k == 3 else 0.5, 0, 4.9, 0, 0, 0) for k in range(6)
)


def test_the_members_of_a_board():
    board = OtherImu(BoardSettings(model="other-imu", name="mine", options={"gain": 2.0}))
    board.prepare()
    frames = board.decode(STREAM, arrival_ns=10**9)
    assert isinstance(frames, Frames) and Frames._fields[:4] == (
        "time_ns",
        "readings",
        "clipped",
        "temperature",
    )
    assert np.diff(frames.time_ns).tolist() == [20e6, 20e6, 40e6, 20e6]
    assert frames.readings[0, :3, 0] == pytest.approx([0, 1, 9.8])
    assert np.flatnonzero(frames.clipped[0]).tolist() == [2] and frames.temperature[0, 0] == 20
    assert (board.name, board.rate_hz, board.progress()) == ("mine", 50, 5)
    assert board.sensors.positions.tolist() == [[0.1, 0, 0]] and board.chips[0].accel_noise == 0.03
    assert len(board.finish().time_ns) == len(board.empty.time_ns) == 0
    assert tuple(board.handshake()[0])[:3] == (b"start 50\n", b"ok\n", False)
    assert Board.stop_command(board) == b"" and not Board.handshake(board)


def test_its_entry_point_makes_it_a_model(arraynav, folder, monkeypatch):
    (package := folder / "site" / "other_imu-1.dist-info").mkdir(parents=True)
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: other-imu\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[arraynav.boards]\nother-imu = other_imu:OtherImu\n")
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setitem(sys.modules, "other_imu", SimpleNamespace(OtherImu=OtherImu))
    Path("dump.bin").write_bytes(STREAM)
    counts = json.loads(arraynav("decode dump.bin -c plugin.toml -o out.csv --json"))
    assert (counts["frames"], counts["dropped_frames"], counts["checksum_errors"]) == (5, 1, 1)
    assert np.genfromtxt("out.csv", delimiter=",", names=True)["imu1_ay"].tolist() == [1] * 5
