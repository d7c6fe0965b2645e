"""A picture of where the sensors are, and of what each senses."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from arraynav.extras import require
from arraynav.fusion.sensors.array import Array
from arraynav.fusion.tan import Axes
from arraynav.tools.pictures import check_picture_name, save_picture

_VIEWS = {"from above": (0, 1), "from the front": (0, 2), "from the side": (1, 2)}


def draw(array: Array, numbers: Sequence[int], path: Path) -> None:
    """A perspective and three plain views, in millimetres. The format follows the suffix."""
    check_picture_name(path)
    figure = require("matplotlib.figure").Figure(figsize=(9, 8), layout="constrained")
    points, axes = 1e3 * array.positions, Axes.of(array)
    middle, reach = (
        (points.max(axis=0) + points.min(axis=0)) / 2,
        0.7 * max(np.ptp(points, axis=0).max(), 1.0),
    )
    tails, arrows = 1e3 * axes.positions, 0.16 * reach * axes.directions
    colours = np.abs(axes.directions) * 0.8
    limits = np.stack([middle - reach, middle + reach], axis=1)

    panel = figure.add_subplot(2, 2, 1, projection="3d")
    panel.scatter(*points.T, color="black", s=12, depthshade=False)
    for tail, arrow, colour in zip(tails, arrows, colours, strict=True):
        panel.plot(*np.stack([tail, tail + arrow], axis=1), color=colour)
    panel.set(xlim=limits[0], ylim=limits[1], zlim=limits[2], xlabel="x", ylabel="y", zlabel="z")
    panel.set_box_aspect((1, 1, 1), zoom=0.9)

    for place, (title, (i, j)) in enumerate(_VIEWS.items(), 2):
        panel = figure.add_subplot(2, 2, place, aspect="equal", title=title)
        panel.quiver(
            *tails.T[[i, j]],
            *arrows.T[[i, j]],
            color=colours,
            angles="xy",
            scale_units="xy",
            scale=1,
            width=0.004,
        )
        panel.scatter(*points.T[[i, j]], color="black", s=12)
        spots = points[:, [i, j]].round(2)
        for spot in np.unique(spots, axis=0):
            here = [str(numbers[int(k)]) for k in np.flatnonzero((spots == spot).all(axis=1))]
            label = ",".join(here) if len(here) <= 2 else f"{here[0]}+"
            panel.annotate(
                label, spot, xytext=(-3, -3), textcoords="offset points", ha="right", va="top", size=8
            )
        panel.set(xlim=limits[i], ylim=limits[j], xlabel=f"{'xyz'[i]}, mm", ylabel=f"{'xyz'[j]}, mm")
        panel.grid(alpha=0.3)
    save_picture(figure, path, dpi=110)
