"""The one record that holds everything the tick touches."""

from typing import Annotated, Any

import numpy as np

from arraynav.fusion.aids.centripetal import Centripetal
from arraynav.fusion.aids.heading import Finder
from arraynav.fusion.aids.motion import MotionState
from arraynav.fusion.aids.position import Fixes
from arraynav.fusion.aids.rate_sign import Sign
from arraynav.fusion.aids.rest import Rest
from arraynav.fusion.aids.stillness import Stillness
from arraynav.fusion.core.layout import SIZE
from arraynav.fusion.core.levelling import Alignment
from arraynav.fusion.maths.records import Vector, dtype_of, floats, integers
from arraynav.fusion.sensors.fault_isolation import Isolation


class State(Centripetal):
    origin: Vector  # the body's, from the array's centre
    blind_for: float  # seconds of frames without readings
    alignment: Alignment
    rest: Rest
    motion: MotionState
    finder: Finder
    sign: Sign
    stillness: Stillness
    started: bool
    last_position: Vector
    last_orientation: Annotated[np.ndarray, floats(4)]
    fixes: Fixes
    isolation: Isolation
    identity: Annotated[np.ndarray, floats(SIZE, SIZE)]


_LASTING = [
    "tracing",
    "started",
    "time_ns",
    "period",
    "last_position",
    "last_orientation",
    "frame",
    "fixes",
    "sensors",
    "isolation",
    "identity",
]
"""What starting over leaves as it is."""


def _lay_out() -> np.dtype:
    """The lasting fields go last. `words` overlays the others, so that one copy puts them back."""
    every = dtype_of(State)
    renewed = np.dtype([(name, every[name]) for name in every.names or () if name not in _LASTING])
    words = integers(renewed.itemsize // 8)
    plain = np.dtype([*renewed.descr, *((name, every[name]) for name in _LASTING), ("words_at_start", words)])
    fields: Any = plain.fields
    fields = {**fields, "words": (words, 0)}
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets})


STATE = _lay_out()

_CACHE_LINE = 64


def blank_state() -> np.ndarray:
    """One zeroed record, placed so that no row of the covariance straddles cache lines needlessly."""
    raw = np.zeros(STATE.itemsize + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + STATE.itemsize].view(STATE)
