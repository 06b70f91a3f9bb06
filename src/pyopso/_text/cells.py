"""Reads the cells of a CSV file as numbers, in the notation of whoever saved it, or as text."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._text.spreadsheet import MISSING

if TYPE_CHECKING:
    from pyopso._base.types import Floats

_EXPONENT = r"(?:[ed][-+]?\d+)?"
_PLAIN = re.compile(rf"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+){_EXPONENT}|inf|infinity)")
# Thousands in groups, then perhaps decimals after another mark.
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
# 1,234 and 1.234 are each a little over one, or over a thousand.
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#[\w/]+[!?]?")
_UNIT = re.compile(r"\s*(\(.*\)|\[[^\d\]].*\])$")


class NoNumberError(ValueError):
    """A cell is no number."""


class AmbiguousError(ValueError):
    """A cell could be either of two numbers."""


def folded(text: str) -> str:
    """A name, without the differences of case, spacing and Unicode form that typing makes."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def loose(name: str) -> str:
    """Also without a unit, and with any of space, hyphen and underscore for the others."""
    return re.sub(r"[-_ ]+", " ", _UNIT.sub("", folded(name))) or name


def _tidy(cell: str) -> str:
    return folded(cell).replace("\u2212", "-").replace("\u2019", "'").replace("\u221e", "inf")


def text_of(cell: str) -> str:
    """An apostrophe marks the rest as text, spaces and all."""
    return cell[1:] if cell.startswith("'") else cell.strip()


def is_missing(cell: str) -> bool:
    word = _tidy(cell)
    return word in MISSING or _SPREADSHEET_ERROR.fullmatch(word) is not None


def looks_numeric(cell: str) -> bool:
    word = _tidy(cell)
    return bool(_PLAIN.fullmatch(word) or _GROUPED.fullmatch(word))


def _decimal_mark(word: str) -> str | None:
    """The mark that a number proves to be the decimal one."""
    if _DOUBTFUL.fullmatch(word):
        return None
    if _PLAIN.fullmatch(word):
        return "," if "," in word else "." if "." in word else None
    grouped = _GROUPED.fullmatch(word)
    return grouped and (grouped[3] or {",": ".", ".": ","}.get(grouped[2]))


class Notation:
    """How one file writes its numbers."""

    def __init__(self, separator: str, columns: Iterable[Sequence[str]]) -> None:
        self._separator, self._columns = separator, list(columns)

    @functools.cached_property
    def _proven(self) -> set[str | None]:
        cells = {cell for column in self._columns for cell in column}
        return {_decimal_mark(_tidy(cell)) for cell in cells} - {None}

    @functools.cached_property
    def _has_no_comma(self) -> bool:
        with_comma = (cell for column in self._columns for cell in column if "," in cell)
        return not any(map(looks_numeric, with_comma))

    @property
    def _is_english(self) -> bool:
        """Whether a point is a decimal point, as is usual unless semicolons part the fields."""
        return self._has_no_comma and (self._separator != ";" or self._proven == {"."})

    def _is_decimal(self, mark: str, cell: str) -> bool:
        if mark == "." and self._is_english:
            return True
        if len(self._proven) == 1:
            return mark in self._proven
        if not self._proven and (mark, self._separator) in ((",", ";"), (".", ",")):
            return True
        word = cell.strip()
        raise AmbiguousError(
            f"{word!r} may mean {word.replace(mark, '')} or {float(word.replace(',', '.'))}; save "
            "the file without thousands separators, and with other than three decimals"
        )

    def number(self, cell: str) -> float:
        """NaN if the cell is empty, or says that it has no value."""
        if is_missing(cell):
            return math.nan
        word = _tidy(cell)
        if doubtful := _DOUBTFUL.fullmatch(word):
            mark = doubtful[1]
            return float(word.replace(mark, "." if self._is_decimal(mark, word) else ""))
        if _PLAIN.fullmatch(word):
            return float(word.replace(",", ".").replace("d", "e"))
        if grouped := _GROUPED.fullmatch(word):
            return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
        raise NoNumberError(f"{cell.strip()!r} is not a number")

    def quickly(self, cells: Sequence[str]) -> Floats | None:
        """A whole column, if Python reads it as it stands."""
        whole = "".join(cells)
        if "_" in whole or ("." in whole and not self._is_english):
            return None
        try:
            return np.array([float(cell or "nan") for cell in cells], dtype=np.float64)
        except ValueError:
            return None

    def value(self, cell: str) -> Any:
        """A cell of any type."""
        word = cell.strip()
        if cell.startswith("'"):
            return text_of(cell)
        if is_missing(word):
            return None
        if word.casefold() in ("true", "false"):
            return word.casefold() == "true"
        if word[0] in "[{":
            with contextlib.suppress(ValueError, RecursionError):
                return json.loads(word)
        if re.fullmatch(r"[-+]?[0-9]{1,100}", word):
            return int(word)
        try:
            return self.number(word)
        except NoNumberError:
            return word
