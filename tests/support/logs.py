"""A waved IMU, and the files that loggers would write of it."""

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.drivers.frames import concatenate
from arraynav.drivers.logs.log_capture import LogCapture
from arraynav.drivers.settings import BoardSettings

G = 9.80665
DEG = np.pi / 180
PLAIN = "time_s,ax,ay,az,gx,gy,gz"


def waved(seconds, size=1.0, noise=0.0, seed=0):
    """Readings (M, 6) at these times, of a body that turns about all its axes and stays in place."""

    def attitude(t):
        return Rotation.from_euler("ZYX", size * np.sin(np.outer(t, [1.5, 2.0, 2.5])) * [1, 0.4, 0.6])

    rate = (attitude(seconds - 1e-5).inv() * attitude(seconds + 1e-5)).as_rotvec() / 2e-5
    readings = np.hstack([attitude(seconds).inv().apply([0, 0, G]), rate])
    return readings + noise * np.random.default_rng(seed).normal(size=readings.shape) * np.repeat(
        [0.02, 0.002], 3
    )


def text_of(header, *columns, delimiter=","):
    """Each of `columns` is one column or several, of numbers or of text."""
    cells = [column.tolist() for part in map(np.asarray, columns) for column in part.reshape(len(part), -1).T]
    rows = [delimiter.join(map(str, row)) for row in zip(*cells, strict=True)]
    return "\n".join([header] * bool(header) + rows) + "\n"


def read(path, *boards, **keys):
    """The capture and all its frames, for these boards, or for one with these keys."""
    capture = LogCapture(path, [BoardSettings(model="csv", **own) for own in boards or [keys]])
    capture.warn_of_guesses()
    return capture, concatenate(capture)


def read_text(folder, text, **keys):
    (folder / "imu.csv").write_text(text)
    return read(folder / "imu.csv", **keys)


def seconds_of(frames):
    return (frames.time_ns - frames.time_ns[0]) / 1e9
