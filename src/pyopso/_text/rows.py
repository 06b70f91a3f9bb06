"""Splits text into rows of cells, given what separates those."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from pyopso._text.cells import SPREADSHEET_ERROR, is_missing, is_number, is_word

#: The separators of columns that are lined up, and of a single column.
SPACES, NONE = " ", "\n"

_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR.pattern})(?:#+|%|//)")
_REMARK = re.compile(r"^(\s*[-+.\d][^\"#]*)\s#(?!\S).*")
# A unit in brackets stays with the name before it.
_TOKEN = re.compile(r'"([^"]*)"(?!\S)|(\S+(?:\s+[(\[][^)\]]*[)\]])?)')


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]
    #: Whether a blank row is above it.
    spaced: bool
    #: A comment is no data, but may be the header, as NumPy's savetxt writes it.
    comment: bool
    has_number: bool

    @property
    def numbers(self) -> list[int]:
        """The places of the cells that are numbers."""
        return [j for j, cell in enumerate(self.cells) if is_number(cell)]

    @property
    def filled(self) -> list[int]:
        return [j for j, cell in enumerate(self.cells) if cell.strip()]

    @property
    def label(self) -> int | None:
        """The place of the first cell that has a value, if that is a word."""
        for j, cell in enumerate(self.cells):
            if not is_missing(cell):
                return j if is_word(cell) else None
        return None


def _cells(text: str, later: Iterator[str], separator: str) -> tuple[list[str], int]:
    """Those of the row that begins with `text`, and how many of the later lines it takes."""
    if separator == SPACES:
        return [quoted or bare for quoted, bare in _TOKEN.findall(_REMARK.sub(r"\1", text))], 0
    if '"' not in text:
        return text.rstrip("\r\n").split(separator), 0
    reader = csv.reader(
        itertools.chain([text], later),
        delimiter="\x1f" if separator == NONE else separator,
        skipinitialspace=True,
        strict=text.count('"') % 2 == 1,  # Else a quote that is left open takes all the rest.
    )
    return next(reader), reader.line_num - 1


def split(text: str, separator: str) -> Iterator[Row]:
    """The rows that hold anything."""
    lines, line, spaced = io.StringIO(text, newline=""), 0, False
    for one in lines:
        line += 1
        mark = _COMMENT.match(one)
        one = one[mark.end() :].replace('"', "") if mark else one
        try:
            cells, more = _cells(one, lines, separator)
        except csv.Error as error:
            raise ValueError(f"line {line} has a quote that is not closed ({error})") from None
        if any(map(str.strip, cells)):
            has_number = not mark and any(map(is_number, cells))
            yield Row(line, one, cells, spaced, bool(mark), has_number)
            spaced = spaced and bool(mark)
        else:
            spaced = True
        line += more
