"""Writes columns as CSV in which numbers keep every digit and text stays text."""

from __future__ import annotations

import codecs
import csv
import functools
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple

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


class Sheet(NamedTuple):
    """How a user's file is laid out, so that new rows can be pasted into it."""

    header: Sequence[str]
    #: The place in the header of each column that is written. The other cells stay empty.
    places: Mapping[str, int]
    separator: str = ","
    decimal_mark: str = "."

    def row(self, cells: Mapping[str, Any]) -> list[Any]:
        filled = {j: cells[name] for name, j in self.places.items()}
        return [
            repr(cell).removesuffix(".0").replace(".", self.decimal_mark)
            if isinstance(cell, float)
            else cell
            for cell in map(filled.get, range(len(self.header)))
        ]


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


def _is_ascii(header: Sequence[str], columns: Mapping[str, Array]) -> bool:
    texts = (column.tolist() for column in columns.values() if column.dtype.kind in "OU")
    return all(str(value).isascii() for values in (header, *texts) for value in values)


def write_csv(
    file: BinaryIO, columns: Mapping[str, Array], sheet: Sheet | None = None, *, mark: bool
) -> None:
    """With `mark`, text beyond ASCII gets the byte-order mark that Excel needs to read it."""
    header = sheet.header if sheet else [*columns]
    if mark and not _is_ascii(header, columns):
        file.write(codecs.BOM_UTF8)
    lines = _Lines()
    writer = csv.writer(
        lines, delimiter=sheet.separator if sheet else ",", lineterminator=_LINE_END
    )
    writer.writerow(name and _text(name) for name in header)
    step = max(_CELLS_AT_ONCE // len(columns), 1)
    for first in range(0, len(next(iter(columns.values()))) or 1, step):
        parts = (_cells(column[first : first + step]) for column in columns.values())
        rows: Any = zip(*parts, strict=True)
        if sheet:
            rows = (sheet.row(dict(zip(columns, row, strict=True))) for row in rows)
        writer.writerows(rows)
        file.write("\n".join([*lines, ""]).encode(errors="backslashreplace"))
        lines.clear()
