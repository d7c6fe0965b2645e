"""Where each board's readings are: in a file, in a folder's files, or in a log's topics."""

import difflib
from collections.abc import Sequence
from pathlib import Path

from arraynav.drivers.logs import bag, ulog_file
from arraynav.drivers.logs.csv_source import CsvSource
from arraynav.drivers.logs.file_search import find_files, kinds_in
from arraynav.drivers.logs.source import LogSource, UnknownColumns, unit_of
from arraynav.drivers.logs.topics import TopicLog
from arraynav.drivers.logs.ulog import Ulog
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.text import HEAD_BYTES, open_input

_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b\x08")
_COLUMN_KEYS = (
    "accel_columns",
    "gyro_columns",
    "temperature_column",
    "time_column",
    "time_unit",
    "time_scale",
)


def is_topic_log(head: bytes) -> bool:
    return head.startswith((*bag.MAGICS, ulog_file.MAGIC))


def refuse_archive(path: Path, head: bytes) -> None:
    if head.startswith(_ARCHIVES):
        raise InputError(f"{path} is an archive or a workbook: unpack it, or save it as CSV")


class Sources:
    """The sources in one capture. A bag or a ULog is opened once, however many boards read it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._logs: dict[Path, TopicLog | None] = {}

    def of(self, settings: BoardSettings) -> tuple[list[list[LogSource]], list[TopicLog]]:
        """Each IMU's sources, with its accelerometer's first; and the bags or ULogs that they are in."""
        paths = self._paths(settings)
        sources: list[LogSource] = []
        for place, path in enumerate(paths):
            if log := self._log(path):
                sources += _topics(log, settings)
            elif settings.topics or settings.aiding_topics:
                raise InputError(f"{path} is no bag and no ULog, so it has no topics")
            elif len(paths) == 1:
                sources += _whole_file(path, settings)
            else:
                before = sum(len(source.numbers) for source in sources if _starts_an_imu(source))
                sources += _one_of_several(path, settings, before, place if len(paths) == 2 else None)
        return _paired(sources), [log for path in paths if (log := self._log(path))]

    def _paths(self, settings: BoardSettings) -> list[Path]:
        path = self._path
        if settings.files:
            if path.is_dir():
                return [_existing(path, name) for name in settings.files]
            if list(settings.files) != [path.name]:
                raise InputError(
                    f"the configuration names its files, so give their folder in place of {path}"
                )
        if not path.is_dir() or bag.is_bag_folder(path):
            return [path]
        if found := find_files(path, settings):
            return found
        logs = sorted(
            own
            for own in path.iterdir()
            if own.suffix in (".bag", ".ulg") or (own.is_dir() and bag.is_bag_folder(own))
        )
        if len(logs) == 1:
            return logs
        if logs:
            raise InputError(
                f"{path} holds several logs, such as {logs[0].name} and {logs[1].name}: name one"
            )
        raise UnknownColumns(
            f"{path} is a folder with no recording in it, and no file with an accelerometer's header: "
            "name the files and their columns in the configuration"
        )

    def _log(self, path: Path) -> TopicLog | None:
        if path not in self._logs:
            head = b""
            if not path.is_dir():
                with open_input(path) as file:
                    head = file.read(HEAD_BYTES)
            refuse_archive(path, head)
            is_bag = path.is_dir() or head.startswith(bag.MAGICS)
            self._logs[path] = bag.Bag(path) if is_bag else Ulog(path) if is_topic_log(head) else None
        return self._logs[path]


def _existing(folder: Path, name: str) -> Path:
    """A name may be in another letter case, or have backslashes, as on Windows."""
    path = folder / name.replace("\\", "/") if not (folder / name).exists() else folder / name
    names = [own.name for own in path.parent.iterdir()] if not path.exists() and path.parent.is_dir() else []
    if len(same := [own for own in names if own.casefold() == path.name.casefold()]) == 1:
        path = path.with_name(same[0])
    if path.is_file() or (path.is_dir() and bag.is_bag_folder(path)):
        return path
    nearest = difflib.get_close_matches(path.name, names, 1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"files names {name!r}, but {folder} has no such file{hint}")


def _topics(log: TopicLog, settings: BoardSettings) -> list[LogSource]:
    if keys := [
        key for key in _COLUMN_KEYS for part in (settings, *settings.sensor) if getattr(part, key, None)
    ]:
        raise InputError(f"{keys[0]} does not apply to {log.path}, which has topics and no columns")
    sources = log.imus(settings.topics)
    for source in sources:
        source.units = {kind: unit_of(kind, settings, unit) for kind, unit in source.units.items()}
    return [source for source in sources if source.units]


def _whole_file(path: Path, settings: BoardSettings) -> list[LogSource]:
    source = CsvSource(path, settings)
    if "accel" not in source.units:
        raise _unknown(source)
    if not source.takes_turns():
        return [source]
    halves = [CsvSource(path, settings, (kind,)) for kind in source.units]
    for half in halves:
        half.share_rows()
    return list(halves)


def _one_of_several(path: Path, settings: BoardSettings, before: int, place: int | None) -> list[LogSource]:
    """`before` counts the board's sensors in the files before it."""

    def with_entry(number: int) -> BoardSettings:
        own = [entry.model_copy(update={"number": 1}) for entry in settings.sensor if entry.number == number]
        return settings.model_copy(update={"sensor": tuple(own)})

    kinds = kinds_in(path, with_entry(before + 1), place)
    if before and "accel" not in kinds:
        kinds = kinds_in(path, with_entry(before), place)
    if not kinds and place is not None:
        kinds = (("accel", "gyro")[place],)
    if len(kinds) != 1:
        return _whole_file(path, with_entry(before + 1))
    source = CsvSource(path, with_entry(before + (kinds == ("accel",))), kinds)
    if not source.units:
        raise _unknown(source, kinds[0])
    return [source]


def _unknown(source: CsvSource, kind: str = "accel") -> InputError:
    seen = f"among {', '.join(map(repr, source.header[:12]))}" if source.header else "without a header"
    sensor = "accelerometer" if kind == "accel" else kind
    return UnknownColumns(
        f"{source.place(source.header_line)}: no {sensor} is known {seen}: set {kind}_columns in the "
        "configuration that -c gives; `arraynav init FILE` drafts one",
    )


def _starts_an_imu(source: LogSource) -> bool:
    return "accel" in source.units and not source.is_gravity


def _paired(sources: Sequence[LogSource]) -> list[list[LogSource]]:
    """The first lone gyro belongs to the first lone accelerometer, and so on."""
    imus = [[source] for source in sources if _starts_an_imu(source)]
    latest = None
    for source in sources:
        if _starts_an_imu(source):
            latest = next(imu for imu in imus if imu[0] is source)
            continue
        lone = (imu for imu in imus if not any("gyro" in own.units for own in imu))
        imu = (latest or next(iter(imus), None)) if source.is_gravity else next(lone, None)
        if imu is None or len(imu[0].numbers) != len(source.numbers):
            raise InputError(
                f"{source.path}: {source.name} has no accelerometer to go with: set files or topics"
            )
        imu.append(source)
    if not imus:
        raise InputError("the log has no accelerometer")
    return imus
