"""A driver for one IMU that prints a line for each sample: microseconds, ax ay az in g, gx gy gz in deg/s."""

import numpy as np

from arraynav.drivers import Board, BoardSettings, Chip, Frames, Step

TO_SI = np.repeat([9.80665, np.pi / 180], 3)
LONGEST_LINE = 200


class LineImu(Board):
    tick_hz = 1_000_000
    tick_bits = 32

    def __init__(self, settings: BoardSettings) -> None:
        super().__init__(settings, [Chip(1, accel_noise=0.03, gyro_noise=0.002)])
        self._unfinished = b""

    def stop_command(self) -> bytes:
        return b"stop\n"

    def handshake(self) -> list[Step]:
        return [Step(b"start %d\n" % self.rate_hz, expect=b"ok\n")]

    def decode(self, data: bytes, arrival_ns: int | None = None) -> Frames:
        *lines, rest = (self._unfinished + data).split(b"\n")
        self._unfinished = rest[-LONGEST_LINE:]
        ticks, rows = [], []
        for line in lines:
            try:
                stamp, ax, ay, az, gx, gy, gz = line.split(b",")
                tick, row = int(stamp), [float(cell) for cell in (ax, ay, az, gx, gy, gz)]
            except ValueError:
                self.counters.checksum_errors += line != b"ok"
                continue
            ticks.append(tick)
            rows.append(row * TO_SI)
        return self.frames(ticks, np.reshape(rows, (-1, 6, 1)), arrival_ns)
