"""Kinds of board by name: built in, or from the entry point group `arraynav.boards`."""

import difflib
import pkgutil
from collections.abc import Callable, Sequence
from typing import cast

from arraynav.drivers.board import Board
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import ArraynavError, InputError

BUILT_IN = {
    "mimu4444": "arraynav.drivers.mimu.board:Mimu4444",
    "mimu22bt": "arraynav.drivers.mimu.board:Mimu22bt",
    "bma180": "arraynav.drivers.bma180:Bma180",
}


def live_models() -> dict[str, str]:
    """Each model that can be on a port, with the place of its class."""
    from importlib.metadata import entry_points

    added = {point.name.lower(): point.value for point in entry_points(group="arraynav.boards")}
    return BUILT_IN | {model: place for model, place in added.items() if model not in BUILT_IN}


def board_class(model: str) -> type[Board]:
    if model in BUILT_IN:
        return cast(type[Board], pkgutil.resolve_name(BUILT_IN[model]))
    if model == "csv":
        raise InputError('model "csv" reads a CSV file of readings; it has no port and no raw captures')
    models = live_models()
    if model not in models:
        names = [*models, "csv"]
        nearest = difflib.get_close_matches(model, names, 1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"the models are {', '.join(sorted(names))}"
        raise InputError(f"unknown board model {model!r}; {hint}")
    try:
        found = pkgutil.resolve_name(models[model])
    except Exception as error:
        raise ArraynavError(f"cannot load the {model} driver, {models[model]}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Board)):
        raise ArraynavError(f"the {model} driver, {models[model]}, is not a subclass of Board")
    return found


def make_board(settings: BoardSettings) -> Board:
    kind = board_class(settings.model)
    if fault := settings.misplaced_key():
        raise InputError(fault)
    return cast(Callable[[BoardSettings], Board], kind)(settings)


def make_boards(entries: Sequence[BoardSettings]) -> list[Board]:
    """The boards of one array, with distinct sensor numbers and distinct names."""
    boards: list[Board] = []
    owners: dict[int, Board] = {}
    models = [entry.model for entry in entries]
    for place, entry in enumerate(entries, 1):
        name = entry.name or (entry.model if models.count(entry.model) == 1 else f"{entry.model}-{place}")
        if any(board.name == name for board in boards):
            raise InputError(f"two boards are named {name!r}")
        first = entry.first_sensor or max(owners, default=0) + 1
        board = make_board(entry.model_copy(update={"name": name, "first_sensor": first}))
        for number in board.sensors.numbers:
            if owners.setdefault(number, board) is not board:
                raise InputError(
                    f"boards {owners[number].name!r} and {name!r} both have sensor {number}: "
                    "change first_sensor"
                )
        boards.append(board)
    return boards
