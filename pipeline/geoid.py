"""Sea level above the WGS 84 ellipsoid.

egm96.npz is the public EGM96 geoid of NGA and NASA: every fourth row and column of PROJ's egm96_15.gtx, in
whole metres, from 90 S and 180 W. Interpolated, it is 0.5 m RMS from that grid, and 14 m at worst.
"""

import math
from importlib.resources import files

import numpy as np

with files(__package__).joinpath("egm96.npz").open("rb") as _file:
    _GRID = np.load(_file)["metres"]


def separation(latitude_deg: float, longitude_deg: float) -> float:
    """Metres by which sea level is above the WGS 84 ellipsoid."""
    row = min(math.floor(latitude_deg + 90), len(_GRID) - 2)
    column = math.floor(longitude_deg + 180)
    north, east = latitude_deg + 90 - row, longitude_deg + 180 - column
    corners = _GRID[row : row + 2].take([column, column + 1], axis=1, mode="wrap")
    return float(np.array([1 - north, north]) @ corners @ np.array([1 - east, east]))
