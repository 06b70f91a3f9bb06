"""Writes columns as CSV in which numbers keep every digit and text stays text."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from pyopso._base.json import plain

if TYPE_CHECKING:
    from numpy.typing import NDArray

_CELLS_AT_ONCE = 1 << 18
#: What stands for no value, in lower case. Spreadsheets' own errors begin with "#".
MISSING = frozenset({"", "nan", "na", "n/a", "null", "none", "-", "--", "?"})
_WORDS = MISSING | {"true", "false", "inf", "infinity"}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet, or the reader of `known`, would take for a formula, a number, a date or JSON.
_NOT_TEXT = re.compile(
    r"""[-=+@#'\[{\s＝＋－＠]|.*\s\Z"""  # noqa: RUF001
    rf"|[($€£.,]*\d[-+\d\s.,:/%)$€£_'ed]*([ap]m)?\Z|(\d+[-/. ]*)?{_MONTH}[-/., \d]*\d\Z"
    rf"|\d+[-/. ]*{_MONTH}\Z",
    re.IGNORECASE | re.DOTALL,
)
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def _quoted(text: str) -> str:
    text = text.replace("\0", "\ufffd")
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _text(text: str) -> str:
    """An apostrophe is how spreadsheets mark text."""
    marked = text.casefold() in _WORDS or _NOT_TEXT.match(text)
    return _quoted("'" + text if marked else text)


def _cell(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None:
        return ""
    if isinstance(value, bool | int | float):
        return repr(value)
    if isinstance(value, list | tuple | dict):
        return _quoted(json.dumps(plain(value), ensure_ascii=False, default=str))
    return _text(str(value))


def _cells(column: NDArray[Any]) -> list[str]:
    if column.dtype.kind in "biuf":
        present = column == column
        if present.all():
            return list(map(repr, column.tolist()))
        cells = np.full(len(column), "", object)
        cells[present] = list(map(repr, column[present].tolist()))
        return cells.tolist()  # type: ignore[no-any-return]
    values = column.tolist()
    texts = {text: _text(text) for text in {value for value in values if type(value) is str}}
    return [texts[value] if type(value) is str else _cell(value) for value in values]


def _is_ascii(columns: Mapping[str, NDArray[Any]]) -> bool:
    texts = (column.tolist() for column in columns.values() if column.dtype.kind in "OU")
    return all(str(value).isascii() for values in (columns, *texts) for value in values)


def write_csv(file: BinaryIO, columns: Mapping[str, NDArray[Any]], *, mark: bool) -> None:
    """With `mark`, text beyond ASCII gets the byte-order mark that Excel needs to read it."""
    if mark and not _is_ascii(columns):
        file.write(codecs.BOM_UTF8)
    file.write((",".join(map(_text, columns)) + "\n").encode(errors="backslashreplace"))
    count = len(next(iter(columns.values())))
    step = max(_CELLS_AT_ONCE // len(columns), 1)
    for first in range(0, count, step):
        cells = [_cells(column[first : first + step]) for column in columns.values()]
        lines = "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"
        file.write(lines.encode(errors="backslashreplace"))
