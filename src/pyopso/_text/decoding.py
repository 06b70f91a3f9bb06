"""Reads a text file."""

from __future__ import annotations

from pyopso._base.raising import file_error
from pyopso.errors import InvalidValueError

#: Stands for bytes that are not UTF-8. They matter only in text that is used.
UNREADABLE = "\ufffd"


def read_text(path: str, most_mib: int, option: str) -> str:
    """The text, with its line ends as they are."""
    try:
        with open(path, "rb") as file:
            data = b"".join(file.read(1 << 20) for _ in range(most_mib))
            is_whole = not file.read(1)
    except OSError as error:
        raise file_error(
            error.errno or 0, f"cannot read {path}: {error.strerror}", option
        ) from None
    if not is_whole:
        raise InvalidValueError(f"{path} is larger than the limit of {most_mib} MiB", option=option)
    if 0 in data[:16]:
        fault = f"{path} is not UTF-8 text; save it as UTF-8, and a workbook as CSV"
        raise InvalidValueError(fault, option=option)
    return data.decode("utf-8-sig", "replace")
