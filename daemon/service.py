"""The live service: one thread that ticks and publishes for each event of its intake."""

from contextlib import ExitStack
from time import monotonic_ns

import numpy as np

from arraynav.daemon import status
from arraynav.daemon.host_time import WallClock
from arraynav.daemon.notify import Notifier
from arraynav.daemon.publisher import Publisher
from arraynav.daemon.sockets import Sockets
from arraynav.daemon.sources.aiding import Aiding
from arraynav.daemon.sources.board_port import Port
from arraynav.daemon.sources.intake import Intake
from arraynav.drivers.frames import Frames, no_frames
from arraynav.errors import InputError
from arraynav.fusion import POSE
from arraynav.logs import log
from arraynav.pipeline.commentary import Commentary
from arraynav.pipeline.config import Config
from arraynav.pipeline.front_end import FrontEnd
from arraynav.pipeline.navigation import identification_of, make_navigator
from arraynav.pipeline.steps import Steps
from arraynav.pipeline.world import World
from arraynav.recording.events import Aid, Read

_STATUS_NS = 500_000_000
"""Twice a second, as docs/messages.md promises."""


class Service:
    """All that can be refused is refused on construction, before the slow compiling.

    What it opens is closed by `cleanup`.
    """

    def __init__(self, config: Config, wait: bool, cleanup: ExitStack) -> None:
        self._config, self._wait = config, wait
        self._front_end = front_end = FrontEnd(config.board)
        if len(front_end.boards) == 1:
            # Each frame is used up before the next read, and allocating for it takes a tenth of the tick.
            front_end.boards[0].spare = no_frames(len(front_end.sensors.numbers), 1)
        self._navigator = make_navigator(config, front_end.sensors, front_end.calibrated)
        self._identification = identification_of(config, front_end.sensors)
        self._ports = [Port(board) for board in front_end.boards]
        self._wall = WallClock()
        sockets = Sockets(config.security.secret_key, config.security.clients)
        cleanup.callback(sockets.close)
        world = World(config.aiding.origin)
        self._publisher = Publisher(sockets, config.publish.endpoint, config.publish.queue, self._wall, world)
        self._aiding = Aiding(config.aiding, sockets, self._wall, world)
        cleanup.callback(self._aiding.close)
        for port in self._ports:
            port.refuse_if_hopeless(wait)
            cleanup.callback(port.close)
        self._notifier = Notifier()
        self._recorder = None
        if config.record.folder:
            from arraynav.recording.recorder import Recorder  # It needs the `record` extra.

            self._recorder = Recorder(config)
            cleanup.callback(self._recorder.close)
        self._intake = Intake(front_end, [port.link for port in self._ports], self._aiding)
        self._commentary = Commentary(front_end.sensors.numbers)
        self._newest = np.zeros(1, POSE)
        self._steps = Steps() if config.aiding.motion == "foot" else None
        self._ticks = status.TickTimes()
        self._status_ns = self._covariance_ns = self._covariance_seq = 0

    def prepare(self) -> None:
        """Compile, so that the first frame is as quick as the rest."""
        self._front_end.prepare()
        self._navigator.prepare()
        if self._identification:
            self._identification.prepare()

    def stop(self, *_: object) -> None:
        self._intake.stop()

    def run(self) -> None:
        for port in self._ports:
            port.open(self._wait)
        log.info("publishing on %s", self._config.publish.endpoint)
        self._notifier.ready()
        for event in self._intake:
            if type(event) is Read:
                self._take_bytes(event)
            elif isinstance(event, Aid):
                self._take_aid(event)
            else:
                self._chores(monotonic_ns())
        self._finish()

    def _take_bytes(self, read: Read) -> None:
        """The path of every frame."""
        index, now_ns, data = read
        if self._recorder:
            self._recorder.write(read)
        try:
            frames = self._front_end.feed(index, data, now_ns)
        except InputError as error:
            raise InputError(f"{self._ports[index].link.port}: {error}") from error
        self._tick(frames, now_ns)

    def _tick(self, frames: Frames, now_ns: int) -> None:
        time_ns, readings, clipped, _ = frames
        if count := len(time_ns):
            poses, latest_ns = self._navigator.run(time_ns, readings, clipped), time_ns.item(-1)
            self._publisher.send_poses(poses, self._front_end.merger.to_host(latest_ns) - latest_ns)
            self._newest = poses
            self._ticks.append((monotonic_ns() - now_ns) / count)
            for step in self._steps.feed(poses) if self._steps else ():
                fields = step._asdict()
                self._publisher.send(b"step", {"device_time_ns": fields.pop("time_ns"), **fields})
            if self._identification:
                self._identification.feed(readings, clipped, poses)

    def _take_aid(self, aid: Aid) -> None:
        assert self._front_end.latest_ns is not None
        self._navigator.add(aid.measurement.shifted(self._front_end.latest_ns))
        if self._recorder:
            self._recorder.write(aid)

    def _chores(self, now_ns: int) -> None:
        self._notifier.watchdog(now_ns)
        self._wall.refresh()
        if self._recorder:
            self._recorder.tick()
        for port in self._ports:
            port.tick(now_ns)
        if (latest_ns := self._front_end.latest_ns) is not None:
            self._commentary.follow(self._navigator, latest_ns, latest_ns, int(self._newest[-1]["flags"]))
        self._publisher.read_subscriptions()
        if now_ns >= self._status_ns:
            self._send_status(now_ns)
        elif self._config.publish.covariance_rate_hz and b"covariance" in self._publisher.wanted:
            self._send_covariance(now_ns)

    def _send_status(self, now_ns: int) -> None:
        self._status_ns = now_ns + _STATUS_NS
        fields = status.array_status(self._front_end, [port.link for port in self._ports], self._navigator)
        fields["fixes"] = {**fields["fixes"], "no_board": self._intake.fixes_without_board}
        fields |= self._aiding.status()
        fields |= {
            "model": self._config.filter.model,
            "poses": self._publisher.seq,
            "tick_us": self._ticks.microseconds(),
            "wall_clock_steps": self._wall.steps,
            "recorder": self._recorder and self._recorder.status(),
        }
        self._notifier.status("; ".join(port.link.detail for port in self._ports))
        self._publisher.send(b"status", fields, now_ns)
        if self._identification and b"identifier" in self._publisher.wanted:
            self._publisher.send(b"identifier", self._identification.message(), now_ns)

    def _send_covariance(self, now_ns: int) -> None:
        seq = self._publisher.seq
        if now_ns >= self._covariance_ns and seq != self._covariance_seq:
            period_ns = round(1e9 / self._config.publish.covariance_rate_hz)
            self._covariance_ns = max(self._covariance_ns, now_ns - period_ns // 2) + period_ns
            self._covariance_seq = seq
            stamp = {"seq": seq - 1, "device_time_ns": self._front_end.latest_ns}
            self._publisher.send(b"covariance", stamp | status.covariance(self._navigator))
        if self._covariance_ns > now_ns:
            self._intake.wake_by(self._covariance_ns)

    def _finish(self) -> None:
        """Use the frames still held, stop the boards, and say so."""
        self._notifier.stopping()
        if self._front_end.latest_ns is not None:
            self._tick(self._front_end.finish(), monotonic_ns())
        for port in self._ports:
            port.close()
        self._send_status(monotonic_ns())
        log.info("stopped after %d poses", self._publisher.seq)
