"""Reads a problem file."""

from __future__ import annotations

from pathlib import Path

from pyopso._cli.settings import UsageError
from pyopso._text import decoding
from pyopso.errors import Error


def read_text(path: Path) -> str:
    """The text, with each line ending in a line feed."""
    try:
        text = decoding.read_text(str(path), 16, "TARGET")
    except Error as error:
        raise UsageError(error.args[-1]) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
