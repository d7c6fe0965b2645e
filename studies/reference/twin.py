"""The filter in plain numpy with dense matrices: slow, short, and a check on the compiled tick.

It covers `array` and `array2` on a centred array of like triads, with saturated gyro axes left out and
position fixes that come on time. It has no health checks, rests, centripetal measurement or noise that
adapts, so the two agree while the sensors keep to their stated noise.
"""

import numpy as np

from arraynav.fusion.sensors.array import Array
from arraynav.fusion.settings import Settings, Start

ATTITUDE, VELOCITY, POSITION, RATE, GYRO_BIAS, ACCEL_BIAS, WDOT_BIAS = (
    slice(i, i + 3) for i in range(0, 21, 3)
)
EYE = np.eye(3)


def skew(v: np.ndarray) -> np.ndarray:
    return np.array([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])


def exp_and_jacobian(phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    k, angle = skew(phi), max(float(np.linalg.norm(phi)), 1e-30)
    sine, versine = np.sin(angle) / angle, 2.0 * (np.sin(0.5 * angle) / angle) ** 2
    third = (1.0 - sine) / angle**2 if angle > 1e-4 else 1.0 / 6.0
    return EYE + sine * k + versine * k @ k, EYE + versine * k + third * k @ k


class Twin:
    """Holds the rotation `r`, the other states `x` at their errors' places, and the covariance `p`."""

    def __init__(self, array: Array, settings: Settings, start: Start) -> None:
        n, self._places = len(array), array.positions
        self._two_sample = settings.model == "array"
        self._gravity = np.array([0.0, 0.0, -settings.gravity])
        inertia = np.linalg.inv(sum(skew(r).T @ skew(r) for r in self._places))
        self._wdot = np.hstack([inertia @ skew(r) for r in self._places])  # equation 5
        shape = np.zeros((21, 21))
        shape[ACCEL_BIAS, ACCEL_BIAS], shape[WDOT_BIAS, WDOT_BIAS] = EYE / n, inertia  # equation 22
        self._force_noise = array.accel_noise[0] ** 2 / n * EYE
        self._wdot_noise = array.accel_noise[0] ** 2 * inertia
        self._gyro_noise = array.gyro_noise[0] ** 2 / n
        self._walk = settings.accel_bias_walk**2 * np.diag(np.diag(shape))
        self._walk[GYRO_BIAS, GYRO_BIAS] = settings.gyro_bias_walk**2 / n * EYE

        *vector, scalar = start.orientation
        k = skew(np.array(vector))
        self.r, self.x = EYE + 2.0 * scalar * k + 2.0 * k @ k, np.zeros(21)
        self.x[VELOCITY], self.x[POSITION] = start.velocity, start.position
        self.p = array.accel_bias[0] ** 2 * shape + 1e-10 * np.eye(21)
        self.p[GYRO_BIAS, GYRO_BIAS] += array.gyro_bias[0] ** 2 / n * EYE
        self.p[:9, :9] += np.diag(
            np.repeat([start.orientation_std, start.velocity_std, start.position_std], 3) ** 2
        )
        self._last: tuple[int, np.ndarray] | None = None
        self._opening = np.eye(21)  # what the next transition starts with

    def tick(self, time_ns: int, readings: np.ndarray, clipped: np.ndarray, fix: tuple | None = None) -> None:
        """Take one frame of (6, N) readings, and a fix (position, deviation) of the same instant."""
        gyro, valid = readings[3:].mean(axis=1), clipped[3:].sum(axis=1) == 0
        last, self._last = self._last, (time_ns, readings[:3])
        if last is None:
            self.x[RATE], self.p[RATE, RATE] = gyro, self._gyro_noise * EYE
            self._opening[RATE, GYRO_BIAS] = -EYE
            return
        measured = gyro - self.x[GYRO_BIAS]
        error = self._propagate((time_ns - last[0]) * 1e-9, last[1], readings[:3], measured, valid)
        h = np.zeros((3, 21))
        h[:, RATE] = h[:, GYRO_BIAS] = EYE
        error = self._update(error, h[valid], (measured - self.x[RATE])[valid], self._gyro_noise)
        if fix:
            error = self._update(error, np.eye(21)[POSITION], fix[0] - self.x[POSITION], fix[1] ** 2)
        turn, reset = exp_and_jacobian(error[ATTITUDE])
        self.r, self.x[3:] = turn @ self.r, self.x[3:] + error[3:]
        self._opening = np.eye(21)
        if not self._two_sample:
            self._opening[ATTITUDE, ATTITUDE] = reset

    def _angular_acceleration(self, accel: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Equation 6a, and its derivative by w."""
        r = self._places
        centripetal = r @ (skew(w) @ skew(w)).T
        by_w = (r @ w)[:, None, None] * EYE + w[:, None] * r[:, None, :] - 2.0 * r[:, :, None] * w
        wdot = self._wdot @ (accel.T - centripetal).ravel() - self.x[WDOT_BIAS]
        return wdot, -self._wdot @ by_w.reshape(-1, 3)

    def _propagate(
        self, t: float, before: np.ndarray, accel: np.ndarray, measured: np.ndarray, valid: np.ndarray
    ) -> np.ndarray:
        """Returns the error's mean, which is not zero, since the rate is linearised at the gyros' reading."""
        x, r0, w0 = self.x, self.r, self.x[RATE].copy()
        # Each d_ is a derivative by the 21 errors, the noise on the rate's step and that on the force.
        d = np.eye(27)
        d_step, d_force = d[21:24] - t * d[WDOT_BIAS], -d[24:] - d[ACCEL_BIAS]
        wdot0, by_w0 = self._angular_acceleration(before, w0)
        predicted = w0 + t * wdot0
        w1 = np.where(valid, measured, predicted)
        wdot1, by_w1 = self._angular_acceleration(accel, w1)
        if self._two_sample:
            implicit = np.linalg.inv(EYE - t / 2 * by_w1)
            d_w1 = implicit @ ((EYE + t / 2 * by_w0) @ d[RATE] + d_step)
            step = w0 + t / 2 * (wdot0 + wdot1) - w1
            phi = t / 2 * (w0 + w1) + t * t / 12 * (wdot0 - wdot1 + np.cross(w0, w1))
            d_phi = t / 2 * (d[RATE] + d_w1)
            d_phi += t * t / 12 * ((by_w0 - skew(w1)) @ d[RATE] + (skew(w0) - by_w1) @ d_w1)
            weights = (t / 2, t * t / 3), (t / 2, t * t / 6)
        else:
            d_w1 = (EYE + t * by_w0) @ d[RATE] + d_step
            phi, d_phi = t / 2 * (w0 + predicted), t / 2 * (d[RATE] + d_w1)
            weights = (t, t * t / 2), (0.0, 0.0)
        turn, jacobian = exp_and_jacobian(phi)
        self.r = r0 @ turn

        f = d[:21].copy()
        f[ATTITUDE] += r0 @ jacobian @ d_phi
        f[RATE] = d_w1
        f[POSITION] += t * d[VELOCITY]
        x[POSITION] += t * x[VELOCITY] + t * t / 2 * self._gravity
        x[VELOCITY] += t * self._gravity
        x[RATE] = w1
        ends = (r0, before, d[ATTITUDE]), (self.r, accel, f[ATTITUDE])
        for (r, sample, d_attitude), weight in zip(ends, weights, strict=True):
            push = r @ (sample.mean(axis=1) - x[ACCEL_BIAS])
            for block, k in zip((VELOCITY, POSITION), weight, strict=True):
                x[block] += k * push
                f[block] += k * (r @ d_force - skew(push) @ d_attitude)

        miss = implicit @ step if self._two_sample else predicted - w1
        transition, by_step, by_force = f[:, :21] @ self._opening, f[:, 21:24], f[:, 24:]
        self.p = transition @ self.p @ transition.T + t * self._walk
        self.p += by_step @ self._step_noise(t, miss, wdot1 - wdot0) @ by_step.T
        self.p += by_force @ self._force_noise @ by_force.T
        return by_step @ step if self._two_sample else d[:21, RATE] @ miss

    def _step_noise(self, t: float, miss: np.ndarray, change: np.ndarray) -> np.ndarray:
        unsampled = 0.03 * max(0.0, change @ change - 6.0 * np.trace(self._wdot_noise))
        q = t * t * (self._wdot_noise + unsampled * EYE)
        return q + np.diag(np.maximum(0.0, miss**2 / 9.0 - np.diag(q)))

    def _update(self, error: np.ndarray, h: np.ndarray, residual: np.ndarray, variance: float) -> np.ndarray:
        gain = np.linalg.solve(h @ self.p @ h.T + variance * np.eye(len(h)), h @ self.p).T
        self.p = self.p - gain @ h @ self.p
        self.p = 0.5 * (self.p + self.p.T)
        return error + gain @ (residual - h @ error)
