"""Compiles what the service will need. `arraynav install` runs this module, with the configuration's path."""

import sys
from pathlib import Path

from arraynav.compiling import announced_compiling
from arraynav.errors import ArraynavError
from arraynav.pipeline.config import load_config
from arraynav.pipeline.front_end import FrontEnd
from arraynav.pipeline.navigation import identification_of, make_navigator


def precompile(path: Path) -> None:
    """It opens no port and no socket."""
    config = load_config(path)
    front_end = FrontEnd(config.board)
    navigator = make_navigator(config, front_end.sensors, front_end.calibrated)
    navigator.prepare()
    front_end.prepare()
    if identification := identification_of(config, front_end.sensors):
        identification.prepare()


if __name__ == "__main__":
    try:
        with announced_compiling():
            precompile(Path(sys.argv[1]))
    except (ArraynavError, OSError) as error:
        sys.exit(f"arraynav: {error}")
