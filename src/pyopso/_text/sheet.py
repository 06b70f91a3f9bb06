"""Splits a CSV file into a header and columns, however it was saved."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from pyopso._base.raising import file_error
from pyopso._known.source import refusal
from pyopso._text.cells import Notation, is_missing, looks_numeric
from pyopso._text.decoding import decoded

MAX_BYTES = 1 << 30
# The header must be among so many rows from the top.
_TOP_ROWS = 100
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)

_Row = tuple[int, list[str]]  # The line on which it begins, and its cells.


class Sheet(NamedTuple):
    #: None if the file begins with its numbers.
    header: list[str] | None
    columns: list[Sequence[str]]
    lines: list[int]
    notation: Notation


def _text(path: str, option: str) -> str:
    try:
        if os.path.getsize(path) > MAX_BYTES:
            raise refusal(
                f"{path!r} is larger than the {MAX_BYTES >> 30} GiB of a CSV file", option=option
            )
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES)
    except OSError as error:
        text = f"{option}: cannot read {path!r}: {error.strerror}"
        raise file_error(error.errno or 0, text, option) from None
    found = decoded(data)
    if found is None:
        is_workbook = data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0"))
        hint = "; save the sheet as CSV" if is_workbook else ""
        kinds = "neither a run log nor" if option == "known" else "not"
        raise refusal(f"{path!r} is {kinds} a CSV file{hint}", option=option)
    return found


def _rows(text: str, separator: str) -> Iterator[_Row]:
    """Those that hold anything. NumPy's savetxt writes a header as a comment."""
    lines: Iterator[str] = io.StringIO(text, newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if any(map(str.strip, cells)) and not cells[0].startswith("```"):
            yield line, cells
        line = reader.line_num + 1


def _uncommented(cells: list[str], separator: str) -> list[str]:
    if cells[0] == "#" and separator == " ":
        return cells[1:]
    return [cells[0].removeprefix("# "), *cells[1:]]


def _width(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def _is_numbers(cells: list[str]) -> bool:
    numeric = [looks_numeric(cell) for cell in cells if not is_missing(cell)]
    return _width(cells) > 1 and bool(numeric) and all(numeric)


def _top(text: str, separator: str) -> list[_Row]:
    try:
        return list(itertools.islice(_rows(text, separator), _TOP_ROWS))
    except csv.Error:  # With the wrong separator, a line can be too long for one field.
        return []


def _find_header(
    text: str, separators: Sequence[str], likeness: Callable[[list[str]], int]
) -> tuple[str, int | None, int]:
    """The separator, the index of the header among the rows, and that of the first row of data."""
    tops = {separator: _top(text, separator) for separator in separators}
    scored = [
        (likeness(_uncommented(cells, separator)), -rank, -index, separator)
        for rank, (separator, top) in enumerate(tops.items())
        for index, (_, cells) in enumerate(top)
        if len(cells) > 1
    ]
    # One familiar word does not make a sentence a header.
    scored = [found for found in scored if found[0] > 1 or found[3] != " "]
    score, _, index, separator = max(scored, default=(0, 0, 0, ","))
    if score > 0:
        return separator, -index, 1 - index
    # No name is known, so the header is the row of words above the first row of numbers.
    for separator, top in tops.items():
        for index, (_, cells) in enumerate(top):
            if _is_numbers(cells):
                above = _uncommented(top[index - 1][1], separator) if index else []
                return separator, index - 1 if _width(above) >= _width(cells) else None, index
    separator = max(tops, key=lambda one: len(tops[one][0][1]) if tops[one] and one != " " else 0)
    if not tops[separator] or all(map(looks_numeric, tops[separator][0][1])):  # One bare column.
        return separator, None, 0
    return separator, 0, 1


def read_sheet(
    path: str, likeness: Callable[[list[str]], int], option: str = "known", text: str | None = None
) -> Sheet:
    """`likeness` counts the names that a row has of those expected in the header.

    If `text` is given, `path` only names it.
    """
    text = _text(path, option) if text is None else text
    separators: Sequence[str] = _SEPARATORS
    if declared := _SEPARATOR_LINE.match(text):
        separators, text = [declared[1]], text[declared.end() :]
    # The limit is the csv module's own, for all its users, so it is put back.
    limit = csv.field_size_limit(MAX_BYTES)
    try:
        separator, at, first = _find_header(text, separators, likeness)
        rows = list(_rows(text, separator))
    except csv.Error as error:
        raise refusal(f"{path!r} cannot be read as CSV: {error}", option=option) from None
    finally:
        csv.field_size_limit(limit)
    header = None if at is None else _uncommented(rows[at][1], separator)
    # Files that were joined end to end repeat their header.
    body = [row for row in rows[first:] if at is None or row[1] != rows[at][1]]
    body = [row for row in body if _width(row[1]) > 1 or not row[1][0].startswith("#")]
    if not body:
        raise refusal(f"{path!r} has no rows of data", option=option)
    width = _width(body[0][1]) if header is None else _width(header)
    for line, cells in body:
        if len(cells) == width:
            continue
        if _width(cells) > (len(header) if header else width):
            hint = "; a decimal comma needs quotes, or semicolons between the fields"
            raise refusal(
                f"line {line} of {path!r} has {_width(cells)} fields where {width} are expected"
                f"{hint if separator == ',' else ''}",
                option=option,
            )
        cells[:] = (cells + [""] * width)[:width]
    columns: list[Sequence[str]] = list(zip(*(cells for _, cells in body), strict=True))
    lines = [line for line, _ in body]
    return Sheet(header and header[:width], columns, lines, Notation(separator, columns))
