"""The plug-ins that reduce a frame of an array whose IMUs do not align themselves."""

from arraynav.fusion.core.inertial import Inertial
from arraynav.fusion.maths.jit import entry
from arraynav.fusion.sensors.fault_diagnosis import diagnose_due
from arraynav.fusion.sensors.fault_isolation import Isolation, screen
from arraynav.fusion.sensors.reduction import fit


class Screened(Inertial):
    isolation: Isolation


@entry
def reduce_screened(f: Screened) -> None:
    s = f.sensors
    screen(s, f.isolation, f.frame, s.step, (s.clipped[0], s.clipped[1]))


@entry
def diagnose(f: Screened) -> None:
    diagnose_due(f.sensors, f.isolation)


@entry
def reduce_alone(f: Screened) -> None:
    """A lone IMU has nothing to be compared with."""
    fit(f.sensors, f.frame)
    f.frame.misfit = 1.0
    f.isolation.frames += 1
    f.isolation.clock += f.sensors.step
