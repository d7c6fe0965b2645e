"""One source's innovations over a replay, in memory that does not grow."""

import math
from typing import Any

import numpy as np

from arraynav.pipeline.kinds import KINDS
from arraynav.tools.report.envelope import Envelope


class Innovations:
    """In deviations: of the measurements that the filter took, and of those that it refused."""

    def __init__(self, kind: str) -> None:
        self.accepted, self.rejected = Envelope(len(KINDS[kind].axes)), Envelope(1)
        """A rejected one is kept by its worst axis."""
        self._squares, self._count = 0.0, 0
        self._time_ns: int | None = None
        self._rejections = 0

    @property
    def rms(self) -> float:
        """Of those accepted."""
        return math.sqrt(self._squares / self._count) if self._count else math.nan

    def follow(self, source: dict[str, Any], seconds: float) -> None:
        """`source` is its entry of `Navigator.sources`, at this time."""
        last = source["innovation"]
        if not last or last["time_ns"] == self._time_ns:
            return
        pairs = zip(last["value"], last["std"], strict=True)
        sizes = [value / std if value is not None and std else math.nan for value, std in pairs]
        known = [size for size in sizes if not math.isnan(size)]
        if source["rejected"] > self._rejections and known:
            self.rejected.add(seconds, [max(known, key=abs)])
        elif any(known):  # The first fix only places the origin.
            self.accepted.add(seconds, sizes)
            self._squares += float(np.mean(np.square(known)))
            self._count += 1
        self._time_ns, self._rejections = last["time_ns"], source["rejected"]
