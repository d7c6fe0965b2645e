"""One pass over a capture, keeping what a report shows in memory that does not grow."""

import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from arraynav.fusion import Array, Flag
from arraynav.fusion.sensors.fault_diagnosis import FAULTS
from arraynav.pipeline.navigation import array_of
from arraynav.replay.replay import Replay
from arraynav.tools.report.envelope import Envelope, Spans
from arraynav.tools.report.innovations import Innovations
from arraynav.tools.report.truth import Comparison

_FRAMES_A_LOOK = 50
"""Biases and faults are read from the filter this often."""
# Gathered before they are surveyed, since numpy costs much the same for a few as for many.
_FRAMES_A_BATCH = 2000
_UNFUSED = Flag.ALIGNING | Flag.GYRO_SATURATED | Flag.ACCEL_SATURATED
"""In such frames the fused motion is too rough to judge a sensor by."""
_FLAG_BITS = np.array([flag.value for flag in Flag])


class Scatter:
    """How each sensor's readings differ from the fused motion at its place."""

    def __init__(self, array: Array) -> None:
        self._array = array
        self._sums = np.zeros((3, 6, len(array)))  # Of the differences' 0th, 1st and 2nd powers.
        self.missing, self.saturated = np.zeros((2, len(array)), np.int64)
        """Frames."""

    def add(self, poses: np.ndarray, readings: np.ndarray, clipped: np.ndarray) -> None:
        absent = np.isnan(readings)
        self.missing += (absent[:, :3].any(axis=1) | absent[:, 3:].any(axis=1) & self._array.has_gyro).sum(0)
        self.saturated += clipped.any(axis=1).sum(axis=0)
        rate, turning, spinning = (
            poses["angular_velocity"],
            *(
                np.cross(np.eye(3), poses[name][:, None])
                for name in ("angular_velocity", "angular_acceleration")
            ),
        )
        force = poses["specific_force"][..., None] + (spinning + turning @ turning) @ self._array.positions.T
        if self._array.axes.any():
            force = np.einsum("nij,mjn->min", self._array.projectors, force)
        difference = np.concatenate([readings[:, :3] - force, readings[:, 3:] - rate[..., None]], axis=1)
        used = np.isfinite(difference) & ~clipped & (poses["flags"] & _UNFUSED == 0)[:, None, None]
        difference[~used] = 0.0
        self._sums += used.sum(axis=0), difference.sum(axis=0), np.square(difference).sum(axis=0)

    def offsets_and_deviations(self) -> tuple[np.ndarray, np.ndarray]:
        """(2, N) each, for accelerometer and gyro: the mean's length, and one axis's deviation about it."""
        count, total, squares = self._sums
        mean, mean_square = (part / np.where(count > 0, count, np.nan) for part in (total, squares))
        variance = np.maximum(mean_square - mean**2, 0.0).reshape(2, 3, -1).sum(axis=1)
        axes = np.where(self._array.axes.any(axis=1), 1, 3)
        return np.linalg.norm(mean.reshape(2, 3, -1), axis=1), np.sqrt(variance / axes)


class Survey:
    """Runs the replay. Envelopes of six channels hold three values, then their deviations."""

    def __init__(self, replay: Replay, truth: Comparison | None = None) -> None:
        self.replay, self.truth = replay, truth
        array = array_of(replay.capture.sensors)
        self.position, self.velocity, self.attitude = Envelope(6), Envelope(6), Envelope(6)
        """The attitude is roll, pitch and yaw in degrees, with deviations about the world's axes."""
        self.rate, self.step = Envelope(3), Envelope(1)
        self.biases = {
            name: Envelope(2 * len(value)) for name, (value, _) in replay.navigator.biases().items()
        }
        self.innovations: dict[tuple[str, str], Innovations] = {}
        """By the source's kind and name."""
        self.flags, self.faults = Spans(len(Flag)), Spans(len(array))
        self.scatter = Scatter(array)
        self.frames = 0
        self.levelled_at: float | None = None
        self._start_ns: int | None = None
        self._aided_s = np.inf
        """From here on, poses are in the fixes' world."""
        self._latest = np.nan
        self._run()

    def _run(self) -> None:
        batch, waiting, unseen = [], 0, _FRAMES_A_LOOK
        for *frames, fixes in self.replay.blocks():
            for first in range(0, len(frames[0]), _FRAMES_A_LOOK):
                time_ns, readings, clipped = (part[first : first + _FRAMES_A_LOOK] for part in frames)
                poses = self.replay.run((time_ns, readings, clipped, [] if first else fixes))
                self._start_ns = time_ns.item(0) if self._start_ns is None else self._start_ns
                poses["time_ns"] -= self._start_ns
                seconds, unseen = poses["time_ns"].item(-1) / 1e9, unseen + len(poses)
                if fixes and not first:
                    self._follow_sources(poses["time_ns"].item(0) / 1e9)
                if unseen >= _FRAMES_A_LOOK:
                    self._look(seconds)
                    unseen = 0
                # A driver may use its arrays again for the next block.
                batch.append((poses, readings.copy(), clipped.copy()))
                waiting += len(poses)
                if waiting >= _FRAMES_A_BATCH:
                    self._digest(*map(np.concatenate, zip(*batch, strict=True)))
                    batch, waiting = [], 0
        if unseen:
            self._look(seconds)
        if batch:
            self._digest(*map(np.concatenate, zip(*batch, strict=True)))

    def _look(self, seconds: float) -> None:
        navigator = self.replay.navigator
        self._follow_sources(seconds)
        for name, estimate in navigator.biases().items():
            self.biases[name].add(seconds, np.concatenate(estimate))
        codes = np.zeros(len(self.scatter.missing))
        for index, fault in navigator.faults.items():
            codes[index] = FAULTS.index(fault)
        self.faults.add(seconds, codes)

    def _follow_sources(self, seconds: float) -> None:
        for source in self.replay.navigator.sources:
            key = source["kind"], source["name"]
            if key not in self.innovations:
                self.innovations[key] = Innovations(source["kind"])
            self.innovations[key].follow(source, seconds)
            if source["kind"] == "position" and source["accepted"]:
                self._aided_s = min(self._aided_s, seconds)

    def _digest(self, poses: np.ndarray, readings: np.ndarray, clipped: np.ndarray) -> None:
        seconds = poses["time_ns"] / 1e9
        with warnings.catch_warnings(action="ignore"):  # At a pitch of 90 degrees, roll and yaw are one.
            angles = Rotation.from_quat(poses["orientation"]).as_euler("xyz")
        self.attitude.add(seconds, np.degrees(np.hstack([angles, poses["orientation_std"]])))
        self.position.add(seconds, np.hstack([poses["position"], poses["position_std"]]))
        self.velocity.add(seconds, np.hstack([poses["velocity"], poses["velocity_std"]]))
        self.rate.add(seconds, np.degrees(poses["angular_velocity"]))
        self.step.add(seconds, np.diff(seconds, prepend=self._latest)[:, None])
        self.flags.add(seconds, poses["flags"][:, None] & _FLAG_BITS != 0)
        if self.levelled_at is None and (levelled := poses["flags"] & Flag.ALIGNING == 0).any():
            self.levelled_at = seconds[levelled.argmax()]
        self.scatter.add(poses, readings, clipped)
        if self.truth:
            for aided, part in enumerate(np.split(poses, [seconds.searchsorted(self._aided_s)])):
                if len(part):
                    self.truth.add(part, bool(aided))
        self._latest = seconds[-1]
        self.frames += len(poses)
