"""From captures, or a live board, to calibration files."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from arraynav.calibration.estimate import STEPS, calibrate
from arraynav.calibration.findings import determined, left_nominal
from arraynav.calibration.model import Calibration
from arraynav.calibration.series import MIN_RATE_HZ, FrameSeries, collect
from arraynav.calibration.temperature import fit_drift
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError, naming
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


def calibrate_boards(
    path: Path | None, warm_up: Path | None, config: Config | None, output: Path, say: Callable[[str], None]
) -> tuple[Calibration, list[Path]]:
    """From the capture at `path`, or else from the live boards, whose user `say` guides."""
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
        boards, sensors, recording = front_end.boards, front_end.sensors, record_guided(front_end, say)
    files = Files(output, boards, sensors)
    start = _with_drift(_worth_keeping(files), warming) if warming else _worth_keeping(files)
    with naming(path), progress("calibrating", STEPS) as advance:
        result = calibrate(recording, sensors, start, config.filter.gravity, advance)
    result = replace(result, report=start.report | result.report)
    files.save(result)
    return result, files.paths
