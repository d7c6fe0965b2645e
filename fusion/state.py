"""The one record that holds everything the tick touches."""

from typing import Any

import numpy as np

from arraynav.fusion.aids.bounded import Bounded
from arraynav.fusion.aids.foot import Walking
from arraynav.fusion.aids.magnetic import Steering
from arraynav.fusion.aids.position import Positioned
from arraynav.fusion.aids.stillness import Still
from arraynav.fusion.aids.wheels import Wheeled
from arraynav.fusion.core.aligned import Aligned
from arraynav.fusion.core.earth import OnEarth
from arraynav.fusion.core.tracing import Traced
from arraynav.fusion.maths.records import blank, dtype_of, integers, laid_out
from arraynav.fusion.tick import Ticking


class State(Ticking, Positioned, Wheeled, Still, Steering, OnEarth, Bounded, Walking, Aligned, Traced):
    """All that the tick and its plug-ins touch."""


_LASTING = (
    *("tracing", "started", "time_ns", "period", "last_position", "last_orientation", "findings", "plug_ins"),
    *("earth", "orders"),
    *("frame", "sensors", "isolation", "aligner", "identity", "queue", "taken", "queued", "sources"),
)
"""What starting over leaves as it is."""


def _lay_out() -> np.dtype:
    """The lasting fields go last. `words` overlays the others, so that one copy puts them back."""
    every = dtype_of(State)
    renewed = [(name, every[name]) for name in every.names or () if name not in _LASTING]
    words = integers(laid_out(renewed).itemsize // 8)
    plain = laid_out([*renewed, *((name, every[name]) for name in _LASTING), ("words_at_start", words)])
    fields: Any = plain.fields
    fields = {**fields, "words": (words, 0)}
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets})


STATE = _lay_out()


def blank_state() -> np.ndarray:
    return blank(STATE)
