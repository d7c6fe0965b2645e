"""A TOML file into a pydantic model, with one clear message for whatever is wrong in it."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from arraynav.errors import InputError
from arraynav.logs import log
from arraynav.text import is_guessed, read_text

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]
"""The keys, and positions in lists of tables, that lead to a value."""

_MAX_CHARACTERS = 1 << 20
# Three digits after the comma could be thousands, and are left for the user to settle.
_DECIMAL_COMMA = re.compile(
    r"^(?![ \t]*(?i:imus)\b)([ \t]*[\w-]+[ \t]*=[ \t]*[-+]?\d+),(?!\d{3}\b)(\d+[ \t]*(#.*)?)$", re.M
)
_HEADER = re.compile(r"\s*(\[\[?)([^\]=,]+)\]")
_ASSIGNMENT = re.compile(r"\s*([^=#\[]+)=")


class SettingError(ValueError):
    """What a validator raises to blame a key below the table that it checks."""

    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(cause)
        self.place = place


def read_toml(path: Path, model: type[Model], version: int) -> Model:
    """Keys and fixed choices may be in any letter case. Relative paths start at the file's folder."""
    text, folder = read_text(path, _MAX_CHARACTERS), path.absolute().parent
    if not re.sub("#.*", "", text).isascii() and path.is_file() and is_guessed(path):
        log.warning("%s is not UTF-8, so its names are read as Windows-1252: save it as UTF-8", path)
    try:
        table = _parse(text, path)
        _refuse_newer(table, version)
        return model.model_validate(_tidy(table, model, (), folder, model), context={"folder": folder})
    except SettingError as error:
        place, cause = error.place, str(error)
    except ValidationError as error:
        place, cause = _explain(error.errors()[0])
    line = _line_of(text, place)
    raise InputError(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


def _refuse_newer(table: dict[str, Any], known: int) -> None:
    """Before anything else, since a newer file's keys would only look mistyped."""
    version = next((value for key, value in table.items() if _fold(key) == "version"), known)
    if isinstance(version, int) and version > known:
        raise SettingError(("version",), f"version {version} needs a newer arraynav; this one reads {known}")


def _parse(text: str, source: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_DECIMAL_COMMA.sub(r"\1.\2", text.replace("\xa0", " ")))
    except RecursionError:
        raise InputError(f"{source}: its values are nested too deeply") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        if not found:
            raise InputError(f"{source} is not valid TOML: {error}") from error
        line = text.split("\n")[int(found[2]) - 1].strip()
        cause = _syntax_hint(line) or found[1]
        raise InputError(f"{source}, line {found[2]}: not valid TOML at {line[:80]!r}: {cause}") from error


def _syntax_hint(line: str) -> str | None:
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return "use straight quotes"
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "write a number with a decimal point and no separator, and a list in brackets"
    if re.search(r"=\s*(?!true|false)(?i:true|false|yes|no|on|off)\b", line):
        return "write true or false"
    if re.search(r"=\s*(?!true|false)([A-Za-z/.]|\d+-\d)", line):
        return "put text in quotes"
    return None


def _tidy(table: dict[str, Any], model: type[BaseModel], place: Place, folder: Path, root: Any) -> Any:
    tidy: dict[str, Any] = {}
    for written, value in table.items():
        key = _fold(written)
        here = (*place, key)
        if key in tidy:
            raise SettingError(here, f"{written!r} is given twice")
        if key not in model.model_fields:
            if model.model_config.get("extra") != "allow":
                raise SettingError(here, f"unknown key {written!r}: {_suggest(key, model, root)}")
            tidy[key] = value
            continue
        annotation = model.model_fields[key].annotation
        kinds = list(_kinds(annotation))
        inner = model_in(annotation)
        if inner and get_origin(annotation) in (list, tuple) and isinstance(value, dict):
            value = [value]  # [board] in place of [[board]]
        if inner and isinstance(value, dict):
            value = _tidy(value, inner, here, folder, root)
        elif inner and isinstance(value, list):
            value = [
                _tidy(item, inner, (*here, index), folder, root) if isinstance(item, dict) else item
                for index, item in enumerate(value)
            ]
        elif isinstance(value, bool) and bool not in kinds and {int, float} & set(kinds):
            raise SettingError(here, f"{key} must be a number")
        elif isinstance(value, str) and "\0" in value:
            raise SettingError(here, f"{key} holds a null character")
        elif isinstance(value, str) and Path in kinds:
            value = folder / os.path.expanduser(value) if value else None
        elif isinstance(value, str):
            choices = {_fold(kind): kind for kind in kinds if isinstance(kind, str)}
            if choices and str not in kinds and _fold(value) not in choices:
                raise SettingError(here, f"{key} cannot be {value!r}: {nearest(value, choices.values())}")
            value = choices.get(_fold(value), value)
        tidy[key] = value
    return tidy


def _fold(word: str) -> str:
    return re.sub(r"[- ]", "_", word.strip().lower())


def _kinds(annotation: Any) -> Iterator[Any]:
    """The types and the literal values that an annotation is made of."""
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        yield from parts
    elif not parts:
        yield annotation
    else:
        for part in parts[:1] if hasattr(annotation, "__metadata__") else parts:
            yield from _kinds(part)


def model_in(annotation: Any) -> type[BaseModel] | None:
    return next((k for k in _kinds(annotation) if isinstance(k, type) and issubclass(k, BaseModel)), None)


def nearest(word: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, 1) or [k for k in known if k.startswith(word)]
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(known)}"


def _suggest(key: str, model: type[BaseModel], root: type[BaseModel]) -> str:
    for name, field in root.model_fields.items():
        table = model_in(field.annotation)
        if table and key in table.model_fields:
            listed = get_origin(field.annotation) in (list, tuple)
            return f"it belongs under [[{name}]]" if listed else f"it belongs under [{name}]"
    return nearest(key, model.model_fields)


def _explain(error: Any) -> tuple[Place, str]:
    place: Place = error["loc"]
    raised = error.get("ctx", {}).get("error")
    if isinstance(raised, SettingError):
        return (*place, *raised.place), str(raised)
    # The branches of a union appear among the keys, under names such as `list[float]` or `str`.
    keys = [p for p in place if isinstance(p, str) and p.isidentifier() and p not in ("str", "int", "float")]
    name = ".".join(keys)
    if raised is not None:
        return place, f"{name}: {raised}" if name else str(raised)
    if error["type"] == "missing":
        return place, f"{name} is missing" if isinstance(place[-1], str) else f"{name} has too few values"
    if error["type"] == "model_type":
        return place, f"{name} must be a table, such as [{name}]"
    wanted = error["msg"].replace("Input should", "it should", 1)
    return place, f"{name} cannot be {repr(error['input'])[:60]}: {wanted}"


def _line_of(text: str, place: Place) -> int | None:
    """The line that sets the longest start of `place`. tomllib keeps no positions."""
    table: Place = ()
    entries: dict[Place, int] = {}
    best, best_line = 0, None
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            table = ()
            words = _words(header[2])
            for depth, word in enumerate(words, 1):
                table = (*table, word)
                if header[1] == "[[" and depth == len(words):
                    entries[table] = entries.get(table, -1) + 1
                if table in entries:
                    table = (*table, entries[table])
            here = table
        elif assignment := _ASSIGNMENT.match(line):
            here = (*table, *_words(assignment[1]))
        else:
            continue
        wanted = place if entries else tuple(part for part in place if isinstance(part, str))
        if here == wanted[: len(here)] and len(here) > best:
            best, best_line = len(here), number
    return best_line


def _words(dotted: str) -> list[str]:
    return [_fold(word.strip(" \t\"'")) for word in dotted.split(".")]
