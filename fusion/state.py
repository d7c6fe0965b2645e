"""The one record that holds everything the tick touches."""

from typing import Any

import numpy as np

from arraynav.fusion import centripetal
from arraynav.fusion.alignment import ALIGNMENT
from arraynav.fusion.core import kalman
from arraynav.fusion.core import process_noise as noise
from arraynav.fusion.core.delay_buffer import HISTORY
from arraynav.fusion.core.error_state import PLACES
from arraynav.fusion.core.kalman import MOVING, SIZE
from arraynav.fusion.fixes import FIXES
from arraynav.fusion.gyro_free import SIGN
from arraynav.fusion.heading import FINDER
from arraynav.fusion.motion import MOTION
from arraynav.fusion.rest import REST
from arraynav.fusion.sensors.fault_isolation import HEALTH
from arraynav.fusion.sensors.reduction import FRAME, SENSORS
from arraynav.fusion.stillness import STILLNESS

ESTIMATE = [
    ("cov", "f8", (SIZE + 3, SIZE)),  # the errors' covariance, and three rows of scratch
    ("x", "f8", SIZE + 12),  # each state's estimate, at its error's place; then zeros for absent blocks
    ("world_from_body", "f8", (3, 3)),
    ("rate", "f8", 3),  # these three are in the body, at the array's centre
    ("spin_up", "f8", 3),
    ("force", "f8", 3),
    ("size", "i8"),
    # What a smoother needs, kept while `tracing`.
    ("step", "f8", SIZE),  # from the prediction to the estimate
    ("broken", "i8"),  # whether this tick forgot something, which parts it from the one before
    ("transition", "f8", (MOVING, SIZE)),
    ("predicted", "f8", (SIZE, SIZE)),
]

_FILTER = np.dtype(
    [
        *ESTIMATE,
        *kalman.FIELDS,
        *noise.FIELDS,
        *centripetal.FIELDS,
        ("at", PLACES),
        ("base_size", "i8"),  # without the centripetal biases
        ("prior", "f8", SIZE),
        ("scheme", "i8"),
        ("has_rate", "i8"),
        ("has_gyro", "i8"),
        ("has_reset", "i8"),
        ("gravity", "f8"),
        ("origin", "f8", 3),  # the body's, from the array's centre
        ("blind_for", "f8"),  # seconds of frames without readings
        ("last_dt", "f8"),
        ("last_slope", "f8", 3),
        ("pushed", "f8", 3),  # the step's integral of the specific force, in the world
        ("self_aided", "i8"),  # whether this tick's corrections owe nothing to the world's axes
        ("corrections", "f8", 3),  # of the attitude, since the last fix
        ("world_from_history", "f8", (3, 3)),
        ("previous", FRAME),
        ("alignment", ALIGNMENT),
        ("rest", REST),
        ("motion", MOTION),
        ("finder", FINDER),
        ("sign", SIGN),
        ("stillness", STILLNESS),
        ("history", HISTORY),
    ]
)
_WORDS = ("i8", _FILTER.itemsize // 8)
_SURROUNDINGS = [
    ("tracing", "i8"),
    ("started", "i8"),
    ("time_ns", "i8"),
    ("period", "f8"),
    ("last_position", "f8", 3),
    ("last_orientation", "f8", 4),
    ("frame", FRAME),
    ("fixes", FIXES),
    ("sensors", SENSORS),
    ("health", HEALTH),
    ("identity", "f8", (SIZE, SIZE)),
    ("words_at_start", *_WORDS),
]


def _overlay(fields: Any) -> np.dtype:
    """Add `words`, which covers the filter's own fields, so that they can be put back in one copy."""
    every = {**fields.fields, "words": (np.dtype(_WORDS), 0)}
    formats, offsets = zip(*every.values(), strict=True)
    return np.dtype({"names": list(every), "formats": formats, "offsets": offsets})


STATE = _overlay(np.dtype([*_FILTER.descr, *_SURROUNDINGS]))

_CACHE_LINE = 64


def blank_state() -> np.ndarray:
    """One zeroed record, placed so that no row of the covariance straddles cache lines needlessly."""
    raw = np.zeros(STATE.itemsize + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + STATE.itemsize].view(STATE)
