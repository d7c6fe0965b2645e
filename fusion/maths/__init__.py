"""Vectors, rotations, and how code is compiled."""

import numba

from arraynav.fusion.maths.numba_version import check_numba

check_numba(numba.__version__)
