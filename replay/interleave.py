"""Measurements among frames, in the order in which the filter needs them."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from arraynav.drivers.frames import Frames
from arraynav.fusion.measurement import Measurement
from arraynav.pipeline.world import World
from arraynav.replay.feed import Feed


def interleaved(
    items: Iterable[Frames | Measurement], feeds: Sequence[Feed], world: World
) -> Iterator[Frames | Measurement]:
    """Each of the feeds' measurements goes just before the first frame that is not earlier than it.

    Their counters are told how many came after the last frame.
    """
    waiting: Iterator[tuple[int, Measurement]] | None = None
    due = None
    for item in items:
        if isinstance(item, Frames):
            if waiting is None:
                each = [feed.measurements(world, item.time_ns.item(0)) for feed in feeds]
                waiting = heapq.merge(*each, key=lambda timed: timed[0])
                due = next(waiting, None)
            while due and due[0] <= item.time_ns.item(-1):
                if cut := item.time_ns.searchsorted(due[0]):
                    yield Frames(*(array[:cut] for array in item))
                    item = Frames(*(array[cut:] for array in item))
                yield due[1]
                due = next(waiting, None)
        yield item
    left = Counter((own.kind, own.source) for _, own in chain([due], waiting or ())) if due else Counter()
    for feed in feeds:
        feed.counters["after_the_end"] = left[feed.source.kind, feed.source.name]
