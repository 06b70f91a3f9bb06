"""Decodes a text file however its editor saved it."""

from __future__ import annotations

import codecs

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decoded(data: bytes) -> str | None:
    """The text, with its line ends as they are, or None if the bytes are no text."""
    marked = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    unmarked = ["utf-16-be" if data[0] == 0 else "utf-16-le"] if 0 in data[:2] else []
    for encoding in marked[:1] or unmarked or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").removesuffix("\x1a")
    return None
