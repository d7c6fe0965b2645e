"""Everyday motions, sensed by consumer IMUs and navigated with the service's defaults."""

import math
from dataclasses import replace

import numpy as np
import pytest

from arraynav.fusion import Flag
from arraynav.hil.simulator import make_sensors
from arraynav.studies.simulated import service_settings
from arraynav.tools.report.attitude import tilt_error
from support.filtering import Run, flagged

TETRAHEDRON = 0.1 * np.array([[1, 1, 1], [-1, 1, -1], [-1, -1, 1], [1, -1, -1]])
LAYOUTS = {"one": [[0, 0, 0]], "four": 0.15 * TETRAHEDRON, "gyro-free": TETRAHEDRON}
WITH_GYROS = pytest.mark.parametrize("layout", ["one", "four"])
WITH_AND_WITHOUT_GYROS = pytest.mark.parametrize("layout", LAYOUTS)


class Trip(Run):
    def __init__(self, motion, seconds, layout="one", rate_hz=100, seed=0):
        gyro_noise = math.inf if layout == "gyro-free" else 0.001
        sensors = make_sensors(
            LAYOUTS[layout], accel_noise=0.015, gyro_noise=gyro_noise, accel_bias=0.02, gyro_bias=0.005
        )
        super().__init__(motion, seconds, sensors, rate_hz, seed=seed)
        self.speed = np.linalg.norm(self.truth.velocity, axis=1)
        self.random = np.random.default_rng(seed)

    def vibrate(self, accel):
        """(frames, 6) m/s2 for the whole body, of which the gyros feel a fiftieth."""
        self.readings += (accel * np.repeat([1, 0.02], 3))[:, :, None]
        return self

    def on_a_road(self, roughness=0.1):
        return self.vibrate(roughness * (self.speed > 0)[:, None] * self.random.normal(size=(len(self.t), 6)))

    def go(self, fixes=(), **changes):
        self.settings = replace(service_settings("array", False), **changes)
        self.poses = poses = self.navigate(self.settings, fixes)
        self.error = self.position_error(poses)
        self.stated = np.linalg.norm(poses["position_std"], axis=1)
        self.at_rest = flagged(poses, Flag.AT_REST)
        self.heading_deg = np.degrees(np.abs(self.attitude_error(poses)[:, 2]))
        self.tilt_deg = np.degrees(tilt_error(poses["orientation"], self.truth.orientation))
        self.resets = {reason: count for reason, count in self.navigator.resets.items() if count}
        return self

    @property
    def covered(self):
        """Whether nearly every error is within three stated deviations."""
        return np.mean((self.error > 3 * self.stated + 0.05)[self.t > 3]) < 0.02

    @property
    def false_rest_s(self):
        return np.sum(self.at_rest & (self.speed > 0.1) & (self.t > 3)) * np.median(np.diff(self.t))


def between(fixes, first_s, last_s, change):
    """The fixes, with `change(place, number)` in place of those in a span. None drops one."""
    inside = [k for k, fix in enumerate(fixes) if first_s <= fix[1] / 1e9 < last_s]
    places = {k: change(fixes[k][2], k) for k in inside}
    changed = [(frame, time, places.get(k, place), std) for k, (frame, time, place, std) in enumerate(fixes)]
    return [fix for fix in changed if fix[2] is not None]
