"""The Allan deviation of each sensor and of the array, as a picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from arraynav.calibration.allan import Allan
from arraynav.tools.pictures import save_picture


def plot(allan: Allan, path: Path) -> None:
    figure = Figure(figsize=(11, 5), layout="constrained")
    kinds = zip(allan.deviation, allan.noise.values(), ("accelerometers, m/s²", "gyros, rad/s"), strict=True)
    shown = [(curves, noise[-1], label) for curves, noise, label in kinds if noise[-1]]
    for column, (curves, noise, label) in enumerate(shown, 1):
        axes = figure.add_subplot(1, len(shown), column)
        axes.loglog(allan.taus, curves[:-1].T, color="0.7", linewidth=0.8)[0].set_label("each sensor")
        axes.loglog(allan.taus, curves[-1], linewidth=2.5, label="the array")
        axes.loglog(allan.taus, noise.density / np.sqrt(allan.taus), "k:", label="its white noise")
        axes.set(xlabel="averaging time, s", title=label)
        axes.grid(alpha=0.3, which="both")
        axes.legend()
    figure.suptitle(f"Allan deviation over {allan.seconds:.0f} s at {allan.rate_hz:.4g} Hz")
    save_picture(figure, path, dpi=120)
