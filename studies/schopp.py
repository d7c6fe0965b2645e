"""Schopp et al.'s two experiments in simulation: layouts of triads, and the sign of the rotation."""

import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from arraynav.drivers.frames import Frames
from arraynav.fusion import Array, Flag, Navigator, Settings
from arraynav.fusion.tan import Axes
from arraynav.hil.motions import Motion, X, Y, Z, turn
from arraynav.hil.signals import Signal, ramp, sine
from arraynav.hil.simulator import Simulator, make_sensors
from arraynav.studies.outcome import Outcome, on_all_cores
from arraynav.studies.reference import schopp
from arraynav.tools.layout.observation import RATE

# The paper's arrangement, with sizes of our own: a raised main board amid four satellites on a plate.
TRIADS = np.array([[0, 0, 0.03], [0.1, 0.1, 0], [-0.1, 0.1, 0], [-0.1, -0.1, 0], [0.1, -0.1, 0]])
CALIBRATED: dict[str, Any] = {"accel_noise": 0.02, "accel_bias": 0.002, "gyro_noise": math.inf}
RATE_HZ = 50.0
GRAVITY = 9.81
PLAIN = {"ukf": schopp.unscented, "ekf": schopp.extended}
START_STD = np.repeat([1.0, 0.1, 0.1], 3)

TUMBLE_SECONDS = 120.0
LAYOUTS = [chosen for count in (5, 4, 3) for chosen in itertools.combinations(range(len(TRIADS)), count)]

SIGN_TRIADS = TRIADS[1:4]
STEADY_SECONDS = 3.0
ALLOWED_SECONDS = 1.0
SLOWEST_JUDGED = math.radians(30)


def _record(positions: np.ndarray, motion: Motion, seconds: float, seed: int) -> Frames:
    return Simulator(make_sensors(positions, **CALIBRATED), motion, RATE_HZ, seed=seed).record(seconds)


def _ours(array: Array, frames: Frames) -> np.ndarray:
    navigator = Navigator(array, Settings(model="gyro-free", gravity=GRAVITY))
    return navigator.run(frames.time_ns, frames.readings, frames.clipped)


def _plain(array: Array, frames: Frames, name: str, rate: np.ndarray) -> np.ndarray:
    """The published filter's rates, from a level start at `rate`."""
    start = np.concatenate([(0.0, 0.0, GRAVITY), rate, np.zeros(3)])
    outputs = Axes.of(array).outputs(frames.readings)
    return schopp.estimate(array, 1 / RATE_HZ, outputs, start, START_STD, moments=PLAIN[name])[:, RATE]


def enclosed_area(positions: np.ndarray) -> float:
    """m2, of the outline in the plane that fits the positions best."""
    centred = positions - positions.mean(axis=0)
    return float(ConvexHull(centred @ np.linalg.svd(centred)[2][:2].T).volume)


def layout_errors(chosen: tuple[int, ...], seed: int, seconds: float = TUMBLE_SECONDS) -> dict[str, float]:
    """Experiment I: each filter's mean rate error in degrees/s, on a table that swings about three axes."""
    motion = (turn(Z, sine(2.5, 0.13)) + turn(Y, sine(1.2, 0.21)) + turn(X, sine(1.6, 0.17))).timed(
        ramp(3, 2)
    )
    whole = _record(TRIADS, motion, seconds, seed)
    frames = whole._replace(readings=whole.readings.take(chosen, 2), clipped=whole.clipped.take(chosen, 2))
    array = Array(TRIADS[list(chosen)], **CALIBRATED)
    rates = {name: _plain(array, frames, name, np.zeros(3)) for name in PLAIN}
    rates["ours"] = _ours(array, frames)["angular_velocity"]
    truth = motion(frames.time_ns / 1e9).angular_velocity
    return {name: math.degrees(np.linalg.norm(rate - truth, axis=1).mean()) for name, rate in rates.items()}


class SignRun(NamedTuple):
    """Rates about z in rad/s, from the start until the body has turned the other way."""

    time: np.ndarray
    truth: np.ndarray
    rates: dict[str, np.ndarray]
    ambiguous: np.ndarray

    def delay(self, name: str) -> float:
        """Seconds from the first change of rate until the sign is right for good. Infinite if it never is.

        The judging ends before the rate passes zero, where any filter finds the sign again.
        """
        judged = (self.time >= STEADY_SECONDS) & (self.truth * np.sign(self.truth[0]) > SLOWEST_JUDGED)
        wrong = (self.rates[name] * self.truth <= 0)[judged]
        return math.inf if wrong[-1] else float(np.flatnonzero(wrong).max(initial=-1) + 1) / RATE_HZ


def _braking(rate: float, slowing: float) -> Motion:
    def angle(time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        since = np.maximum(time - STEADY_SECONDS, 0.0)
        return rate * time - slowing * since**2 / 2, rate - slowing * since, -slowing * (since > 0)

    return turn(Z, Signal(angle))


def sign_run(seed: int) -> SignRun:
    """Experiment II: a steady turn about z, then steady braking. Every filter starts on the wrong sign.

    The steady turn reads the same either way round. So ours sees it first, and the truth is then made the
    opposite of its guess.
    """
    random = np.random.default_rng(seed)
    rate, slowing = np.radians([random.uniform(180, 360), random.uniform(45, 90)])
    array = Array(SIGN_TRIADS, **CALIBRATED)
    guess = _ours(array, _record(SIGN_TRIADS, _braking(rate, slowing), STEADY_SECONDS, seed))
    sign = -math.copysign(1.0, guess["angular_velocity"][-1, 2])
    motion = _braking(sign * rate, sign * slowing)
    frames = _record(SIGN_TRIADS, motion, STEADY_SECONDS + rate / slowing + 1.0, seed)
    time = frames.time_ns / 1e9
    truth, poses = motion(time).angular_velocity, _ours(array, frames)
    rates = {"ours": poses["angular_velocity"]} | {
        name: _plain(array, frames, name, -truth[0]) for name in PLAIN
    }
    rates["ukf_started_right"] = _plain(array, frames, "ukf", truth[0])
    ambiguous = poses["flags"] & Flag.SIGN_AMBIGUOUS > 0
    return SignRun(time, truth[:, 2], {name: found[:, 2] for name, found in rates.items()}, ambiguous)


def run(runs: int = 200, seed: int = 0) -> Outcome:
    errors = on_all_cores(partial(layout_errors, seed=seed), LAYOUTS, "layouts")
    layouts: list[dict[str, Any]] = [
        {
            "triads": [k + 1 for k in chosen],
            "area_m2": enclosed_area(TRIADS[list(chosen)]),
            "rate_error_dps": error,
        }
        for chosen, error in zip(LAYOUTS, errors, strict=True)
    ]
    layouts.sort(key=lambda layout: (-len(layout["triads"]), -round(layout["area_m2"], 6)))
    signs = on_all_cores(sign_run, range(seed, seed + runs), "sign")
    delays = {name: np.array([each.delay(name) for each in signs]) for name in signs[0].rates}
    recovered = {name: np.mean(delay <= ALLOWED_SECONDS) for name, delay in delays.items()}
    flagged = {
        "before_braking": np.mean([each.ambiguous[each.time < STEADY_SECONDS][-1] for each in signs]),
        "after_braking": np.mean(
            [each.ambiguous[each.time >= STEADY_SECONDS + ALLOWED_SECONDS][0] for each in signs]
        ),
    }
    return Outcome(
        {
            "runs": runs,
            "layouts": layouts,
            "sign_recovered": recovered,
            "sign_delay_s": {name: {"median": np.median(d), "worst": d.max()} for name, d in delays.items()},
            "sign_flagged": flagged,
        },
        {
            f"Experiment I: mean rate error over {TUMBLE_SECONDS:g} s, degrees/s": [
                ["triads", "area, cm2", *errors[0]],
                *(
                    [" ".join(map(str, row["triads"])), 1e4 * row["area_m2"], *row["rate_error_dps"].values()]
                    for row in layouts
                ),
            ],
            f"Experiment II: the sign after braking starts, over {runs} runs": [
                ["filter", f"right within {ALLOWED_SECONDS:g} s", "median delay, s", "worst delay, s"],
                *([name, recovered[name], np.median(delay), delay.max()] for name, delay in delays.items()),
            ],
            "Runs in which ours flags the sign as ambiguous": [
                ["when", "fraction"],
                *map(list, flagged.items()),
            ],
        },
        {"schopp-layouts": partial(_draw_layouts, layouts), "schopp-sign": partial(_draw_sign, signs[0])},
    )


def _draw_layouts(layouts: list[dict[str, Any]], figure: Any) -> None:
    names = list(layouts[0]["rate_error_dps"])
    panels = figure.subplots(1, len(names), sharey=True)
    for panel, name in zip(panels, names, strict=True):
        for count, group in itertools.groupby(layouts, lambda layout: len(layout["triads"])):
            points = [(1e4 * layout["area_m2"], layout["rate_error_dps"][name]) for layout in group]
            panel.semilogy(*np.transpose(points), "o", label=f"{count} triads")
        panel.set(title=name, xlabel="enclosed area, cm²")
        panel.grid(alpha=0.3, which="both")
    panels[0].set_ylabel("mean rate error, degrees/s")
    panels[0].legend()


def _draw_sign(example: SignRun, figure: Any) -> None:
    panel = figure.subplots()
    panel.plot(example.time, np.degrees(example.truth), color="0.75", linewidth=6, label="truth")
    for name in ("ukf", "ekf", "ours"):
        panel.plot(example.time, np.degrees(example.rates[name]), "--" if name == "ekf" else "-", label=name)
    shading = {"transform": panel.get_xaxis_transform(), "alpha": 0.12, "color": "tab:red", "linewidth": 0}
    panel.fill_between(example.time, 0, 1, where=example.ambiguous, label="sign_ambiguous", **shading)
    panel.set(
        xlabel="time, s", ylabel="rate about z, degrees/s", title="Every filter starts on the wrong sign"
    )
    panel.grid(alpha=0.3)
    panel.legend()
