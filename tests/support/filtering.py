"""Simulated runs of the filter."""

from itertools import pairwise

import numpy as np

from arraynav.fusion import Navigator, Settings, Start
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.pipeline.navigation import array_of
from arraynav.tools.report.attitude import attitude_error

CORNERS = np.array([[x, y, z] for x in (-0.01, 0.01) for y in (-0.01, 0.01) for z in (-0.001, 0.001)])


class Run:
    """A recording with its truth."""

    def __init__(self, motion, seconds, sensors=None, rate_hz=200, errors=None, seed=0):
        self.sensors = sensors or make_sensors(CORNERS)
        self.array = array_of(self.sensors)
        self.simulator = Simulator(self.sensors, motion, rate_hz, errors or Errors(), seed=seed)
        self.time_ns, self.readings, self.clipped, _ = self.simulator.record(seconds)
        self.truth = self.simulator.truth(self.time_ns)
        self.t = self.time_ns * 1e-9

    def start(self, **changes):
        first = {
            name: tuple(getattr(self.truth, name)[0]) for name in ("position", "velocity", "orientation")
        }
        return Start(**first | changes)

    def fixes(self, every, std, **more):
        """(frame at which it arrives, time, position, deviation) of each."""
        found = self.simulator.fixes(self.time_ns[::every], std, **more)
        return [(k * every, time, place, std) for k, (time, place) in enumerate(zip(*found[:2], strict=True))]

    def blocks(self, fixes=()):
        cuts = sorted({0, len(self.t), *(min(fix[0], len(self.t)) for fix in fixes)})
        due = {}
        for fix in fixes:
            due.setdefault(fix[0], []).append(fix[1:])
        for first, last in pairwise(cuts):
            part = slice(first, last)
            yield self.time_ns[part], self.readings[part], self.clipped[part], due.get(first, [])

    def navigate(self, settings=None, fixes=(), start=None):
        self.navigator = Navigator(self.array, settings or Settings(), start)
        poses = []
        for *frames, due in self.blocks(fixes):
            for fix in due:
                self.navigator.add_fix(*fix)
            poses.append(self.navigator.run(*frames))
        return np.concatenate(poses)

    def keep(self, frames):
        for name in ("time_ns", "readings", "clipped", "t"):
            setattr(self, name, getattr(self, name)[frames])
        self.truth = self.simulator.truth(self.time_ns)

    def position_error(self, poses):
        return np.linalg.norm(poses["position"] - self.truth.position, axis=1)

    def attitude_error(self, poses):
        return attitude_error(poses["orientation"], self.truth.orientation)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def flagged(poses, flag):
    return poses["flags"] & flag != 0


def all_finite(poses):
    return all(np.isfinite(poses[name]).all() for name in poses.dtype.names)
