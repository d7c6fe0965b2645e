"""Trips with sources of any kind."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arraynav.fusion import Flag, Measurement, Navigator, Source
from arraynav.hil import motions
from arraynav.hil.instruments import Flaws, Instrument
from arraynav.hil.signals import constant
from support.everyday import Trip


class Feed(NamedTuple):
    source: Source
    measurements: list

    def changed(self, first_s, last_s, change):
        """With `change(value)` in place of the values in a span. None drops one."""
        values = [
            change(np.array(m.value)) if first_s <= m.time_ns / 1e9 < last_s else m.value
            for m in self.measurements
        ]
        pairs = zip(self.measurements, values, strict=True)
        return self._replace(measurements=[m._replace(value=tuple(v)) for m, v in pairs if v is not None])

    def without(self, first_s, last_s=math.inf):
        return self.changed(first_s, last_s, lambda _: None)

    def described(self, **changes):
        return self._replace(source=replace(self.source, **changes))


def facing(heading_deg, motion, pitch_deg=0.0, yaw_deg=0.0):
    """The same path in another direction, with the IMU turned in the vehicle."""
    angle = math.radians(heading_deg)
    c, s = math.cos(angle), math.sin(angle)
    moves = tuple((np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]]) @ way, f) for way, f in motion.moves)
    mounting = [(motions.Z, yaw_deg), (motions.Y, pitch_deg)]
    turns = [(np.array(motions.Z), constant(angle)), *motion.turns]
    turns += [(np.array(axis), constant(math.radians(degrees))) for axis, degrees in mounting]
    return motions.Motion(moves, tuple(turns), motion.clock)


class Aided(Trip):
    def __init__(self, motion, seconds, *more, **most):
        super().__init__(motion, seconds, *more, **most)
        self.motion = motion

    def feed(self, kind, hz, std, name=None, lever_arm=(0, 0, 0), delay=0.0, declination=0.0, **flaws):
        seconds = np.arange(0.013, self.t[-1], 1 / hz)
        values = Instrument(kind, std, lever_arm, delay, declination, Flaws(**flaws))(
            self.motion, seconds, self.random
        )
        source = Source(
            name=name or kind, kind=kind, lever_arm=lever_arm, delay=delay, declination=declination
        )
        rows = zip(seconds, values.tolist(), strict=True)
        return Feed(
            source, [Measurement(kind, source.name, round(t * 1e9), tuple(v), (std,)) for t, v in rows]
        )

    def blocks(self, measurements=(), late_s=0.0):
        measurements = sorted(measurements, key=lambda m: m.time_ns)
        frames = np.searchsorted(self.time_ns, [m.time_ns + late_s * 1e9 for m in measurements]).tolist()
        for *block, due in super().blocks(list(zip(frames, measurements, strict=True))):
            yield *block, [each for (each,) in due]

    def navigate(self, settings=None, fixes=(), start=None):
        self.navigator, poses = Navigator(self.array, settings, start), []
        for *frames, due in self.blocks(fixes, self.late_s):
            for measurement in due:
                self.navigator.add(measurement)
            poses.append(self.navigator.run(*frames))
        return np.concatenate(poses)

    def go(self, *feeds, orders=(), late_s=0.0, **changes):
        self.late_s, sources = late_s, tuple(feed.source for feed in feeds)
        self.measurements = [*orders, *(m for feed in feeds for m in feed.measurements)]
        super().go(self.measurements, sources=sources, **changes)
        self.sources = {source["name"]: source for source in self.navigator.sources}
        self.speed_error = np.linalg.norm(self.poses["velocity"] - self.truth.velocity, axis=1)
        return self

    def found(self, name, estimate):
        return self.sources[name]["estimates"][estimate]["value"]

    @property
    def heading_known_s(self):
        return self.t[self.poses["flags"] & Flag.HEADING_UNKNOWN != 0].max(initial=0.0)
