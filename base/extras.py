"""Optional dependencies, and what to tell a user who lacks one."""

import importlib
import shlex
import sys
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
    "pygeomag": "compass",
    "pyins": "bench",
    "pynmea2": "nmea",
    "pyulog": "px4",
    "rosbags": "ros",
    "scipy": "calibrate",
    "vqf": "bench",
    "yaml": "kalibr",
}


def install_hint(module: str, extra: str | None = None) -> str | None:
    """How to get an optional module, or None if no extra provides it.

    Several extras hold scipy and matplotlib: `extra` names the one that has the rest of what is needed.
    """
    package = module.partition(".")[0]
    extra = extra or _EXTRA_OF_PACKAGE.get(package)
    if extra is None:
        return None
    # This Python's pip finds arraynav installed, from whatever source, and adds only the extra.
    return (
        f"{package} is not installed: run `{shlex.quote(sys.executable)} -m pip install 'arraynav[{extra}]'`"
    )


def require(module: str, extra: str | None = None) -> ModuleType:
    """Import an optional module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ArraynavError(install_hint(module, extra) or str(error)) from error
