"""A simulated car: its ticks with every aid on, and the whole drive beside python-ins's feedback filter."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from arraynav.calibration.apply import Corrector
from arraynav.calibration.model import Calibration
from arraynav.drivers.frames import Frames, Sensors
from arraynav.fusion import Flag, Measurement, Navigator, Settings, Source, Start
from arraynav.hil import motions
from arraynav.hil.earth import Earth
from arraynav.hil.instruments import Instrument
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.pipeline.kinds import KINDS
from arraynav.pipeline.navigation import array_of
from arraynav.studies.bench.ours import RATE_HZ, SAMPLES, Scene
from arraynav.studies.bench.timing import Contender
from arraynav.studies.simulated import mimu4444, service_settings

_ORIGIN = 59.35, 18.07, 20.0
_CAR = motions.vehicle()
_LEAD_IN_S = 10
"""The car stands for five seconds, and is then at speed."""
_EVERY = 100  # frames between the measurements of one source
_LATE_NS = 490_000_000
_DRIVE_S, _DRIVE_HZ = 40, 100


def _measurements(kind: str, time_ns: np.ndarray) -> list[Measurement]:
    std = KINDS[kind].std
    values = Instrument(kind, std)(_CAR, time_ns / 1e9, np.random.default_rng(list(KINDS).index(kind)))
    rows = zip(time_ns.tolist(), values.tolist(), strict=True)
    return [Measurement(kind, kind, at, tuple(value), (std,)) for at, value in rows]


def _simulator(sensors: Sensors, rate_hz: float) -> Simulator:
    return Simulator(sensors, _CAR, rate_hz, Errors(noise=0.9, bias=0.0, age=True), earth=Earth(*_ORIGIN))


def _run_through(navigator: Navigator, frames: Frames, due: dict[int, list[Measurement]]) -> np.ndarray:
    """As replay does it: in blocks that end at each measurement. Returns the last pose."""
    cuts = sorted({0, *due, len(frames.time_ns)})
    for first, last in pairwise(cuts):
        for measurement in due.get(first, ()):
            navigator.add(measurement)
        poses = navigator.run(*(array[first:last] for array in frames[:3]))
    return poses[-1]


class Vehicle(NamedTuple):
    """The calibrated 32-IMU board on wheels and a round Earth, with a source of every kind at 10 Hz."""

    scene: Scene
    early: dict[int, list[Measurement]]
    due: dict[int, list[Measurement]]
    """By the frame before which they arrive: all together, and 0.49 s late."""

    @classmethod
    def make(cls) -> "Vehicle":
        sensors = mimu4444()
        simulator = _simulator(sensors, RATE_HZ)
        scene = Scene(sensors, simulator, simulator.frames(_LEAD_IN_S * RATE_HZ), simulator.frames(SAMPLES))

        def arrivals(time_ns: np.ndarray) -> dict[int, list[Measurement]]:
            places = np.flatnonzero(time_ns > 2 * _LATE_NS)[::_EVERY]
            each = [_measurements(kind, time_ns[places] - _LATE_NS) for kind in KINDS]
            return dict(zip(places.tolist(), map(list, zip(*each, strict=True)), strict=True))

        return cls(scene, arrivals(scene.lead_in.time_ns), arrivals(scene.frames.time_ns))

    def running(self) -> tuple[Corrector, Navigator]:
        sensors, sources = self.scene.sensors, tuple(Source(name=kind, kind=kind) for kind in KINDS)
        settings = replace(_on_earth(), motion="wheeled", sources=sources)
        corrector = Corrector(Calibration("mimu4444", sensors.numbers), sensors)
        navigator = Navigator(array_of(sensors), settings)
        lead_in = Frames(*(array.copy() for array in self.scene.lead_in))
        corrector.apply(*lead_in)
        if _run_through(navigator, lead_in, self.early)["flags"] & (Flag.ALIGNING | Flag.UNAIDED):
            raise RuntimeError("the benchmark's vehicle has not found its way")
        return corrector, navigator

    def tick(self) -> Contender:
        def prepare() -> Callable[[], None]:
            corrector, navigator = self.running()
            rows = [(frame, self.due.get(m, ())) for m, frame in enumerate(self.scene.one_by_one())]

            def work() -> None:
                for (time_ns, readings, clipped, temperature), measurements in rows:
                    for measurement in measurements:
                        navigator.add(measurement)
                    corrector.apply(time_ns, readings, clipped, temperature)
                    navigator.run(time_ns, readings, clipped)

            return work

        return Contender("32 IMUs on wheels: seven kinds of aid at 10 Hz, a round Earth", prepare, SAMPLES)

    def timed_ticks(self) -> dict[str, list[int]]:
        """Nanoseconds, by the place in the cycle of arrivals. All ticks together are the usual ones."""
        corrector, navigator = self.running()
        times: dict[str, list[int]] = {"usual": []}
        for m, frame in enumerate(self.scene.one_by_one()):
            for measurement in self.due.get(m, ()):
                navigator.add(measurement)
            start = time.perf_counter_ns()
            corrector.apply(*frame)
            navigator.run(*frame[:3])
            times["usual"].append(time.perf_counter_ns() - start)
            times.setdefault(f"{m % _EVERY} after the aids", []).append(times["usual"][-1])
        return times


def _on_earth() -> Settings:
    return replace(service_settings("array", calibrated=True), origin=_ORIGIN, normal_gravity=True)


class Drive(NamedTuple):
    """One IMU at 100 Hz, with a fix and a speed every second, from a known start."""

    sensors: Sensors
    frames: Frames
    fixes: list[Measurement]
    speeds: list[Measurement]

    @classmethod
    def make(cls) -> "Drive":
        sensors = make_sensors([[0.0, 0.0, 0.0]])
        frames = _simulator(sensors, _DRIVE_HZ).frames(_DRIVE_S * _DRIVE_HZ)
        times = frames.time_ns[_DRIVE_HZ::_DRIVE_HZ]
        speeds = [
            own._replace(value=(own.value[0], 0.0, 0.0)) for own in _measurements("body_velocity", times)
        ]
        return cls(sensors, frames, _measurements("position", times), speeds)

    def ours(self) -> np.ndarray:
        """The last position."""
        settings = replace(_on_earth(), sources=(Source(name="body_velocity", kind="body_velocity"),))
        pairs = enumerate(zip(self.fixes, self.speeds, strict=True), 1)
        due = {second * _DRIVE_HZ: list(pair) for second, pair in pairs}
        return _run_through(Navigator(array_of(self.sensors), settings, Start()), self.frames, due)[
            "position"
        ]

    def theirs(self) -> np.ndarray:
        from arraynav.studies.peer_ins import Aids, navigate  # It needs the `bench` extra.

        fixes, speeds = (np.array([(own.time_ns / 1e9, *own.value) for own in each]) for each in self[2:])
        aids = Aids(fixes, KINDS["position"].std, speeds[:, :2], KINDS["body_velocity"].std)
        seconds, readings = self.frames.time_ns / 1e9, self.frames.readings[:, :, 0]
        return navigate(seconds, readings, array_of(self.sensors), _on_earth(), Start(), aids)[-1, 1:]

    def contenders(self, with_peer: bool) -> Iterator[tuple[str, Contender]]:
        count, task = len(self.frames.time_ns), "one IMU, a fix and a speed each second"
        yield "drive", Contender(f"{task}: set-up and the whole drive", lambda: self.ours, count)
        if with_peer:
            yield (
                "pyins_drive",
                Contender(f"{task}: python-ins's feedback filter", lambda: self.theirs, count),
            )
