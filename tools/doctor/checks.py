"""What a few seconds of a live array show about its rate, its sensors and the computer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from arraynav.drivers.board import Board
from arraynav.drivers.frames import Frames, concatenate
from arraynav.fusion import Navigator
from arraynav.pipeline.front_end import FrontEnd

_RATE_ERROR = 0.05
_LOSSES = 0.01
_NOISY = 3.0
"""Times the configured noise."""
_BIASES = 5.0
"""How many deviations of its bias a sensor may be off."""
_SCALE_ERROR = 0.05
_FEWEST_FRAMES = 20
_BUSY, _OVERLOADED = 0.4, 0.7

_LEAVE_OUT = "if it stays so after a power cycle, leave sensor {number} out of imus under [[board]]"
_REMEDIES = {
    "dead": "check its wiring; " + _LEAVE_OUT,
    "misoriented": "give its orientation in a [[board.sensor]] entry with number = {number}",
    "drifting": "run `arraynav calibrate`; " + _LEAVE_OUT,
}


class Check(NamedTuple):
    name: str
    result: Literal["ok", "warn", "fail"]
    found: str
    remedy: str | None = None
    board: str | None = None
    sensor: int | None = None
    """Its number in the array."""


@dataclass
class Trial:
    front_end: FrontEnd
    navigator: Navigator | None = None
    layout_problem: str | None = None
    blocks: list[Frames] = field(default_factory=list)
    refusals: dict[int, str] = field(default_factory=dict)
    """What a board's driver refused, by the board's index."""
    details: list[str] = field(default_factory=list)
    """Each link's state at the end."""
    seconds: float = 0.0
    """From when the last board started."""
    cpu_share: float | None = None
    """Of one core, over that time."""


def rate_check(board: Board, seconds: float) -> Check:
    counters, timeline = board.counters, board.timeline
    rate = timeline.tick_hz / timeline.period if timeline.period else 0.0
    lost = max(counters.dropped_frames, counters.checksum_errors)
    found = (
        f"{rate:.1f} Hz of {board.rate_hz:g} asked; {counters.frames} frames, "
        f"{counters.dropped_frames} dropped, {counters.checksum_errors} corrupt"
    )
    lighten = "lower rate_hz, or use fewer imus"
    if counters.restarts:
        remedy = "give it steadier power, such as from a powered hub"
        return Check("rate", "fail", f"the board restarted {counters.restarts} times", remedy, board.name)
    if abs(rate / board.rate_hz - 1) > _RATE_ERROR:
        return Check("rate", "fail", found, f"the board does not keep that rate: {lighten}", board.name)
    if lost:
        remedy = "try a shorter cable, away from motors" if counters.checksum_errors else lighten
        return Check(
            "rate", "fail" if lost > _LOSSES * counters.frames else "warn", found, remedy, board.name
        )
    if counters.frames < 0.7 * (seconds - 0.5) * rate:
        found = (
            f"only {counters.frames} frames came in {seconds:.1f} s: the board stops, or the link is too slow"
        )
        return Check("rate", "fail", found, f"check the power and the cable; {lighten}", board.name)
    return Check("rate", "ok", found, board=board.name)


def cpu_check(share: float) -> Check:
    found = f"reading and filtering take {share:.0%} of one core; publishing adds to that"
    if share < _BUSY:
        return Check("cpu", "ok", found)
    remedy = "halve rate_hz; on a Raspberry Pi, `vcgencmd get_throttled` shows a weak supply or overheating"
    return Check("cpu", "warn" if share < _OVERLOADED else "fail", found, remedy)


def sensor_checks(trial: Trial, gravity: float) -> Iterator[Check]:
    """Each sensor by itself, and against the rest as the filter judges it. Noise is judged only at rest."""
    sensors, frames = trial.front_end.sensors, concatenate(trial.blocks)
    faults = trial.navigator.faults if trial.navigator else {}
    figures = [_Figures.of(frames.readings[:, :, k]) for k in range(len(sensors.numbers))]
    excess = [
        max(f.accel_noise / sensors.accel_noise[k], f.gyro_noise / sensors.gyro_noise[k])
        for k, f in enumerate(figures)
    ]
    working = [ratio for ratio in excess if ratio > 0]
    still = not working or float(np.median(working)) < _NOISY
    if not still:
        remedy = (
            "keep it still and try again; if it was still, raise accel_noise and gyro_noise under [[board]]"
        )
        yield Check(
            "stillness", "warn", "the array moved or vibrated, so noise and gravity are not judged", remedy
        )
    owners = [(board, chip.number) for board in trial.front_end.boards for chip in board.chips]
    for k, ((board, number), own) in enumerate(zip(owners, figures, strict=True)):
        tolerance = _BIASES * sensors.accel_bias[k] + _SCALE_ERROR * gravity
        fault = None
        if own.present < 0.5:
            fault, found = "dead", f"it gives readings in {own.present:.0%} of the frames"
        elif own.present * len(frames.time_ns) >= _FEWEST_FRAMES and own.frozen:
            fault, found = "stuck", "its readings never change"
        elif k in faults:
            fault, found = faults[k], f"it disagrees with the others ({own})"
        elif still and excess[k] > _NOISY:
            fault, found = "noisy", f"{excess[k]:.0f} times the configured noise ({own})"
        elif still and not sensors.axes[k].any() and abs(own.force - gravity) > tolerance:
            fault, found = "off", f"it does not read gravity at rest ({own})"
        if fault:
            remedy = _REMEDIES.get(fault, _LEAVE_OUT).format(number=number)
            yield Check("sensor", "fail", f"{fault}: {found}", remedy, board.name, sensors.numbers[k])
        else:
            yield Check("sensor", "ok", str(own), None, board.name, sensors.numbers[k])


class _Figures(NamedTuple):
    """One sensor's. Those of a gyro that it lacks are zero."""

    present: float
    frozen: bool = False
    force: float = 0.0
    accel_noise: float = 0.0
    rate: float = 0.0
    gyro_noise: float = 0.0

    @classmethod
    def of(cls, readings: np.ndarray) -> "_Figures":
        kept = readings[np.isfinite(readings[:, 0])]
        if not len(kept):
            return cls(0.0)
        triads = [part for part in (kept[:, :3], kept[:, 3:]) if np.isfinite(part).all()]
        frozen = any(not np.ptp(part, axis=0).any() for part in triads)
        pairs = [(np.linalg.norm(part.mean(axis=0)), math.sqrt(part.var(axis=0).mean())) for part in triads]
        return cls(len(kept) / len(readings), frozen, *(float(value) for pair in pairs for value in pair))

    def __str__(self) -> str:
        gyro = f"; {math.degrees(self.rate):.2f} deg/s, noise {math.degrees(self.gyro_noise):.2f}"
        return f"{self.force:.2f} m/s2, noise {self.accel_noise:.3f}" + gyro * bool(self.rate)
