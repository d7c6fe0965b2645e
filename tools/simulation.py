"""A simulated capture on disk, with its truth, its fixes and a configuration that replays it."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from pydantic import ValidationError

from arraynav.drivers.bma180 import Bma180
from arraynav.drivers.board import Board
from arraynav.drivers.frames import Frames, Sensors
from arraynav.drivers.logs.csv_writer import ReadingsWriter
from arraynav.drivers.merge import join
from arraynav.drivers.mimu.board import Mimu
from arraynav.drivers.registry import make_boards
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.files import atomic_output
from arraynav.firmware_protocol import openshoe
from arraynav.fusion.pose import POSE
from arraynav.hil import bma180_device, mimu_device
from arraynav.hil.earth import Earth
from arraynav.hil.motions import MOTIONS
from arraynav.hil.sensor_errors import IDEAL, LOOSE, REALISTIC, Errors
from arraynav.hil.simulator import Simulator
from arraynav.pipeline.config import AidingConfig, Config, load_config
from arraynav.pipeline.filter_config import MotionConfig
from arraynav.pipeline.source_config import plain_source
from arraynav.progress import progress
from arraynav.tools.export.trajectory import write_trajectory
from arraynav.tools.simulated_sources import lever_arm_of, simulated_sources, stamps, write_source

ERRORS = {"none": IDEAL, "basic": Errors(), "realistic": REALISTIC, "loose": LOOSE}
LONGEST = 86400.0
"""Seconds."""
# The slowest and the fastest. One outside them is more likely a mistake than a board.
RATES_HZ = 1.0, 10_000.0
_FARTHEST_FIX = 1e6  # metres of deviation


@dataclass(frozen=True)
class Scenario:
    motion: str = "tour"
    seconds: float | None = None
    """By default, enough to show the whole motion."""
    errors: str = "basic"
    seed: int = 0
    fix_rate_hz: float = 10.0
    fix_std: float = 0.05
    outages: Sequence[tuple[float, float]] = ()
    """The start and length of each span without fixes, in seconds."""
    kinds: Sequence[str] = ()
    """Of sources to simulate beside the fixes and the configured ones."""
    mount_deg: Sequence[float] | None = None
    """Roll, pitch and yaw of the axes in which a CSV has its readings. By default they are the body's."""


class Written(NamedTuple):
    capture: Path
    truth: Path
    fixes: Path
    config: Path


def choose_config(path: Path | None, **board: object) -> Config:
    """A file's configuration or else one default board's, with the `board` keys that are not None."""
    changes = {key: value for key, value in board.items() if value is not None}
    config = load_config(path) if path else Config.model_validate({"board": [{"model": "mimu4444"}]})
    if "imus" in changes and len(config.board) > 1:
        raise InputError(f"{path} has {len(config.board)} boards: set each one's imus there")
    try:
        entries = [
            BoardSettings.model_validate(entry.model_dump(exclude_defaults=True) | changes)
            for entry in config.board
        ]
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}") from error
    return config.model_copy(update={"board": entries})


def simulate(
    capture: Path, config: Config, scenario: Scenario, config_path: Path | None = None
) -> tuple[Written, dict[str, Any]]:
    """Write the capture and the files named after it, in bounded memory, and say what they hold.

    `config_path` is the file that `config` came from, which is never replaced.
    """
    if any(entry.model == "csv" for entry in config.board):
        raise InputError(
            'model "csv" takes its sensors from a file, so there are none to simulate: '
            'place them with [[board.sensor]] on a "mimu4444" or "bma180" board'
        )
    boards = make_boards(config.board)
    make_motion, whole = MOTIONS[scenario.motion]
    seconds, rate = scenario.seconds or whole, max(board.rate_hz for board in boards)
    _check(scenario, seconds, rate)
    origin = config.aiding.origin
    simulator = Simulator(
        join([board.sensors for board in boards]),
        make_motion(),
        rate,
        ERRORS[scenario.errors],
        seed=scenario.seed,
        gravity=config.gravity,
        earth=Earth(*origin.geodetic, config.filter.gravity) if origin else None,
    )
    paths = _paths(capture)
    frames = round(seconds * rate)
    sources = simulated_sources(config.aiding, scenario.kinds, capture)
    keeps_config = bool(config_path and paths.config.exists() and paths.config.samefile(config_path))
    if keeps_config and len(sources) > len(config.aiding.source):
        raise InputError(
            f"{config_path} is never replaced, so it cannot gain a source: choose another output"
        )
    config, logger = config.with_aiding(source=sources), None
    if scenario.mount_deg:
        if keeps_config or capture.suffix.lower() != ".csv":
            raise InputError("--mount-deg writes a log and its configuration: give -o a new NAME.csv")
        logger = _logger(simulator.sensors, scenario.mount_deg)
        config = config.model_copy(update={"board": [logger]})
    with ExitStack() as stack:
        readings, truth, fixed = (stack.enter_context(atomic_output(path)) for path in paths[:3])
        if not keeps_config:
            stack.enter_context(atomic_output(paths.config)).write_text(
                _toml(config, scenario.errors == "loose"), "utf-8"
            )
        with readings.open("wb") as file:
            send = _sender(capture, file, boards, simulator)
            send = _in_own_axes(send, logger) if logger else send
            write_trajectory(truth, _truth_while_sending(simulator, seconds, send))
        end = (frames - 1) / rate
        fixes = _write_fixes(fixed, simulator, scenario, end, config.aiding)
        for index, source in enumerate(sources):
            if source.file:
                scratch, random = (
                    stack.enter_context(atomic_output(source.file)),
                    np.random.default_rng([scenario.seed, index, 1]),
                )
                span, flawed = (end, scenario.outages), scenario.errors != "none"
                write_source(scratch, source, config.aiding, simulator.motion, span, random, flawed)
    sensors = len(simulator.sensors.numbers)
    return paths, {
        "frames": frames,
        "seconds": frames / rate,
        "rate_hz": rate,
        "sensors": sensors,
        "fixes": fixes,
        "sources": [{"kind": own.kind, "name": own.name, "file": own.file or paths.fixes} for own in sources],
    }


def _check(scenario: Scenario, seconds: float, rate: float) -> None:
    if not RATES_HZ[0] <= rate <= RATES_HZ[1]:
        raise InputError(f"the rate must be from {RATES_HZ[0]:g} to {RATES_HZ[1]:g} Hz, not {rate:g}")
    if not 2 / rate <= seconds <= LONGEST:
        raise InputError(f"a simulation lasts from two frames to {LONGEST:g} seconds, not {seconds:g}")
    if not 1 / LONGEST <= scenario.fix_rate_hz <= rate:
        raise InputError(
            f"the fix rate must be from one a day to the frames' {rate:g} Hz, not {scenario.fix_rate_hz:g} Hz"
        )
    if scenario.fix_std > _FARTHEST_FIX:
        raise InputError(f"the fixes' deviation is at most {_FARTHEST_FIX:g} m, not {scenario.fix_std:g}")
    for start, length in scenario.outages:
        if not (0 <= start < seconds and length > 0):
            raise InputError(
                f"an outage must start within the {seconds:g} s simulated, and last some time: "
                f"not {start:g} {length:g}"
            )


def _paths(capture: Path) -> Written:
    if capture.is_dir():
        raise InputError(
            f"cannot write {capture}: it is a folder; name a file, such as {capture / 'sim.bin'}"
        )
    if capture.suffix.lower() not in (".bin", ".csv"):
        raise InputError(f"cannot tell a format from the name {capture}: end it in .bin or .csv")
    return Written(capture, *map(capture.with_suffix, (".truth.csv", ".fixes.csv", ".config.toml")))


def _sender(
    name: Path, file: BinaryIO, boards: list[Board], simulator: Simulator
) -> Callable[[Frames, int], object]:
    """A function that writes some frames, given how many came before them."""
    if name.suffix.lower() == ".csv":
        writer = ReadingsWriter(file, simulator.sensors)
        return lambda frames, _: writer.write(frames)
    board = boards[0]
    if len(boards) > 1:
        raise InputError(
            f"{name} could hold only one board's bytes: for {len(boards)} boards, end it in .csv"
        )
    if isinstance(board, Bma180):
        return lambda frames, sent: file.write(bma180_device.encode_frames(board, frames, sent))
    if isinstance(board, Mimu):
        file.write(openshoe.acknowledgement(openshoe.RAW_OUTPUT))
        warm = bool(board.settings.temperature)
        return lambda frames, sent: file.write(mimu_device.encode_frames(board, frames, sent, warm))
    raise InputError(f"the bytes of a {board.settings.model} board cannot be simulated: end {name} in .csv")


def _logger(sensors: Sensors, mount_deg: Sequence[float]) -> BoardSettings:
    """The entry that reads a log of these sensors, whose axes are all turned by `mount_deg` in the body."""
    if not np.isfinite(mount_deg).all():
        raise InputError("--mount-deg takes three finite angles")
    if sensors.axes.any():
        raise InputError("--mount-deg turns triads, and these sensors have single axes")
    keys = {"model": "csv", "rpy_deg": tuple(mount_deg)}
    places = (sensors.positions @ _body_from_log(BoardSettings.model_validate(keys))).round(9) + 0.0
    entries = [
        {"number": number, "position": places[k].tolist()}
        | {
            key: float(getattr(sensors, key)[k])
            for key in ("accel_noise", "accel_bias", "gyro_noise", "gyro_bias")
            if key.startswith("accel") or np.isfinite(sensors.gyro_noise[k])
        }
        for k, number in enumerate(sensors.numbers)
    ]
    return BoardSettings.model_validate(keys | {"sensor": entries})


def _body_from_log(logger: BoardSettings) -> np.ndarray:
    rotation = logger.rotation()
    return np.eye(3) if rotation is None else rotation


def _in_own_axes(
    send: Callable[[Frames, int], object], logger: BoardSettings
) -> Callable[[Frames, int], object]:
    log_from_body = _body_from_log(logger).T

    def turned(frames: Frames, sent: int) -> object:
        triads = (len(frames.time_ns), 2, 3, -1)
        readings = log_from_body @ frames.readings.reshape(triads)
        clipped = (np.abs(log_from_body) > 1e-9) @ frames.clipped.reshape(triads)
        shape = frames.readings.shape
        return send(frames._replace(readings=readings.reshape(shape), clipped=clipped.reshape(shape)), sent)

    return turned


def _truth_while_sending(
    simulator: Simulator, seconds: float, send: Callable[[Frames, int], object]
) -> Iterator[np.ndarray]:
    sent = 0
    with progress("simulate", round(seconds * simulator.rate_hz), "frame") as advance:
        for frames in simulator.blocks(seconds):
            send(frames, sent)
            truth = simulator.truth(frames.time_ns)
            poses = np.zeros(len(frames.time_ns), POSE)
            poses["time_ns"], poses["specific_force"] = (
                frames.time_ns,
                truth.specific_force(simulator.gravity),
            )
            for name in set(truth._fields) & set(POSE.names or ()):
                poses[name] = getattr(truth, name)
            yield poses
            sent += len(poses)
            advance(len(poses))


def _write_fixes(
    path: Path, simulator: Simulator, scenario: Scenario, end: float, aiding: AidingConfig
) -> int:
    source = next((own for own in aiding.source if own.kind == "position"), plain_source("position", "fixes"))
    written = 0
    with path.open("w", newline="") as file:
        file.write("time_s,x,y,z,std\n")
        for times, kept in stamps(end, scenario.fix_rate_hz, scenario.outages):
            taken_ns = np.rint((times - source.delay) * 1e9)
            fixes = simulator.fixes(taken_ns, scenario.fix_std, lever_arm_of(source, aiding))
            rows = np.column_stack([times, fixes.position, fixes.std])[kept]
            np.savetxt(file, rows, "%.9f,%.9g,%.9g,%.9g,%.9g")
            written += len(rows)
    return written


def _toml(config: Config, loose: bool) -> str:
    """What a replay needs. A calibration is left out: it describes real chips, and not the simulated ones."""
    tables: list[tuple[str, dict[str, Any]]] = []
    for entry in config.board:
        keys = entry.model_dump(mode="json", exclude_defaults=True, exclude={"calibration", "port", "baud"})
        tables.append(("[[board]]", keys))
        tables += [("[[board.sensor]]", sensor) for sensor in keys.pop("sensor", ())]
    aiding = config.aiding.model_dump(
        mode="json", exclude_defaults=True, include=set(MotionConfig.model_fields)
    )
    aligning = {"self_align": True} if loose and config.filter.self_align is None else {}
    tables += [
        ("[filter]", config.filter.model_dump(mode="json", exclude_defaults=True) | aligning),
        ("[aiding]", aiding),
        ("[aiding.origin]", config.aiding.origin.model_dump() if config.aiding.origin else {}),
    ]
    for source in config.aiding.source:
        keys = source.model_dump(mode="json", exclude_defaults=True)
        tables.append(("[[aiding.source]]", keys | ({"file": source.file.name} if source.file else {})))
    return "\n".join(
        f"{title}\n" + "".join(f"{key} = {_value(value)}\n" for key, value in keys.items())
        for title, keys in tables
        if keys
    )


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_value(key)} = {_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
