"""Reads a problem file however its editor saved it."""

from __future__ import annotations

from pathlib import Path

from pyopso._cli.settings import UsageError
from pyopso._text.decoding import decoded

MAX_BYTES = 16 * 2**20


def read_text(path: Path) -> str:
    """The text, with each line ending in a line feed."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise UsageError(f"{path} is larger than the {MAX_BYTES >> 20} MiB of a problem file")
    if (text := decoded(data)) is None:
        raise UsageError(f"{path} is not a text file; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
