"""How well a set of poses covers the sphere, and which pose to record next."""

import itertools
import math

import numpy as np

# A triad has 12 unknowns of bias and scale. The fewest poses are one on each face.
ENOUGH_POSES = 12
FEWEST_POSES = 6
# Poses within 15 degrees add little to each other.
_DISTINCT = math.cos(math.radians(15))
# A direction within 42 degrees of a pose is covered. The six faces alone leave 45 or more between them.
_COVERED = math.cos(math.radians(42))

# The faces, edges and corners of a cube, in that order.
_SIGNS = sorted(
    (signs for signs in itertools.product((1, -1, 0), repeat=3) if any(signs)),
    key=lambda signs: (np.count_nonzero(signs), -abs(signs[2])),
)
_TARGETS = np.array(_SIGNS) / np.linalg.norm(_SIGNS, axis=1, keepdims=True)


class Coverage:
    """Of poses given as (P, 3) upward directions in the body."""

    def __init__(self, ups: np.ndarray) -> None:
        self._ups: list[np.ndarray] = []
        self.distinct: list[int] = []
        """The indices of the poses that differ from all before them."""
        for p, up in enumerate(ups):
            length = np.linalg.norm(up)
            if length > 0 and all(up @ seen < _DISTINCT * length for seen in self._ups):
                self._ups.append(up / length)
                self.distinct.append(p)
        self.poses = len(self._ups)
        self.share = float(np.mean(_nearness(self._ups) > _COVERED))
        self.complete = self.share == 1 and self.poses >= ENOUGH_POSES

    def next_poses(self, count: int) -> list[str]:
        """Up to `count` poses, each the furthest from those before it, such as `+x-z`."""
        ups = list(self._ups)
        names: list[str] = []
        while len(names) < count and (len(ups) < ENOUGH_POSES or _nearness(ups).min() <= _COVERED):
            target = int(np.argmin(_nearness(ups).round(1)))
            ups.append(_TARGETS[target])
            signs = zip(_SIGNS[target], "xyz", strict=True)
            names.append("".join(f"{'+' if sign > 0 else '-'}{axis}" for sign, axis in signs if sign))
        return names

    def advice(self) -> str:
        return (
            "record the board at rest for 3 s or more in each pose, and add poses with these directions up: "
            + ", ".join(self.next_poses(len(_TARGETS)))
        )


def _nearness(ups: list[np.ndarray]) -> np.ndarray:
    """For each target, the cosine to the nearest pose."""
    return (_TARGETS @ np.reshape(ups, (-1, 3)).T).max(axis=1, initial=-1.0)
