"""Ports, board geometry, handshakes, clocks and units. Yields frames.

The names here are what a driver for another board needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from arraynav.drivers.board import Board, Step
    from arraynav.drivers.frames import Frames
    from arraynav.drivers.mounting import Chip
    from arraynav.drivers.settings import BoardSettings

__all__ = ["Board", "BoardSettings", "Chip", "Frames", "Step"]


def __getattr__(name: str) -> Any:
    """They load on first use, so that `drivers.frames` alone does not cost the import of pydantic."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("arraynav.drivers.board"), name)
