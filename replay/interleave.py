"""Measurements among frames, in the order in which the filter needs them."""

from collections.abc import Iterable, Iterator

from arraynav.drivers.frames import Frames
from arraynav.fusion.measurement import Measurement


def interleaved(
    blocks: Iterable[Frames],
    measurements: Iterable[Measurement],
    from_first_frame: bool = False,
    counters: dict[str, int] | None = None,
) -> Iterator[Frames | Measurement]:
    """Each measurement goes just before the first frame that is not earlier than it.

    `counters` are told how many came after the last frame.
    """
    waiting = iter(measurements)
    due = next(waiting, None)
    zero_ns = None if from_first_frame else 0
    for frames in blocks:
        zero_ns = frames.time_ns.item(0) if zero_ns is None else zero_ns
        while due and zero_ns + due.time_ns <= frames.time_ns.item(-1):
            cut = frames.time_ns.searchsorted(zero_ns + due.time_ns)
            if cut:
                yield Frames(*(array[:cut] for array in frames))
                frames = Frames(*(array[cut:] for array in frames))
            yield due.shifted(zero_ns)
            due = next(waiting, None)
        yield frames
    if counters is not None:
        counters["after_the_end"] = (due is not None) + sum(1 for _ in waiting)
