"""Writes columns as CSV in which numbers keep every digit and text stays text."""

from __future__ import annotations

import codecs
import csv
import functools
import json
import re
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from pyopso._base.json import plain
from pyopso._base.types import Array
from pyopso._text.cells import MISSING, is_number

_CELLS_AT_ONCE = 1 << 18
_WORDS = MISSING | {"true", "false", "inf", "infinity"}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet, or the reader of `known`, would take for a formula, a number, a date, a
# comment or JSON.
_NOT_TEXT = re.compile(
    r"""[-=+@#%'\[{\s＝＋－＠\u2212]|//|.*\s\Z"""  # noqa: RUF001
    rf"|[($€£.,]*\d[-+\d\s.,:/%)$€£_'ed]*([ap]m)?\Z|(\d+[-/. ]*)?{_MONTH}[-/., \d]*\d\Z"
    rf"|\d+[-/. ]*{_MONTH}\Z",
    re.IGNORECASE | re.DOTALL,
)
# The csv module quotes a cell that has any character of the line's end. Some spreadsheets split
# at semicolons and tabs too, after which the rest of a text could be a formula.
_LINE_END = ";\t\r\n"


class _Lines(list[str]):
    """Takes the lines of a csv writer."""

    def write(self, line: str) -> None:
        self.append(line.removesuffix(_LINE_END))


def _cell(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | dict):
        return json.dumps(plain(value), ensure_ascii=False, default=str)
    return value if isinstance(value, int | float | None) else _text(str(value))


@functools.lru_cache(maxsize=1024)
def _text(text: str) -> str:
    """An apostrophe is how spreadsheets mark text."""
    marked = text.casefold() in _WORDS or _NOT_TEXT.match(text) or is_number(text)
    return "'" * bool(marked) + text.replace("\0", "\ufffd")


def _cells(column: Array) -> Any:
    if column.dtype.kind in "biuf":
        return np.where(column == column, column.astype(object), None).tolist()  # type: ignore[call-overload]
    return map(_cell, column.tolist())


def _is_ascii(columns: Mapping[str, Array]) -> bool:
    texts = (column.tolist() for column in columns.values() if column.dtype.kind in "OU")
    return all(str(value).isascii() for values in (columns, *texts) for value in values)


def write_csv(file: BinaryIO, columns: Mapping[str, Array], *, mark: bool) -> None:
    """With `mark`, text beyond ASCII gets the byte-order mark that Excel needs to read it."""
    if mark and not _is_ascii(columns):
        file.write(codecs.BOM_UTF8)
    lines = _Lines()
    writer = csv.writer(lines, lineterminator=_LINE_END)
    writer.writerow(map(_text, columns))
    step = max(_CELLS_AT_ONCE // len(columns), 1)
    for first in range(0, len(next(iter(columns.values()))) or 1, step):
        parts = (_cells(column[first : first + step]) for column in columns.values())
        writer.writerows(zip(*parts, strict=True))
        file.write("\n".join([*lines, ""]).encode(errors="backslashreplace"))
        lines.clear()
