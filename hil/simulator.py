"""The readings of any array of sensors in any motion. It shares no maths with the filters."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arraynav.drivers.frames import Frames, Sensors
from arraynav.hil.earth import Earth
from arraynav.hil.motions import Motion, Truth
from arraynav.hil.sensor_errors import AMBIENT, Errors, draw, per_row

# A chip's past reading is the cubic through the true ones at these fractions of the longest age.
# At 1 ms that is right to 1e-7 of a 20 Hz signal, and takes 4 evaluations of the motion in place of N.
_NODES = np.array([0.0, 0.25, 0.75, 1.0])
_CUBIC = np.linalg.inv(np.vander(_NODES))


class Fixes(NamedTuple):
    time_ns: np.ndarray
    """(K,) int64."""
    position: np.ndarray
    """(K, 3)"""
    std: np.ndarray
    """(K,)"""


def make_sensors(
    positions: ArrayLike,
    *,
    accel_noise: ArrayLike = 0.04,
    gyro_noise: ArrayLike = 0.003,
    accel_bias: ArrayLike = 0.3,
    gyro_bias: ArrayLike = 0.02,
    gyro_limit: ArrayLike = math.inf,
    chip_period: ArrayLike = 0.0,
    axes: ArrayLike = (0.0, 0.0, 0.0),
) -> Sensors:
    """Sensors that belong to no board, with chips along the body's axes. Infinite `gyro_noise` is no gyro."""
    places = np.array(positions, float, ndmin=2)
    n = len(places)
    directions = np.broadcast_to(np.asarray(axes, float), (n, 3))
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    each = {
        "accel_noise": accel_noise,
        "gyro_noise": gyro_noise,
        "accel_bias": accel_bias,
        "gyro_bias": gyro_bias,
        "gyro_limit": gyro_limit,
        "chip_period": chip_period,
    }
    arrays: dict[str, Any] = {name: np.full(n, value, float) for name, value in each.items()}
    return Sensors(
        tuple(range(1, n + 1)),
        places,
        np.tile(np.eye(3), (n, 1, 1)),
        directions / np.where(lengths > 0, lengths, 1.0),
        **arrays,
    )


class Simulator:
    """A stream of frames, the same for a seed however it is cut into blocks.

    The first frame has device time `start_ns`, which is the motion's time zero.
    `drawn` holds the sensors' errors, and `walk` (6, N) how far their biases have since wandered.
    With `earth`, which has its own gravity, the world is round and turns.
    """

    def __init__(
        self,
        sensors: Sensors,
        motion: Motion,
        rate_hz: float = 500.0,
        errors: Errors | None = None,
        *,
        seed: int = 0,
        gravity: float = 9.81,
        start_ns: int = 0,
        earth: Earth | None = None,
    ) -> None:
        if not 0 < rate_hz <= 1e9:
            raise ValueError(f"{rate_hz} Hz is not a rate")
        self.sensors, self.motion, self.rate_hz = sensors, motion, rate_hz
        self.errors, self.gravity, self.start_ns = errors or Errors(), gravity, start_ns
        self.earth = earth
        board, self._noise, self._steps, self._fix_noise = (
            np.random.Generator(np.random.SFC64(child)) for child in np.random.SeedSequence(seed).spawn(4)
        )
        self.drawn = draw(self.errors, sensors, board)
        self.walk = np.zeros_like(self.drawn.bias)
        self._count = 0
        self._last_sample = np.full(len(sensors.numbers), np.nan)
        self._last_reading = np.zeros_like(self.walk)
        self._response = self._linear_response()
        # A single-axis sensor is a chip whose second and third axes sense nothing.
        single = sensors.axes.any(axis=1)
        self._chip_from_body = np.stack([sensors.body_from_chip.transpose(0, 2, 1)] * 2)
        self._chip_from_body[0, single] = sensors.axes[single, None, :] * np.eye(3)[:, :1]

    def frames(self, count: int) -> Frames:
        """The next `count` frames. Blocks of a hundred or more cost least for each frame."""
        index = np.arange(self._count, self._count + count)
        self._count += count
        time_ns = self.start_ns + np.rint(index * (1e9 / self.rate_hz)).astype(np.int64)
        warmth = (
            -np.expm1(-self._seconds(time_ns) / self.errors.warming_seconds)[:, None] * self.drawn.warming
        )
        readings = self._sensed(time_ns)
        if self.errors.vibration:
            phase = 2j * np.pi * self._seconds(time_ns)[:, None, None] * self.drawn.hum_hz
            readings += (self.drawn.hum * np.exp(phase)).real
        if count:
            self._add_errors(readings, warmth)
            self._repeat_stale(time_ns, readings)
        clipped = self._digitise(readings)
        no_gyro = ~np.isfinite(self.sensors.gyro_noise)
        readings[:, 3:, no_gyro], clipped[:, 3:, no_gyro] = np.nan, False
        return Frames(time_ns, readings, clipped, AMBIENT + warmth)

    def blocks(self, seconds: float = math.inf, size: int = 500) -> Iterator[Frames]:
        """The next `seconds` of frames, `size` at a time."""
        left = seconds if seconds == math.inf else round(seconds * self.rate_hz)
        while left > 0:
            yield self.frames(int(min(size, left)))
            left -= size

    def record(self, seconds: float) -> Frames:
        """The next `seconds` of frames, in one block."""
        return Frames(*map(np.concatenate, zip(self.frames(0), *self.blocks(seconds), strict=True)))

    def truth(self, time_ns: ArrayLike) -> Truth:
        """The motion at any device times."""
        return self.motion(self._seconds(time_ns))

    def fixes(self, time_ns: ArrayLike, std: float = 0.1, lever_arm: ArrayLike = (0.0, 0.0, 0.0)) -> Fixes:
        """Noisy positions, at any device times, of an antenna at `lever_arm` in the body."""
        times = np.array(time_ns, np.int64, ndmin=1)
        truth = self.truth(times)
        noise = std * self._fix_noise.standard_normal((len(times), 3))
        return Fixes(times, truth.position + truth.to_world(lever_arm) + noise, np.full(len(times), std))

    def ages(self, time_ns: ArrayLike) -> np.ndarray:
        """(M, N) seconds since each chip took the sample that a frame at each time holds."""
        period = self.drawn.chip_period
        since = self._seconds(time_ns)[:, None] - self.drawn.chip_phase
        return np.mod(since, period, out=np.zeros_like(since), where=period > 0)

    def _seconds(self, time_ns: ArrayLike) -> np.ndarray:
        return (np.array(time_ns, np.int64, ndmin=1) - self.start_ns) / 1e9

    def _linear_response(self) -> np.ndarray:
        """(15, 6 N): the readings are linear in `_field`."""
        r, accel, gyro = self.drawn.positions, self.drawn.accel_gain, self.drawn.gyro_gain
        response = np.zeros((15, 6, len(r)))
        response[:3, :3] = accel.T
        response[3:12, :3] = np.einsum("nij,nk->jkin", accel, r).reshape(9, 3, -1)
        response[12:, 3:] = gyro.T
        return response.reshape(15, -1)

    def _field(self, seconds: np.ndarray) -> np.ndarray:
        """(M, 15): the specific force at the origin, its 3 x 3 gradient over the body, and the rate."""
        truth = self.motion(seconds)
        w, wdot, r = truth.angular_velocity[:, None], truth.angular_acceleration[:, None], np.eye(3)
        gradient = (np.cross(wdot, r) + np.cross(w, np.cross(w, r))).transpose(0, 2, 1)
        force, rate = (
            self.earth.sensed(truth) if self.earth else (truth.specific_force(self.gravity), w[:, 0])
        )
        return np.hstack([force, gradient.reshape(-1, 9), rate])

    def _sensed(self, time_ns: np.ndarray) -> np.ndarray:
        seconds, shape = self._seconds(time_ns), (len(time_ns), *self.walk.shape)
        if self.errors.lag:  # too long for one cubic
            taken = seconds[:, None] - self.drawn.lag - self.ages(time_ns)
            fields = self._field(taken.ravel()).reshape(*taken.shape, 15)
            return np.ascontiguousarray(
                np.einsum("mnf,fin->min", fields, self._response.reshape(15, *self.walk.shape))
            )
        longest = self.drawn.chip_period.max()
        if not longest:
            return (self._field(seconds) @ self._response).reshape(shape)
        fields = self._field((seconds - longest * _NODES[:, None]).ravel()).reshape(len(_NODES), -1, 15)
        age = self.ages(time_ns)[:, None] / longest
        readings = np.zeros(shape)
        for coefficient in np.tensordot(_CUBIC, fields, 1):
            readings *= age
            readings += (coefficient @ self._response).reshape(shape)
        return readings

    def _add_errors(self, readings: np.ndarray, warmth: np.ndarray) -> None:
        errors, sensors = self.errors, self.sensors
        readings += self.drawn.bias
        if errors.warming:
            readings += self.drawn.drift * warmth[:, None]
        if errors.accel_walk or errors.gyro_walk:
            steps = self._steps.standard_normal(readings.shape)
            steps *= per_row(errors.accel_walk, errors.gyro_walk, sensors) / math.sqrt(self.rate_hz)
            steps[0] += self.walk
            readings += np.cumsum(steps, axis=0, out=steps)
            self.walk = steps[-1].copy()
        if errors.noise:
            noise = self._noise.standard_normal(readings.shape)
            noise *= errors.noise * per_row(sensors.accel_noise, sensors.gyro_noise, sensors)
            readings += noise

    def _repeat_stale(self, time_ns: np.ndarray, readings: np.ndarray) -> None:
        """A chip that has not sampled since the last frame gives the same reading, noise and all."""
        period = self.drawn.chip_period
        if period.max() * self.rate_hz <= 1:
            return
        taken = self._seconds(time_ns)[:, None] - self.ages(time_ns)
        stale = np.diff(taken, axis=0, prepend=self._last_sample[None]) < period / 2
        for frame, sensor in np.argwhere(stale):
            readings[frame, :, sensor] = (readings[frame - 1] if frame else self._last_reading)[:, sensor]
        self._last_sample, self._last_reading = taken[-1], readings[-1].copy()

    def _digitise(self, readings: np.ndarray) -> np.ndarray:
        """Round and clip along each chip's own axes, in place. Returns what was clipped."""
        errors = self.errors
        clipped = np.zeros(readings.shape, bool)
        kinds = (errors.accel_step, np.array(errors.accel_limit)), (errors.gyro_step, self.sensors.gyro_limit)
        for first, axes, (step, limit) in zip((0, 3), self._chip_from_body, kinds, strict=True):
            body = readings[:, first : first + 3]
            at_risk = errors.saturation and math.sqrt(3) * np.abs(body).max(initial=0.0) >= np.min(limit)
            if not (errors.quantisation or at_risk or self.sensors.axes.any()):
                continue
            chip = _each(axes, body)
            if errors.quantisation:
                chip = np.rint(chip / step) * step
            if errors.saturation and (over := np.abs(chip) >= limit).any():
                chip = np.clip(chip, -limit, limit)
                clipped[:, first : first + 3] = _each(np.abs(axes).transpose(0, 2, 1), over * 1.0) > 1e-9
            body[:] = _each(axes.transpose(0, 2, 1), chip)
        return clipped


def _each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each sensor's (N, 3, 3) matrix times its (M, 3, N) vectors."""
    return np.einsum("ijn,mjn->min", np.ascontiguousarray(matrices.transpose(1, 2, 0)), vectors)
