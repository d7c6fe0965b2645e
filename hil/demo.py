"""An emulated board, the service and a subscriber, as three processes."""

import json
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.compiling import NOTICE, STILL
from arraynav.daemon.client import Subscriber
from arraynav.daemon.sender import Sender
from arraynav.errors import ArraynavError, InputError
from arraynav.hil.instruments import Flaws, Instrument
from arraynav.hil.motions import MOTIONS, Motion
from arraynav.hil.processes import Child, free_endpoints
from arraynav.pipeline.config import load_config
from arraynav.pipeline.kinds import KINDS
from arraynav.progress import progress
from arraynav.replay.capture import Capture
from arraynav.replay.replay import Replay

FIX_STD = 0.02
FIX_RATE_HZ = 10
_COMPILE_SECONDS = 1800.0
_SILENCE_SECONDS = 60.0
_VECTORS = ("position", "velocity", "orientation", "position_std")

Message = dict[str, Any]


class Demo:
    """`say` is told what is going on."""

    def __init__(self, board: str, imus: str | None, view: bool, say: Callable[[str], None]) -> None:
        self._board, self._imus, self._view, self._say = board, imus, view, say
        self._endpoint, self._inbound = free_endpoints(2)
        self._children: list[Child] = []
        self._notices = 0
        self._status: Message = {}

    def simulated(
        self, seconds: float, seed: int, aided: bool, kinds: Sequence[str] = (), wheeled: bool = False
    ) -> dict[str, Any]:
        """A board carried about by hand, or in a car. The subscriber also plays a source of each of `kinds`,
        and one of positions if `aided`."""
        name = "vehicle" if wheeled else "tour"
        motion, random = MOTIONS[name][0](), np.random.default_rng(seed)
        further = [kind for kind in KINDS if kind in kinds and kind != "position"]
        instruments = [Instrument("position", FIX_STD)] * aided
        instruments += [Instrument(kind, KINDS[kind].std, flaws=Flaws.typical(random)) for kind in further]
        aiding = ['motion = "wheeled"'] * wheeled
        for kind in further:
            aiding += [
                "[[aiding.source]]",
                f'kind = "{kind}"',
                *["declination_deg = 0"] * (kind == "magnetic"),
            ]
        times: list[float] = []
        rows, next_fix, aligning = [], 0.0, 0
        with (
            Sender(self._inbound, timeout=None) as sender,
            self._configured(aiding) as config,
            self._running(config, "--motion", name, "--seed", seed) as poses,
            progress("moving", round(seconds), "s") as advance,
        ):
            for pose in poses:
                aligning += "aligning" in pose["flags"]
                now = pose["device_time_ns"] / 1e9
                advance(int(now) - int(times[-1]) if times else 0)
                times.append(now)
                rows.append(_row(pose))
                if now >= seconds:
                    break
                if now >= next_fix:
                    next_fix = now + 1 / FIX_RATE_HZ
                    for own in instruments:
                        std = FIX_STD if own.kind == "position" else None
                        sender.send(
                            own.kind, own(motion, [now], random)[0], std=std, timestamp=pose["timestamp"]
                        )
        summary = self._summary(len(rows), pose["seq"] + 1, times[-1])
        scored = slice(min(aligning, len(rows) - 1), None)
        errors = _errors(motion, np.array(times[scored]), np.array(rows[scored]))
        return summary | {"aided": aided, "error": errors}

    def captured(self, capture: Path, speed: float) -> dict[str, Any]:
        """A raw dump has no truth, so the poses are compared with those of its replay."""
        with self._configured() as config:
            self._say("replaying the capture")
            replayed = np.concatenate(list(Replay(Capture(capture, load_config(config))).poses()))
            expected = np.hstack([replayed[name] for name in _VECTORS])
            received, difference = 0, 0.0
            with (
                self._running(config, capture, "--speed", speed) as poses,
                progress(capture.name, len(expected), "pose") as advance,
            ):
                for pose in poses:
                    received += 1
                    difference = max(difference, np.abs(_row(pose) - expected[pose["seq"]]).max())
                    advance(1)
                    if pose["seq"] == len(expected) - 1:
                        break
        summary = self._summary(received, len(expected), np.ptp(replayed["time_ns"]) / 1e9)
        return summary | {"largest_difference_from_replay": difference}

    @contextmanager
    def _configured(self, aiding: Sequence[str] = ()) -> Iterator[Path]:
        lines = ["[[board]]", f'model = "{self._board}"', 'port = "board"']
        lines += [f"imus = {json.dumps(self._imus)}"] if self._imus else []
        lines += ["[filter]", 'model = "gyro-free"'] if self._board == "bma180" else []
        lines += ["[aiding]", f'position_endpoint = "{self._inbound}"', *aiding]
        lines += ["[publish]", f'endpoint = "{self._endpoint}"', "queue = 1000000"]
        with tempfile.TemporaryDirectory(prefix="arraynav-demo-") as folder:
            config = Path(folder, "demo.toml")
            config.write_text("\n".join(lines) + "\n")
            try:
                load_config(config)
                yield config
            except InputError as error:
                # The user gave options, and has never seen this file.
                cause = re.sub(rf"^{re.escape(str(config))}, line \d+: ", "", str(error))
                raise InputError(cause.replace("set imus in [[board]]", "give --imus")) from error

    @contextmanager
    def _running(self, config: Path, *emulated: object) -> Iterator[Iterator[Message]]:
        with ExitStack() as stack:
            self._say(f"starting the service on {self._endpoint}")
            service = stack.enter_context(Child("run", "-c", config))
            emulator = stack.enter_context(Child("emulate", *emulated, "-c", config))
            self._children = [service, emulator]
            port = emulator.read_line()
            subscriber = stack.enter_context(Subscriber(self._endpoint, ["pose", "status"]))
            # The board is plugged in once the subscriber hears the service, so that it misses no pose.
            self._next(subscriber, "status", _COMPILE_SECONDS)
            if self._view:
                viewer = stack.enter_context(Child("view", self._endpoint, "--open", "--port", 0))
                self._say(viewer.read_line())
            (config.parent / "board").symlink_to(port)
            self._say(f"an emulated {self._board} board is on {port}")
            yield iter(lambda: self._next(subscriber, "pose", _SILENCE_SECONDS), None)
            if service.stop():
                service.check()
            while self._status["state"] != "absent" or not self._status["frames"]:
                self._next(subscriber, "status", _SILENCE_SECONDS)

    def _next(self, subscriber: Subscriber, wanted: str, patience: float) -> Message:
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            try:
                topic, message = subscriber.receive(1.0)
            except TimeoutError:
                topic = "nothing"
            if topic == "status":
                self._status = message
            if topic == wanted:
                return message
            if topic == "nothing" or not self._status.get("connected"):
                self._children[-1].check()
            if topic == "nothing":
                self._children[0].check()
                self._pass_on_compiling()
        raise ArraynavError(f"no {wanted} for {patience:g} s. The service said:\n{self._children[0].log}")

    def _pass_on_compiling(self) -> None:
        lines = [line for line in self._children[0].log.splitlines() if NOTICE in line or STILL in line]
        for line in lines[self._notices :]:
            self._say(line.removeprefix("arraynav: "))
        self._notices = len(lines)

    def _summary(self, received: int, published: int, seconds: float) -> dict[str, Any]:
        status = self._status
        return {
            "board": self._board,
            "sensors": len(status["sensors"]),
            "seconds": seconds,
            "poses": received,
            "missed_poses": published - received,
            **{
                key: status[key]
                for key in ("dropped_frames", "checksum_errors", "fixes", "sources", "tick_us")
            },
        }


def _row(pose: Message) -> np.ndarray:
    return np.array([value for name in _VECTORS for value in pose[name]])


def _errors(motion: Motion, times: np.ndarray, rows: np.ndarray) -> dict[str, dict[str, float]]:
    """The median and the last value of each error, and of the position's own deviation."""
    truth = motion(times)
    position, velocity, orientation, position_std = np.split(rows, [3, 6, 10], axis=1)
    up = np.broadcast_to([0.0, 0.0, 1.0], position.shape)
    tilt = np.linalg.norm(truth.to_body(up) - truth._replace(orientation=orientation).to_body(up), axis=1)
    agreement = np.abs(np.sum(orientation * truth.orientation, axis=1))
    series = {
        "position_m": np.linalg.norm(position - truth.position, axis=1),
        "position_std_m": np.linalg.norm(position_std, axis=1),
        "velocity_m_s": np.linalg.norm(velocity - truth.velocity, axis=1),
        "tilt_deg": np.degrees(2 * np.arcsin(np.minimum(tilt / 2, 1))),
        "attitude_deg": np.degrees(2 * np.arccos(np.minimum(agreement, 1))),
    }
    return {name: {"median": np.median(v), "last": v[-1]} for name, v in series.items()}
