"""From captures, or a live board, to calibration files."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arraynav.calibration.apply import Corrector
from arraynav.calibration.estimate import STEPS, TooFewPosesError, calibrate, corrected
from arraynav.calibration.findings import determined, left_nominal
from arraynav.calibration.in_motion import PASSES, align, can_align
from arraynav.calibration.model import Calibration
from arraynav.calibration.series import MIN_RATE_HZ, FrameSeries, collect
from arraynav.calibration.temperature import fit_drift
from arraynav.drivers.frames import Sensors
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError, naming
from arraynav.fusion.sensors.alignment import PARTS
from arraynav.pipeline.config import Config
from arraynav.pipeline.front_end import FrontEnd
from arraynav.progress import progress
from arraynav.replay.capture import Capture
from arraynav.tools.calibrate.files import Files
from arraynav.tools.calibrate.guide import record_guided

# A warm-up is long and still, so it may be thinned far more than shaking.
_WARM_UP_MIN_RATE_HZ = 2.0


def open_raw(path: Path, config: Config | None) -> Capture:
    capture = Capture(path, config, calibrate=False)
    if capture.already_calibrated:
        raise InputError(f"{path} holds calibrated readings: use the capture itself, or `decode --raw`")
    return capture


def read_recording(capture: Capture, min_rate_hz: float = MIN_RATE_HZ) -> FrameSeries:
    with naming(capture.path):
        return collect(capture, len(capture.sensors.numbers), min_rate_hz)


def _with_drift(calibration: Calibration, capture: Capture) -> Calibration:
    recording = read_recording(capture, _WARM_UP_MIN_RATE_HZ)
    for board in capture.boards[:1]:
        calibration.check_board(board.board_id)
    with naming(capture.path):
        found, last = fit_drift(recording, capture.sensors)
    has_gyro = np.isfinite(capture.sensors.gyro_noise)
    drift = {name: determined(name, one) for name, one in found.items() if has_gyro.any() or "accel" in name}
    # Biases found without a thermometer are taken to be those of the warm board.
    reference = np.where(np.isfinite(calibration.reference), calibration.reference, last)
    result = replace(calibration, estimates=calibration.estimates | drift, temperature=reference)
    span = [float(np.nanmin(recording.temperature)), float(np.nanmax(recording.temperature))]
    shared = [name for name in calibration.report.get("nominal") or () if "share" in str(name)]
    return replace(
        result, report=result.report | {"warm_up_c": span, "nominal": shared + left_nominal(result, has_gyro)}
    )


def _worth_keeping(files: Files) -> Calibration:
    """A warm-up's drift and an Allan run's noise take long to record, so new poses do not replace them."""
    blank = files.blank()
    with suppress(InputError):
        old = files.existing(exactly=False)
        if "warm_up_c" in old.report:
            drift = {name: one for name, one in old.estimates.items() if "drift" in name}
            blank = replace(
                blank,
                estimates=drift,
                temperature=old.temperature,
                report={"warm_up_c": old.report["warm_up_c"]},
            )
        if "accel_density" in old.noise:
            blank = replace(blank, noise=old.noise)
    return blank


def _with_thermometers(entry: BoardSettings) -> BoardSettings:
    """New biases need their own temperature, or a drift that is kept would start from the old one."""
    return entry.model_copy(update={"temperature": True}) if entry.temperature is None else entry


def add_warm_up(warm_up: Path, config: Config | None, output: Path) -> tuple[Calibration, list[Path]]:
    """Add the temperature drift to the calibration that `output` holds, if it holds one."""
    capture = open_raw(warm_up, config)
    files = Files(output, capture.boards, capture.sensors)
    result = _with_drift(files.existing(), capture)
    files.save(result)
    return result, files.paths


def _aligned(recording: FrameSeries, sensors: Sensors, files: Files) -> Calibration:
    """What the files hold from rests stays, and the alignment is of the readings that it has corrected."""
    start = files.blank()
    with suppress(InputError):
        start = files.existing()
    start = replace(
        start, estimates={name: one for name, one in start.estimates.items() if name not in PARTS}
    )
    if start.estimates:
        recording = corrected(recording, Corrector(start, sensors))[0]
    with progress("aligning", PASSES) as advance:
        return align(recording, start.refine(sensors), start, advance)


def _from_rests(recording: FrameSeries, sensors: Sensors, start: Calibration, gravity: float) -> Calibration:
    with progress("calibrating", STEPS) as advance:
        result = calibrate(recording, sensors, start, gravity, advance)
    return replace(result, report=start.report | result.report)


class Outcome(NamedTuple):
    calibration: Calibration
    paths: list[Path]
    aligned: Sensors | None = None
    """The sensors with their alignment, if it is that which was found."""


def calibrate_boards(
    path: Path | None,
    warm_up: Path | None,
    config: Config | None,
    output: Path,
    say: Callable[[str], None],
    *,
    in_motion: bool = False,
    replace_others: bool = False,
) -> Outcome:
    """From the capture at `path`, or else from the live boards, whose user `say` guides.

    A capture of motion with too few poses gives the IMUs' alignment. With `in_motion`, any capture does.
    """
    if in_motion and (warm_up or not path):
        raise InputError("--in-motion takes a capture, and no --warm-up: `arraynav record` makes one")
    warming = open_raw(warm_up, config) if warm_up else None
    if path:
        capture = open_raw(path, config)
        config, boards, sensors = capture.config, capture.boards, capture.sensors
        recording = read_recording(capture)
    elif config is None:
        raise InputError("a live calibration needs the board's configuration: name it with -c")
    elif config.board[0].model == "csv":
        raise InputError('model "csv" has no live board: name a capture')
    else:
        front_end = FrontEnd([_with_thermometers(entry) for entry in config.board], calibrate=False)
        if not replace_others:
            Files(output, front_end.boards, front_end.sensors).refuse_others()
        boards, sensors, recording = front_end.boards, front_end.sensors, record_guided(front_end, say)
    files = Files(output, boards, sensors)
    if not replace_others:
        files.refuse_others()
    start = _with_drift(_worth_keeping(files), warming) if warming else _worth_keeping(files)
    with naming(path):
        try:
            result = (
                _aligned(recording, sensors, files)
                if in_motion
                else _from_rests(recording, sensors, start, config.gravity)
            )
        except TooFewPosesError as error:
            if not (path and error.moving and can_align(sensors)) or warming:
                raise
            try:
                result, in_motion = _aligned(recording, sensors, files), True
            except InputError as other:
                raise InputError(f"{error}. Also, {other}") from other
    files.save(result)
    return Outcome(result, files.paths, result.refine(sensors) if in_motion else None)
