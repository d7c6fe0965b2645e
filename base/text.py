"""Text files as people save them: the one place that detects encodings and line endings."""

import codecs
import io
import re
from pathlib import Path
from typing import TextIO

from arraynav.errors import InputError

MAX_TEXT_BYTES = 4 << 20
MAX_LINE_CHARACTERS = 1 << 20
HEAD_BYTES = 4096
"""How much of a file's start decides its encoding."""

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_NOISE = 0.02
"""The share of control characters that noisy text may have. Random bytes have five times as many."""
_END_MARK = "\x1a"  # Some DOS tools end a file with it.
_LEGACY = "arraynav.legacy"


def _read_as_legacy(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are taken as Windows-1252, in which Excel saves units such as °/s."""
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding != "utf-8":
        return "\ufffd", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _read_as_legacy)


def detect_encoding(head: bytes, noisy: bool = False) -> str | None:
    """The encoding of a file that starts with these bytes, or None if it is not text.

    `noisy` allows a few control characters, such as a serial line leaves while a board starts.
    """
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8":
        # Unmarked UTF-16 of mostly Latin text has a zero in every other byte.
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    text = head.decode(encoding, "replace")
    noise = len(_CONTROL.findall(text))
    return None if noise and not (noisy and noise < _NOISE * len(text) and "\n" in text) else encoding


def is_guessed(path: Path) -> bool:
    """Whether a small file is in a legacy code page, which nothing in it names."""
    with open_input(path) as file:
        data = file.read(MAX_TEXT_BYTES)
    return detect_encoding(data[:HEAD_BYTES]) == "utf-8" and data.decode("utf-8", "ignore").encode() != data


def open_input(path: Path) -> io.BufferedReader:
    """Open a user's file as bytes, or say why it cannot be."""
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def open_text(path: Path, noisy: bool = False) -> TextIO:
    """Open a text file of any size. Its mark is skipped, and every line ending reads as a newline."""
    file = open_input(path)
    encoding = detect_encoding(file.peek(HEAD_BYTES)[:HEAD_BYTES], noisy)
    if encoding is None:
        file.close()
        raise InputError(f"{path} is not a text file")
    return io.TextIOWrapper(file, encoding, _LEGACY)


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The whole of a small text file. One of more than `limit` characters is refused."""
    with open_text(path) as file:
        text = file.read(limit + 1)
    if len(text) > limit:
        raise InputError(f"{path} is too large: the limit is {limit >> 10} KiB")
    return text.lstrip("\ufeff").rstrip(_END_MARK)
