"""The benchmark's samples, and arraynav's own entries."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arraynav.calibration.apply import Corrector
from arraynav.calibration.model import Calibration
from arraynav.drivers.frames import Frames, Sensors
from arraynav.fusion import Array, Navigator, Settings, Start
from arraynav.fusion.maths.so3 import rotation
from arraynav.hil import motions
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.pipeline.config import Config
from arraynav.pipeline.navigation import array_of, configured_array, settings_of
from arraynav.studies.bench.timing import Contender, no_collector
from arraynav.studies.reference.twin import Twin
from arraynav.studies.simulated import mimu4444, service_settings

RATE_HZ = 1000
SAMPLES = 2000
_LEAD_IN = 4000
"""Frames that take the filter through its levelling and a rest, into the motion, before the timing starts."""
_TWIN_SAMPLES = 100
_HAND_SCALE_STD = 0.001
_PLAIN = Settings(zero_velocity=False, zero_rate=False)


class Scene(NamedTuple):
    """A hand-held motion, as an array of some size senses it."""

    sensors: Sensors
    simulator: Simulator
    lead_in: Frames
    frames: Frames

    @classmethod
    def of(cls, count: int) -> "Scene":
        board = mimu4444()
        layers = [board.positions + np.array([0.0, 0.0, 0.005 * k]) for k in range(-(-count // 32))]
        places = np.concatenate(layers)[[2, 5, 26, 29] if count == 4 else slice(count)]
        sensors = make_sensors(places - places.mean(axis=0), chip_period=board.chip_period[0])
        errors = Errors(noise=0.9, bias=0.0, age=True)
        simulator = Simulator(sensors, motions.tour(stop=2.0, go=20.0), RATE_HZ, errors)
        return cls(sensors, simulator, simulator.frames(_LEAD_IN), simulator.frames(SAMPLES))

    def one_by_one(self) -> list[Frames]:
        """Fresh copies, since the calibration works in place."""
        arrays = [array.copy() for array in self.frames]
        return [Frames(*(array[m : m + 1] for array in arrays)) for m in range(SAMPLES)]

    def mean_imu(self) -> tuple[np.ndarray, np.ndarray]:
        mean = self.frames.readings.mean(axis=2)
        return np.ascontiguousarray(mean[:, :3]), np.ascontiguousarray(mean[:, 3:])

    def running(
        self, settings: Settings | None = None, array: Array | None = None
    ) -> tuple[Corrector, Navigator]:
        """As in the service, for a calibrated board. A nominal calibration costs what any does."""
        corrector = Corrector(Calibration("mimu4444", self.sensors.numbers), self.sensors)
        navigator = Navigator(array or array_of(self.sensors), settings or service_settings("array", True))
        lead_in = Frames(*(part.copy() for part in self.lead_in))
        corrector.apply(*lead_in)
        navigator.run(*lead_in[:3])
        return corrector, navigator


def tick(scene: Scene, settings: Settings | None = None, array: Array | None = None) -> Contender:
    def prepare() -> Callable[[], None]:
        corrector, navigator = scene.running(settings, array)
        frames, correct, run = scene.one_by_one(), corrector.apply, navigator.run

        def work() -> None:
            for time_ns, readings, clipped, temperature in frames:
                correct(time_ns, readings, clipped, temperature)
                run(time_ns, readings, clipped)

        return work

    navigator = scene.running(settings, array)[1]
    checks, size = "self-alignment" if navigator.alignment else "health", len(navigator.covariance()[0])
    computes = f"{len(scene.sensors.numbers)} IMUs: calibration, {checks}, {size} states, pose"
    return Contender(computes, prepare, SAMPLES)


def hand_calibrated(scene: Scene) -> Contender:
    """What a calibration by hand leaves: scale errors that the filter estimates, and IMUs that align."""
    config = Config.model_validate({"board": [{"model": "mimu4444"}], "filter": {"self_align": True}})
    sensors = replace(scene.sensors, scale_std=_HAND_SCALE_STD)
    settings, array = settings_of(config, sensors, True), configured_array(config, sensors, True)
    return tick(scene, settings, array)


def filter_only(computes: str, frames: Frames, make: Callable[[], Navigator]) -> Contender:
    singly = [tuple(array[m : m + 1] for array in frames[:3]) for m in range(SAMPLES)]

    def prepare() -> Callable[[], None]:
        run = make().run

        def work() -> None:
            for time_ns, readings, clipped in singly:
                run(time_ns, readings, clipped)

        return work

    return Contender(computes, prepare, SAMPLES)


def uncalibrated(scene: Scene) -> Contender:
    settings = service_settings("array", calibrated=False)
    size = len(scene.running(settings)[1].covariance()[0])
    return filter_only(
        f"32 IMUs: health, {size} states, pose", scene.frames, lambda: scene.running(settings)[1]
    )


def one_imu(scene: Scene) -> Contender:
    readings = np.hstack(scene.mean_imu())[:, :, None].copy()
    frames = scene.frames._replace(readings=readings, clipped=np.zeros(readings.shape, bool))

    def make() -> Navigator:
        navigator = Navigator(Array([[0, 0, 0]]), _PLAIN, Start())
        navigator.run(*(array[:0] for array in frames[:3]))  # Loading the code is not to be timed.
        return navigator

    return filter_only("one IMU: 15 states, propagation, pose", frames, make)


def in_blocks(scene: Scene) -> Contender:
    def prepare() -> Callable[[], object]:
        navigator = scene.running()[1]
        return lambda: navigator.run(*scene.frames[:3])

    return Contender("32 IMUs: the filter alone, all samples in one call", prepare, SAMPLES)


def twin(scene: Scene) -> Contender:
    rows = list(zip(scene.frames.time_ns.tolist()[:_TWIN_SAMPLES], *scene.frames[1:3], strict=False))

    def prepare() -> Callable[[], object]:
        plain = Twin(array_of(scene.sensors), _PLAIN, Start())

        def work() -> None:
            for row in rows:
                plain.tick(*row)

        return work

    return Contender("32 IMUs: 21 states in plain numpy; no calibration or health", prepare, _TWIN_SAMPLES)


def twin_difference(scene: Scene) -> float:
    """The largest difference in rotation, velocity, position, rate or covariance after 500 samples."""
    frames = Simulator(scene.sensors, motions.carlsson(1.5), RATE_HZ, Errors(noise=0.9, bias=0.0)).frames(500)
    array = array_of(scene.sensors)
    plain, navigator = Twin(array, _PLAIN, Start()), Navigator(array, _PLAIN, Start())
    for row in zip(frames.time_ns.tolist(), frames.readings, frames.clipped, strict=True):
        plain.tick(*row)
    pose = navigator.run(*frames[:3])[-1]
    ours = np.concatenate([pose[field] for field in ("velocity", "position", "angular_velocity")])
    differences = (
        ours - plain.x[3:12],
        rotation(pose["orientation"]) - plain.r,
        navigator.covariance()[1] - plain.p,
    )
    return max(float(np.abs(difference).max()) for difference in differences)


def kinds_of_tick(run: Callable[[], dict[str, list[int]]], rounds: int) -> dict[str, np.ndarray]:
    """Each round's median microseconds for the usual tick and for each kind of slow one."""
    medians: dict[str, list[float]] = {}
    with no_collector():
        for _ in range(rounds):
            for kind, times in run().items():
                medians.setdefault(kind, []).append(float(np.median(times)) / 1e3)
    return {kind: np.array(values) for kind, values in medians.items()}


def eventful_run(scene: Scene) -> dict[str, list[int]]:
    corrector, navigator = scene.running(replace(service_settings("array", calibrated=True), heading=0.0))
    times: dict[str, list[int]] = {}
    # Worked out beforehand, or the simulator would leave the caches cold for the tick that follows.
    then = scene.frames.time_ns - 490_000_000
    places = scene.simulator.truth(then).position
    for m, frame in enumerate(scene.one_by_one()):
        kind = {20: "late_fix", 50: "exclusion", 80: "saturated_gyro"}.get(m % 100, "usual")
        if kind == "late_fix":
            navigator.add_fix(then[m], places[m], 0.5)
        elif kind == "exclusion":
            frame.readings[0, :, m // 100] += 20.0
        elif kind == "saturated_gyro":
            frame.clipped[0, 5] = True
        start = time.perf_counter_ns()
        corrector.apply(*frame)
        navigator.run(*frame[:3])
        times.setdefault(kind, []).append(time.perf_counter_ns() - start)
    return times
