"""An emulated board with sensors that misread."""

import numpy as np

from arraynav.hil.mimu_device import MimuDevice
from support.service import resting_board


def altered(change, rate_hz=None):
    """A resting board whose counts, (N, 6), pass through `change`."""

    def source(imus, asked_hz, warm, begin):
        for sample in resting_board()._source(imus, rate_hz or asked_hz, warm, begin):
            counts = np.frombuffer(sample.readings, ">i2").reshape(-1, 6).copy()
            change(counts)
            yield sample._replace(readings=counts.tobytes())

    return MimuDevice(source)
