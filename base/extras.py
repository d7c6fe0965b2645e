"""Optional dependencies, and what to tell a user who lacks one."""

import importlib
from types import ModuleType

from arraynav.errors import ArraynavError

_EXTRA_OF_PACKAGE = {
    "allantools": "calibrate",
    "filterpy": "bench",
    "gtsam": "bench",
    "imufusion": "bench",
    "matplotlib": "study",
    "mcap": "record",
    "plotly": "view",
    "pyins": "bench",
    "pymap3d": "nmea",
    "pynmea2": "nmea",
    "rosbags": "ros",
    "scipy": "calibrate",
    "vqf": "bench",
}


def install_hint(module: str) -> str | None:
    """How to get an optional module, or None if no extra provides it."""
    package = module.partition(".")[0]
    extra = _EXTRA_OF_PACKAGE.get(package)
    if extra is None:
        return None
    return f"{package} is not installed: run `pip install '.[{extra}]'` in the arraynav source folder"


def require(module: str) -> ModuleType:
    """Import an optional module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ArraynavError(install_hint(module) or str(error)) from error
