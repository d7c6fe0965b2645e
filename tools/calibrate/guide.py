"""Records a calibration from live boards, and tells the user what to do next."""

import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, suppress

import numpy as np

from arraynav.calibration.coverage import ENOUGH_POSES, Coverage
from arraynav.calibration.measures import mean_rate
from arraynav.calibration.rests import find_rests, ignoring_absent, rough_gravity, summarise
from arraynav.calibration.series import Collector, FrameSeries
from arraynav.daemon.sources.board_port import Port
from arraynav.daemon.sources.intake import Intake
from arraynav.drivers.frames import Frames, Sensors, concatenate
from arraynav.errors import ArraynavError
from arraynav.pipeline.front_end import FrontEnd
from arraynav.recording.events import Read

# Often enough that the advice seems to follow the hand.
_LOOK_EVERY_NS = 250_000_000
# Looks: 3 s, which hold a pose and the rest detector's margins.
_LOOK_BACK = 12
# A pose counts once it has been still this long, which averages the noise well below the biases.
_HOLD_S = 2.0
# Of brisk motion on each axis, to show the chips' clocks and positions.
_SHAKE_S = 4.0
_BRISK_RATE = 3.5  # rad/s
_BRISK_FORCE = 3.0  # m/s2
# Without frames. It outlasts a board's restart, and a cable put back.
_PATIENCE_S = 15.0
# Times the poses that are enough, which make up for a hole...
_MANY_POSES = 1.5
# ...if this share of the directions is covered.
_NEARLY_COVERED = 0.9
# Characters, so that the line fits in 80.
_BAR_WIDTH = 20


class Guide:
    """Watches the frames for new poses, and then for shaking about each axis."""

    def __init__(self, sensors: Sensors, say: Callable[[str], None]) -> None:
        self._sensors, self._say = sensors, say
        self._recent: deque[Frames] = deque(maxlen=_LOOK_BACK)
        self._ups: list[np.ndarray] = []
        self._coverage = Coverage(np.zeros((0, 3)))
        self._shaken = np.zeros(3)
        self._said = ""
        self.done = False
        say("Rest the board in each pose until it is counted. `+x-z` means the edge between +x and -z up.")
        say("Ctrl-C calibrates with what there is.")
        self._tell()

    @property
    def _posed(self) -> bool:
        """Many poses of the user's own choice make up for a small hole."""
        coverage = self._coverage
        return coverage.complete or (
            coverage.poses >= _MANY_POSES * ENOUGH_POSES and coverage.share >= _NEARLY_COVERED
        )

    def watch(self, frames: Frames) -> None:
        self._recent.append(frames)
        recent = FrameSeries(*concatenate(list(self._recent)))
        if self._posed:
            self._count_shaking(frames, recent)
        else:
            self._count_pose(recent)
        self.done = bool(self._shaken.min() >= _SHAKE_S)
        self._tell()

    def _count_pose(self, recent: FrameSeries) -> None:
        held = [s for s in find_rests(recent, self._sensors) if (s.stop - s.start) * recent.step >= _HOLD_S]
        for up in rough_gravity(summarise(recent, held, self._sensors).mean, self._sensors):
            coverage = Coverage(np.array([*self._ups, up]))
            if coverage.poses > self._coverage.poses:
                self._ups.append(up)
                self._coverage = coverage

    def _count_shaking(self, frames: Frames, recent: FrameSeries) -> None:
        gyros = np.isfinite(self._sensors.gyro_noise)
        if gyros.any():
            brisk = np.abs(mean_rate(frames.readings, gyros)) > _BRISK_RATE
        else:
            with ignoring_absent():
                usual = np.nanmean(recent.readings[:, :3], axis=0)
                brisk = np.nanmax(np.abs(frames.readings[:, :3] - usual), axis=2) > _BRISK_FORCE
        self._shaken += brisk.sum(axis=0) * recent.step

    def _tell(self) -> None:
        coverage = self._coverage
        if self.done:
            line = "Done. Put the board down."
        elif self._posed:
            shares = np.minimum(self._shaken / _SHAKE_S, 1) * 4 // 1 / 4
            each = "  ".join(f"{axis} {share:4.0%}" for axis, share in zip("xyz", shares, strict=True))
            line = f"Now shake and twist the board briskly about every axis:  {each}"
        else:
            bar = ("#" * round(_BAR_WIDTH * coverage.share)).ljust(_BAR_WIDTH, ".")
            (pose,) = coverage.next_poses(1)
            line = f"[{bar}] {coverage.share:4.0%} covered, {coverage.poses:2} poses. Next: {pose} up"
        if line != self._said:
            self._said = line
            self._say(line)


def _live(front_end: FrontEnd) -> Generator[Frames, None, None]:
    """A quarter of a second of frames at a time."""
    ports = [Port(board) for board in front_end.boards]
    with ExitStack() as cleanup:
        front_end.prepare()
        for port in ports:
            port.open(wait=False)
            cleanup.callback(port.close)
        waiting: list[Frames] = []
        heard = time.monotonic()
        for event in Intake(front_end, [port.link for port in ports]):
            if isinstance(event, Read):
                frames = front_end.feed(event.board, event.data, event.arrival_ns)
                if len(frames.time_ns):
                    waiting.append(frames)
                    heard = time.monotonic()
            elif time.monotonic() - heard < _PATIENCE_S:
                for port in ports:
                    port.tick(time.monotonic_ns())
            else:
                break
            if waiting and waiting[-1].time_ns[-1] - waiting[0].time_ns[0] >= _LOOK_EVERY_NS:
                yield concatenate(waiting)
                waiting = []
        raise ArraynavError(
            f"no frames for {_PATIENCE_S:g} s: {'; '.join(port.link.detail for port in ports)}"
        )


def record_guided(front_end: FrontEnd, say: Callable[[str], None]) -> FrameSeries:
    """Ends when the poses and the shaking are enough, at Ctrl-C, or when the boards fall silent."""
    collector, guide = Collector(len(front_end.sensors.numbers)), None
    with suppress(KeyboardInterrupt), closing(_live(front_end)) as blocks:
        try:
            for frames in blocks:
                guide = guide or Guide(front_end.sensors, say)
                collector.add(frames)
                guide.watch(frames)
                if guide.done:
                    break
        except ArraynavError as error:
            if guide is None:
                raise
            say(f"{error}. Calibrating with what there is.")
    return collector.series()
