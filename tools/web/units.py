"""How the pages show what the filter estimates of a source or of the mounting."""

import math

ESTIMATE_UNITS = {
    "delay": ("ms", 1e3),
    "offset": ("m", 1.0),
    "scale": ("%", 100.0),
    **dict.fromkeys(("hard_iron_x", "hard_iron_y", "hard_iron_z", "field_level", "field_up"), ("µT", 1.0)),
    "pitch": ("°", math.degrees(1)),
    "yaw": ("°", math.degrees(1)),
    **dict.fromkeys(("axle_x", "axle_z"), ("m", 1.0)),
    **dict.fromkeys(("slip", "dive"), ("° per m/s²", math.degrees(1))),
}
"""A unit, and how many of it make the SI one. Any other estimate is a plain number."""
