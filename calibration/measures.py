"""How far readings are from what rest and a rigid body allow. None of these needs ground truth."""

import math

import numpy as np

from arraynav.calibration.gyro_fit import Turn, tilt_error, turns
from arraynav.calibration.model import Sensors
from arraynav.calibration.rests import ignoring_absent, rough_gravity, summarise
from arraynav.calibration.series import FrameSeries
from arraynav.calibration.static_fit import Channels

# rad/s. Above it, scale and timing outweigh noise and bias in the gyros' disagreement.
SHAKING = math.radians(300)

LABELS = {
    "gravity_norm": "gravity norm at rest, m/s2",
    "gyro_disagreement": "gyro disagreement in shaking, rad/s",
    "rigid_misfit": "rigid-body misfit in shaking, m/s2",
    "tilt_deg": "tilt from rest to rest, degrees",
    "tilt_each_deg": "the same for each IMU alone",
}
# Bounds the memory; more would not change an RMS.
_MOST_FRAMES = 20_000


def mean_rate(readings: np.ndarray, gyros: np.ndarray) -> np.ndarray:
    """(M, 3) the mean of the chosen gyros that have a reading."""
    with ignoring_absent():
        return np.stack([np.nanmean(readings[:, i, gyros], axis=1, dtype=float) for i in (3, 4, 5)], axis=1)


def shaking_frames(recording: FrameSeries, gyros: np.ndarray) -> np.ndarray:
    """The indices of unsaturated frames above 300 degrees/s."""
    fast = np.linalg.norm(mean_rate(recording.readings, gyros), axis=1) > SHAKING
    return np.flatnonzero(fast & ~recording.clipped.any(axis=(1, 2)))


def _rms(values: np.ndarray) -> float:
    with ignoring_absent():
        return float(np.sqrt(np.nanmean(values**2)))


def rigid_misfit(readings: np.ndarray, sensors: Sensors, accels: np.ndarray, gyros: np.ndarray) -> float:
    """RMS of what a least-squares specific force and angular acceleration leave, given the gyros' mean."""
    channels, w = Channels.of(sensors, accels), mean_rate(readings, gyros)
    d, r = channels.direction, sensors.positions[channels.sensor]
    centripetal = (w @ d.T) * (w @ r.T) - (w**2).sum(axis=1, keepdims=True) * (d * r).sum(axis=1)
    values, design = channels.read(readings[:, :3]) - centripetal, np.hstack([d, np.cross(r, d)])
    return _rms(values - values @ (design @ np.linalg.pinv(design)))


def _median_tilt(ways: list[Turn]) -> float:
    return math.degrees(np.median([np.linalg.norm(tilt_error(way)) for way in ways])) if ways else math.nan


def measure(
    recording: FrameSeries,
    sensors: Sensors,
    gravity: float,
    rests: list[slice],
    shaking: np.ndarray,
    usable: np.ndarray,
) -> dict[str, float]:
    """The figures of `LABELS` over the `usable` (2, N) accelerometers and gyros; NaN without data."""
    accels, gyros = usable
    mean = summarise(recording, rests, sensors).mean
    triads = accels & ~sensors.axes.any(axis=1)
    with ignoring_absent():
        ups = np.nanmean(mean[:, :3, triads], axis=2) if triads.any() else rough_gravity(mean, sensors)
        norms = np.linalg.norm(mean[:, :3, triads] if triads.any() else ups, axis=1)
    figures = dict.fromkeys(LABELS, math.nan) | {"gravity_norm": _rms(norms - gravity)}
    if not gyros.any():
        return figures
    figures["tilt_deg"] = _median_tilt(turns(recording, rests, mean_rate(recording.readings, gyros), ups))
    if gyros.sum() > 1:
        alone = np.flatnonzero(gyros & triads)
        each = (
            turns(recording, rests, recording.readings[:, 3:, k].astype(float), mean[:, :3, k]) for k in alone
        )
        figures["tilt_each_deg"] = _median_tilt([way for ways in each for way in ways])
    if len(shaking) and gyros.sum() > 1:
        readings = recording.readings[shaking[:: 1 + len(shaking) // _MOST_FRAMES]].astype(float)
        figures["gyro_disagreement"] = _rms(readings[:, 3:, gyros] - mean_rate(readings, gyros)[:, :, None])
        figures["rigid_misfit"] = (
            rigid_misfit(readings, sensors, accels, gyros) if accels.sum() > 2 else math.nan
        )
    return figures
