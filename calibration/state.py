"""All that the corrector remembers, in one record, so that its loops over sensors use vector instructions."""

import numpy as np

from arraynav.fusion.maths.records import floats, laid_out
from arraynav.fusion.sensors.array import MAX_SENSORS

# Rows a power of two apart would compete for the same cache sets.
_ROW = MAX_SENSORS + 8


def _rows(*names: str, shape: tuple[int, ...] = ()) -> list[tuple[str, np.dtype]]:
    return [(name, floats(*shape, _ROW)) for name in names]


def _plain(*names: str, shape: tuple[int, ...] = ()) -> list[tuple[str, np.dtype]]:
    return [(name, floats(*shape)) for name in names]


STATE = laid_out(
    [
        ("count", np.int64),
        ("time_ns", np.int64),
        ("started", np.int64),
        ("saturated", np.int64),  # whether any reading of this frame is
        *_plain("period"),  # seconds between a chip's samples; zero if ages are not tracked
        # The static model. Rows 0 to 2 are the accelerometer, and 3 to 5 the gyro.
        *_rows("gain", shape=(6, 3)),
        *_rows("bias", "drift", shape=(6,)),
        *_rows("reference", "warmth", "unmeasured"),  # warmth: kelvin above the reference
        *_rows("position", shape=(3,)),
        *_rows("precision", shape=(2,)),  # of one sample; here and below, row 0 is the accelerometer
        # This frame.
        *_rows("reading", "finite", shape=(6,)),  # finite: the reading, with zero for an unusable one
        *_rows("checksum", "repeats", "clipped", "weight", shape=(2,)),
        *_rows("residual", shape=(6,)),
        *_rows("misfit", "seen_age", "seen_variance", "expected_wrap", "wrap", "softness"),
        *_rows("lag"),  # the age less half a period, in periods
        # Each chip's clock: phase in periods, slip in periods a second, and their covariance.
        *_rows("phase", "slip", "phase_var", "cross_var", "slip_var", "strain", "scatter"),
        *_plain("shared_phase_var", "shared_cross_var", "shared_slip_var", "variety"),
        *_rows("offset", shape=(6,)),  # of each gyro from the others; only the tracker subtracts it
        *_plain("offset_seconds"),
        # The body's motion in the last frame: angular velocity, specific force, angular acceleration.
        *_plain("last", "last_slope", shape=(9,)),
        *_plain("known", "power", "roughness", shape=(3,)),
        *_plain("gyro_reach", "accel_reach"),
        *_plain("normal", shape=(13, 12)),
    ]
)
