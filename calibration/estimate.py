"""A whole calibration from one recording of a board moved by hand: the fits, in the order they need."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from arraynav.calibration import gyro_fit, position_fit, static_fit
from arraynav.calibration.apply import Corrector, has_ages
from arraynav.calibration.coverage import FEWEST_POSES, Coverage
from arraynav.calibration.findings import DETERMINED, determined, elements, left_nominal
from arraynav.calibration.measures import mean_rate, measure, shaking_frames
from arraynav.calibration.model import PARAMETERS, Calibration, Estimate, Sensors, turned
from arraynav.calibration.rests import Rests, find_rests, ignoring_absent, noise, rough_gravity, summarise
from arraynav.calibration.series import FrameSeries
from arraynav.calibration.temperature import SMALLEST_RANGE_K
from arraynav.errors import InputError
from arraynav.number_lists import format_numbers

# What `calibrate` counts on its progress bar.
STEPS = 5
# These three bound the fits' time and memory, however long the recording.
_MOST_RESTS = 60
_MOST_FRAMES = 20_000
_MOST_POSITION_READINGS = 100_000
_MOVING = 0.2  # rad/s; well above any bias that the rests leave
_BRISK_GRADIENT = 30.0  # 1/s2; below it, harder shaking would show more of the positions
# The clocks are kept if, for this many seconds, one period of age changed the gyros by so many deviations.
_CLEAR_AGE_S, _CLEAR_AGE = 3.0, 15.0
_SHAKE = "shake and twist the board briskly about all three axes for 20 s"
_TURN = "make large, smooth turns about each axis between rests, and set the board down gently"
# A fraction: far more than a working chip's scale error, and less than any wrong unit or range gives.
_GRAVITY_TOLERANCE = 0.2
# The share left undetermined, above which the calibration is not worth writing.
_MOST_UNKNOWN_BIASES = 0.5
# Deviations of noise by which the accelerometers differ, so that their positions are the cause.
_BRISK_CONTRAST = 5.0
# A fraction. A clock is worth storing only if it is known to well within this.
_CLOCK_PRIOR = 1e-3


class TooFewPosesError(InputError):
    def __init__(self, message: str, moving: bool = False) -> None:
        super().__init__(message)
        self.moving = moving
        """Whether the recording is mostly of motion."""


def corrected(
    recording: FrameSeries, corrector: Corrector, watch: np.ndarray | None = None
) -> tuple[FrameSeries, np.ndarray]:
    """The recording after correction, and the (len(watch), N) ages in the frames `watch`."""
    readings, ages = np.empty_like(recording.readings), []
    ends = set() if watch is None else set((watch + 1).tolist())
    for rows, block in recording.blocks(ends):
        corrector.apply(*block)
        readings[rows] = block.readings
        if rows.stop in ends:
            ages.append(corrector.ages)
    return recording._replace(readings=readings), np.reshape(ages, (-1, readings.shape[2]))


def _evenly(indices: np.ndarray, most: int) -> np.ndarray:
    return indices[:: 1 + len(indices) // most]


def calibrate(
    recording: FrameSeries,
    sensors: Sensors,
    start: Calibration,
    gravity: float,
    advance: Callable[[float], object] = lambda steps: None,
) -> Calibration:
    """Calibrate `sensors`. `start` names the board, and may hold a known temperature drift."""
    work = _Work(recording, sensors, start, gravity)
    for step in (work.fit_rests, work.fit_gyros, work.fit_motion, work.judge):
        advance(1)
        step()
    advance(1)
    return work.result


class _Work:
    def __init__(self, recording: FrameSeries, sensors: Sensors, start: Calibration, gravity: float) -> None:
        self.recording, self.sensors, self.gravity, self.result = recording, sensors, gravity, start
        self.advice: list[str] = []
        self.nominal: list[str] = []
        self.spans = find_rests(recording, sensors)
        longest = sorted(self.spans, key=lambda span: span.start - span.stop)
        self.rests = summarise(recording, longest, sensors)
        ups = rough_gravity(self.rests.mean, sensors)
        self.coverage = Coverage(ups)
        if self.coverage.poses < FEWEST_POSES:
            resting = sum(span.stop - span.start for span in self.spans)
            raise TooFewPosesError(
                f"too few poses: the board rests in {self.coverage.poses} in these "
                f"{recording.seconds[-1]:.0f} s, and at least {FEWEST_POSES} are needed; "
                + self.coverage.advice(),
                moving=2 * resting < len(recording.time_ns),
            )
        typical = float(np.nanmedian(np.linalg.norm(ups, axis=1)))
        if not abs(typical / gravity - 1) < _GRAVITY_TOLERANCE:
            raise InputError(
                f"the accelerometers read {typical:.3g} m/s2 at rest, where gravity is {gravity:g}: "
                "check their units and range"
            )
        # Among very many rests, the poses that differ come first, and then the longest.
        order = [*self.coverage.distinct, *(p for p in range(len(ups)) if p not in self.coverage.distinct)]
        keep = order[:_MOST_RESTS]
        self.rests = Rests([longest[p] for p in keep], *(part[keep] for part in self.rests[1:]))
        self.usable = np.array(
            [static_fit.follows_gravity(self.rests, sensors), np.isfinite(sensors.gyro_noise)]
        )
        if not self.usable[0].any():
            raise InputError("no accelerometer agrees with the others: check each sensor's orientation")

    def _set(self, **estimates: Estimate) -> None:
        self.result = replace(self.result, estimates=self.result.estimates | estimates)

    def _corrector(self, ages: bool = True) -> Corrector:
        return Corrector(self.result, self.sensors, ages=ages)

    def fit_rests(self) -> None:
        sensors, rests, start = self.sensors, self.rests, self.result
        measured = noise(rests, sensors)
        deviation = np.where(np.isfinite(measured), measured, [sensors.accel_noise, sensors.gyro_noise])
        with ignoring_absent():
            reference = np.nanmean(rests.temperature, axis=0)
        warmth = np.nan_to_num(rests.temperature - reference)
        known = "accel_drift" in start.estimates
        if known:
            drift = np.hstack([start.in_body(f"{kind}_drift", sensors) for kind in ("accel", "gyro")])
            rests = rests._replace(mean=rests.mean - warmth[:, None] * drift.T)
        warmth *= (np.ptp(warmth, axis=0) >= SMALLEST_RANGE_K) & (not known)
        found = static_fit.fit_accelerometers(
            rests, sensors, self.usable[0], deviation[0], warmth, self.gravity
        )
        found |= static_fit.fit_gyro_biases(rests, sensors, deviation[1], warmth)
        wanted = [name for name in found if warmth.any() or "drift" not in name]
        self._set(
            **{
                name: determined(name, found[name])
                for name in wanted
                if "accel" in name or self.usable[1].any()
            }
        )
        if np.isnan(self.result.estimate("accel_bias").std[self.usable[0]]).mean() > _MOST_UNKNOWN_BIASES:
            raise InputError(f"the {self.coverage.poses} poses are too alike: {self.coverage.advice()}")
        if np.isnan(self.result.estimate("accel_scale").std[self.usable[0]]).any():
            self.advice.append(self.coverage.advice())
        noises = {"accel_noise": measured[0], "gyro_noise": measured[1]}
        temperature = np.where(np.isfinite(reference), reference, start.reference)
        self.result = replace(
            self.result,
            noise={name: values for name, values in noises.items() if np.isfinite(values).any()}
            | start.noise,
            temperature=temperature if np.isfinite(temperature).any() else None,
        )

    def fit_gyros(self) -> None:
        if not self.usable[1].any():
            return
        turn, gyros = self.sensors.body_from_chip, self.usable[1]
        plain, _ = corrected(self.recording, self._corrector(ages=False))
        speed = np.linalg.norm(mean_rate(plain.readings, gyros), axis=1)
        moving = _evenly(
            np.flatnonzero((speed > _MOVING) & ~plain.clipped[:, 3:].any(axis=(1, 2))), _MOST_FRAMES
        )
        rates = plain.readings[moving, 3:].astype(float)
        del plain
        with ignoring_absent():
            middle = np.nanmedian(rates[:, :, gyros], axis=2)
            error = np.nanmedian(np.linalg.norm(rates - middle[:, :, None], axis=1), axis=0)
            size = np.nanmedian(np.linalg.norm(middle, axis=1))
        gyros &= (error < static_fit.LARGEST_SCALE_ERROR * size) | np.isnan(size)
        rates[:, :, ~gyros] = np.nan
        bias = self.result.estimate("gyro_bias")
        self._set(gyro_bias=Estimate(bias.value * gyros[:, None], np.where(gyros[:, None], bias.std, np.nan)))

        # Ages hide the finer part of the gyros' differences, and coarse differences hide the ages.
        with ignoring_absent():
            step = determined("gyro_scale", gyro_fit.fit_relative(rates, middle, turn), prior=1.0)
        relative = np.eye(3) + step.value
        for _ in range(2):
            self._set(gyro_scale=Estimate(relative - np.eye(3), step.std))
            timed = corrected(self.recording, self._corrector())[0]
            mean = mean_rate(timed.readings, gyros)
            step = gyro_fit.fit_relative(
                np.where(gyros, timed.readings[moving, 3:], np.nan), mean[moving], turn
            )
            relative = relative @ (np.eye(3) + step.value)

        ups = rough_gravity(summarise(timed, self.spans, self.sensors).mean, self.sensors)
        refined = self.result.refine(self.sensors)
        ways = gyro_fit.turns(timed, self.spans, mean, ups)[:_MOST_RESTS]
        shared, std = gyro_fit.fit_shared(
            ways,
            float(np.sqrt(np.sum(refined.gyro_noise[gyros] ** 2)) / max(1, gyros.sum())),
            float(np.nanmedian(self.result.estimate("accel_bias").std) / self.gravity),
        )
        unseen = std > DETERMINED * gyro_fit.SHARED_PRIOR
        if unseen.any():
            self.nominal.append(f"gyro_scale {elements(unseen)} that all gyros share, in body axes")
            self.advice.append(_TURN)
        back = turn.transpose(0, 2, 1)
        shared_in_chip = turned(back, np.broadcast_to(np.where(unseen, 0.0, shared), turn.shape))
        shared_var = back**2 @ np.hypot(std, shared * unseen) ** 2 @ turn**2
        own = determined(
            "gyro_scale", Estimate(relative @ (np.eye(3) + shared_in_chip) - np.eye(3), step.std)
        )
        self._set(gyro_scale=Estimate(own.value, np.sqrt(own.std**2 + shared_var)))
        if np.isnan(own.std[gyros]).any():
            self.advice.append(_SHAKE)

    def _brisk_frames(self, plain: FrameSeries) -> np.ndarray:
        """Frames in which the accelerometers differ by far more than their noise, for reasons of position."""
        accels, gyros = self.usable
        sensors = self.result.refine(self.sensors)
        channels = static_fit.Channels.of(sensors, accels)
        whole = np.flatnonzero(~plain.clipped[:, :, accels | gyros].any(axis=(1, 2)))
        whole = _evenly(
            whole[~np.isin(whole, np.concatenate([np.r_[span] for span in self.spans]))], _MOST_FRAMES
        )
        values = channels.read(plain.readings[whole, :3])
        uniform = channels.direction @ np.linalg.pinv(channels.direction)
        contrast = np.sqrt(
            np.mean(((values - values @ uniform) / sensors.accel_noise[channels.sensor]) ** 2, axis=1)
        )
        brisk = contrast > _BRISK_CONTRAST
        if gyros.any():
            brisk &= np.isfinite(mean_rate(plain.readings[whole], gyros)).all(axis=1)
        return _evenly(whole[brisk], _MOST_POSITION_READINGS // len(channels.sensor))

    def fit_motion(self) -> None:
        accels, gyros = self.usable
        plain, _ = corrected(self.recording, self._corrector(ages=False))
        frames = self._brisk_frames(plain)
        accel = plain.readings[frames, :3].astype(float)
        del plain
        corrector = self._corrector()
        timed, ages = corrected(self.recording, corrector, frames)
        lags = None
        rates = mean_rate(timed.readings, gyros)
        if has_ages(self.sensors):
            lags = ages / self.sensors.chip_period - 0.5
            self._keep_clocks(corrector.clock_errors, rates)
        if not position_fit.can_show_positions(static_fit.Channels.of(self.sensors, accels), gyros.any()):
            if accels.sum() > 1:
                self.nominal.append("position_offset (all): too few accelerometers to show it")
            return
        refined, prior = self.result.refine(self.sensors), position_fit.prior(self.sensors)
        offsets, gradient = position_fit.fit_positions(
            accel, rates[frames] if gyros.any() else None, lags, refined, accels
        )
        if np.isfinite(offsets.std).any():
            offsets = Estimate(offsets.value, np.hypot(offsets.std, self._inherited(accel, gradient)))
        offsets = determined("position_offset", offsets, prior)
        self._set(position_offset=offsets)
        if np.isnan(offsets.std[accels]).any() and gradient < _BRISK_GRADIENT:
            self.advice.append(_SHAKE)
        if np.isfinite(offsets.std).any() and not gyros.any():
            self.nominal.append("position_offset that all share: the array's size, which only gyros show")

    def _keep_clocks(self, clocks: Estimate, rates: np.ndarray) -> None:
        """Gentle motion follows known clocks, but can mislead about unknown ones."""
        step, noise = (
            self.recording.step,
            np.median(self.result.refine(self.sensors).gyro_noise[self.usable[1]]),
        )
        per_period = np.linalg.norm(np.diff(rates, axis=0), axis=1) / step * self.sensors.chip_period[0]
        if np.sum(per_period > _CLEAR_AGE * noise) * step < _CLEAR_AGE_S:
            clocks = Estimate.nominal("clock_error", len(clocks.value))
            self.advice.append(_SHAKE)
        self._set(clock_error=determined("clock_error", clocks, prior=_CLOCK_PRIOR))

    def _inherited(self, accel: np.ndarray, gradient: float) -> np.ndarray:
        """(N, 1) the deviation of a position that the errors left in scale and bias cause."""

        def typical(name: str) -> float:
            std = np.nan_to_num(self.result.estimate(name).std, nan=PARAMETERS[name].prior)
            return float(np.sqrt(np.mean(std[self.usable[int("gyro" in name)]] ** 2)))

        force = np.sqrt(3 * np.nanmean(accel**2))
        std = np.hypot(typical("accel_scale") * force, typical("accel_bias")) / gradient
        radius = np.linalg.norm(self.sensors.positions - self.sensors.positions.mean(axis=0), axis=1)
        # The centripetal term, which sets the array's size, goes with the square of the rate.
        return np.hypot(std, 2 * radius * (typical("gyro_scale") if self.usable[1].any() else 0.0))[:, None]

    def judge(self) -> None:
        sensors, numbers = self.sensors, np.array(self.sensors.numbers)
        fixed = self.gravity, self.spans, shaking_frames(self.recording, self.usable[1]), self.usable
        before = measure(self.recording, sensors, *fixed)
        after = measure(corrected(self.recording, self._corrector())[0], self.result.refine(sensors), *fixed)
        fitted = np.array([np.ones(len(numbers), bool), np.isfinite(sensors.gyro_noise)])
        for kind, faulty in zip(("accelerometer", "gyro"), fitted & ~self.usable, strict=True):
            if faulty.any():
                self.advice.append(
                    f"check the {kind} of IMU {format_numbers(numbers[faulty])}: it is dead, stuck or "
                    "turned another way than the configuration says"
                )
        report = {
            "seconds": self.recording.seconds[-1],
            "rests": len(self.spans),
            "poses": self.coverage.poses,
            "coverage": self.coverage.share,
            "gravity": self.gravity,
            "residuals": {
                name: {"before": before[name], "after": after[name]}
                for name in before
                if np.isfinite(before[name])
            },
            "nominal": self.nominal + left_nominal(self.result, fitted[1]),
            "advice": list(dict.fromkeys(self.advice)),
        }
        self.result = replace(self.result, report=report)
