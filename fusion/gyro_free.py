"""What the gyro-free model adds to the tick."""

import numpy as np

from arraynav.fusion.jit import Record, compiled

SIGN = np.dtype([("ambiguous", "i8")])


@compiled
def follow_sign(f: Record, dt: float) -> None:
    """Runs after the centripetal update. Nothing here decides the sign, so it is always in doubt."""
    f.sign.ambiguous = True
