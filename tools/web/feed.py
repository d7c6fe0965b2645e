"""What the live page shows: the service's messages, thinned to twenty samples a second."""

import secrets
import threading
import time
from collections import deque
from itertools import islice
from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from arraynav.daemon.client import Subscriber, Vector
from arraynav.errors import InputError
from arraynav.tools.web.units import ESTIMATE_UNITS

TOPICS = ("pose", "status", "covariance")
# Seconds between samples: 20 a second look smooth.
PERIOD = 0.05
# Five minutes of them, for a page that opens late.
SAMPLES_KEPT = 6000
# Far more than any board sends, and a bound on the time that a flood takes.
_MESSAGES_A_PERIOD = 5000


class _Checked(BaseModel):
    """Only fields that the page reads reach it, and only with the types it expects."""

    model_config = ConfigDict(allow_inf_nan=False)


class _Pose(_Checked):
    seq: int
    device_time_ns: int
    position: Vector
    velocity: Vector
    orientation: tuple[float, float, float, float]
    angular_velocity: Vector
    position_std: Vector
    orientation_std: Vector
    flags: list[str] = Field(max_length=64)


class _Board(_Checked):
    name: str
    model: str = ""
    port: str | None = None
    state: str = ""
    detail: str | None = None
    connected: bool = False
    frames: int = 0
    dropped_frames: int = 0
    checksum_errors: int = 0


class _Alignment(_Checked):
    lag_s: float
    lag_s_std: float
    rotation: Vector
    rotation_std: Vector
    position: Vector
    position_std: Vector


class _Sensor(_Checked):
    number: int
    board: str
    position: Vector
    fault: str | None = None
    accel_noise: float | None = None
    gyro_noise: float | None = None
    alignment: _Alignment | None = None


class _Innovation(_Checked):
    time_ns: int
    value: list[float | None] = Field(max_length=3)
    std: list[float | None] = Field(max_length=3)


class _Estimate(_Checked):
    value: float
    std: float


class _Source(_Checked):
    kind: str
    name: str
    accepted: int = 0
    rejected: int = 0
    late: int = 0
    invalid: int = 0
    resets: int = 0
    innovation: _Innovation | None = None
    estimates: dict[str, _Estimate] = {}


class _Status(_Checked):
    connected: bool
    frames: int
    dropped_frames: int
    checksum_errors: int
    model: str = ""
    tick_us: dict[str, float] = {}
    fixes: dict[str, int] = {}
    sources: list[_Source] = []
    mounting: dict[str, _Estimate] | None = None
    boards: list[_Board] = []
    sensors: list[_Sensor] = []


class Feed:
    """One thread calls `collect` every PERIOD, and any may call `since`.

    Draining the queue now and then costs far less than waking for each pose, and still sees every one.
    """

    def __init__(self, subscriber: Subscriber, endpoint: str) -> None:
        self._subscriber, self._endpoint = subscriber, endpoint
        self._lock = threading.Lock()
        self._samples: deque[bytes] = deque(maxlen=SAMPLES_KEPT)
        self._run, self._count = secrets.token_hex(8), 0
        self._last: _Pose | None = None
        self._status: _Status | None = None
        self._correlation = 0.0
        self._heard: dict[str, float] = {}
        self._ignored = 0

    def collect(self) -> None:
        poses = []
        for _ in range(_MESSAGES_A_PERIOD):
            try:
                topic, message = self._subscriber.receive(0)
                if topic == "pose":
                    poses.append(message)
                else:
                    self._note(topic, message)
            except TimeoutError:
                break
            except (InputError, LookupError, TypeError, ValueError):
                self._ignored += 1
        if poses:
            try:
                self._sample(poses)
            except (LookupError, TypeError, ValueError):
                self._ignored += 1

    def since(self, run: str, count: int) -> bytes:
        """As JSON, the news for a page that has had `count` samples of `run`."""
        with self._lock:
            missed = self._count - count if run == self._run else self._count
            samples = list(islice(reversed(self._samples), max(0, min(missed, SAMPLES_KEPT))))[::-1]
            now = time.monotonic()
            head = {
                "run": self._run,
                "count": self._count,
                "kept": SAMPLES_KEPT,
                "endpoint": self._endpoint,
                "age": {topic: now - heard for topic, heard in self._heard.items()},
                "ignored": self._ignored,
                "status": self._status,
                "units": ESTIMATE_UNITS,
            }
        return b'%s,"samples":[%s]}' % (to_json(head)[:-1], b",".join(samples))

    def _note(self, topic: str, message: dict[str, Any]) -> None:
        if topic == "status":
            status = _Status.model_validate(message)
            with self._lock:
                self._status, self._heard["status"] = status, time.monotonic()
        elif topic == "covariance":
            east, north = (list(message["names"]).index(f"position_{axis}") for axis in "xy")
            matrix = message["matrix"]
            scale = abs(matrix[east][east] * matrix[north][north]) ** 0.5
            self._correlation = max(-1.0, min(1.0, matrix[east][north] / scale)) if scale else 0.0

    def _sample(self, poses: list[dict[str, Any]]) -> None:
        """The last pose, with every flag and the largest rates of them all, so that a knock still shows."""
        peaks = [max(axis, key=abs) for axis in zip(*(p["angular_velocity"] for p in poses), strict=True)]
        flags = sorted(set().union(*{pose["flags"] for pose in poses}))
        pose = _Pose.model_validate(poses[-1] | {"angular_velocity": peaks, "flags": flags})
        sample = to_json(pose.model_dump() | {"correlation": self._correlation})
        with self._lock:
            last = self._last
            if last and (pose.seq <= last.seq or pose.device_time_ns <= last.device_time_ns):
                # The service has restarted, and its track starts again.
                self._samples.clear()
                self._run, self._count = secrets.token_hex(8), 0
            self._samples.append(sample)
            self._last, self._heard["pose"] = pose, time.monotonic()
            self._count += 1
