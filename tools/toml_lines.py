"""The lines of a configuration that `init` writes."""

import json
import os
from pathlib import Path
from typing import Any

from arraynav.errors import InputError

_COMMENT_COLUMN = 32
"""As in the example configuration, so that the comments line up."""


def refuse_to_replace(output: Path, force: bool) -> None:
    if os.path.lexists(output) and not force:
        raise InputError(f"{output} exists: give --force to replace it, or -o for another name")


def toml_value(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if any("\ud800" <= character <= "\udfff" for character in text):
        raise InputError(f"the name {value!a} is not UTF-8, so no configuration can hold it: rename the file")
    return text


def setting(text: str, comment: str) -> str:
    comment = "".join(filter(str.isprintable, comment))
    return f"{text + '  ':{_COMMENT_COLUMN}}# {comment}\n" if comment else f"{text}\n"
