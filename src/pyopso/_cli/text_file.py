"""Reads a problem file however its editor saved it."""

from __future__ import annotations

import codecs
from pathlib import Path

from pyopso._cli.settings import UsageError

MAX_BYTES = 16 * 2**20
# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """The text, with each line ending in a line feed."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise UsageError(f"{path} is larger than the {MAX_BYTES >> 20} MiB of a problem file")
    marked = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    unmarked = ["utf-16-be" if data[0] == 0 else "utf-16-le"] if 0 in data[:2] else []
    for encoding in marked[:1] or unmarked or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").removesuffix("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise UsageError(f"{path} is not a text file; save it as UTF-8")
