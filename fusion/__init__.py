"""Rotations, array geometry and filters. Arrays in, arrays out; no I/O, no clock."""

from arraynav.fusion.measurement import Measurement
from arraynav.fusion.navigator import Navigator
from arraynav.fusion.pose import POSE, Flag, flag_names
from arraynav.fusion.sensors.alignment import Alignment
from arraynav.fusion.sensors.array import Array, LayoutError
from arraynav.fusion.settings import Settings, Source, Start
from arraynav.fusion.smoother import smooth

__all__ = [
    "POSE",
    "Alignment",
    "Array",
    "Flag",
    "LayoutError",
    "Measurement",
    "Navigator",
    "Settings",
    "Source",
    "Start",
    "flag_names",
    "smooth",
]
